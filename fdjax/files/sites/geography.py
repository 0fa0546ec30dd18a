"""Between degrees, map grids and metres on a local plane. Points are [n, 2], with the eastward coordinate first."""

import numpy as np
import pyproj

from fdjax.errors import InputError

Origin = tuple[float, float]  # latitude and longitude


def _axes(points: np.ndarray) -> tuple[np.ndarray | list[float], np.ndarray | list[float]]:
    east, north = points.T
    return (east.tolist(), north.tolist()) if len(points) == 1 else (east, north)  # pyproj takes one as a scalar


def system(crs: str) -> pyproj.CRS:
    try:
        found = pyproj.CRS.from_user_input(crs)
    except (pyproj.exceptions.ProjError, ValueError):
        raise InputError(
            f"unknown crs {crs!r:.60}; give --crs a code such as EPSG:2154, or metres, km or feet"
        ) from None
    if not (found.is_projected or found.is_geographic):
        raise InputError(f"{crs} is {found.name}, which is no map grid; give --crs the code of one, such as EPSG:2154")
    return found


def to_degrees(points: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Infinite where a point is off the grid."""
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{crs.name} has no conversion to latitude and longitude; give another --crs") from None
    return np.column_stack(transformer.transform(*_axes(points)))


def degrees_outside(point: np.ndarray, crs: pyproj.CRS) -> float:
    """How far a point in degrees lies outside the area for which the system is meant."""
    if not np.isfinite(point).all():
        return np.inf
    if crs.area_of_use is None:
        return 0.0
    west, south, east, north = crs.area_of_use.bounds
    half_width = ((east - west) % 360 or 360) / 2
    sideways = (abs((point[0] - west - half_width + 180) % 360 - 180) - half_width) * np.cos(np.radians(point[1]))
    return float(max(sideways, south - point[1], point[1] - north, 0))


def off_the_globe(degrees: np.ndarray) -> np.ndarray:
    return ~((np.abs(degrees[:, 1]) <= 90) & (degrees[:, 0] >= -180) & (degrees[:, 0] <= 360))


def middle(degrees: np.ndarray) -> Origin:
    """The median latitude and longitude, also across the date line."""
    longitude, latitude = degrees.T
    mean = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).sum()))
    return float(np.median(latitude)), float((np.median((longitude - mean + 180) % 360) + mean) % 360 - 180)


def project(points: np.ndarray, origin: Origin | None, inverse: bool = False) -> np.ndarray:
    """Degrees as metres from the origin, or back. Without an origin, the points are plain metres and stay so.

    Distances from the origin are exact; others are within 0.1% out to 500 km.
    """
    if origin is None:
        return points
    plane = pyproj.Proj(proj="aeqd", lat_0=round(origin[0], 12), lon_0=round(origin[1], 12), ellps="WGS84")
    return np.column_stack(plane(*_axes(points), inverse=inverse))

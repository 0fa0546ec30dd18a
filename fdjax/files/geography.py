"""From a file's coordinates to metres on a local plane, with the checks that coordinates need."""

from typing import Any

import numpy as np
import pyproj

from fdjax.errors import InputError

_FAR_FACTOR, _FAR_AT_LEAST_M = 10, 5_000


def listed(lines: Any) -> str:
    shown = ", ".join(str(line) for line in lines[:10])
    return f"line{'s' * (len(lines) > 1)} {shown}" + (f" and {len(lines) - 10:,} more" if len(lines) > 10 else "")


def to_degrees(x: np.ndarray, y: np.ndarray, crs: str, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        longitude, latitude = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError:
        raise InputError(f"unknown crs {crs!r}; give a code such as EPSG:2154") from None
    if (lost := ~np.isfinite(longitude + latitude)).any():
        raise InputError(f"{listed(lines[lost])}: x and y lie outside {crs}; check the crs, and that x is the easting")
    return longitude, latitude


def check_degrees(longitude: np.ndarray, latitude: np.ndarray, lines: np.ndarray) -> None:
    wrong = (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)
    if not wrong.any():
        return
    first = np.argmax(wrong)
    found = f"{listed(lines[wrong])}: latitude {latitude[first]:g} with longitude {longitude[first]:g}"
    if abs(longitude[first]) <= 90 and abs(latitude[first]) <= 180:
        raise InputError(f"{found} looks swapped; correct the rows, or name the columns with --lat and --lon")
    raise InputError(f"{found} is out of range (±90, ±180); correct the rows, or for metres use --x and --y")


def middle(longitude: np.ndarray, latitude: np.ndarray) -> tuple[float, float]:
    """The median latitude and longitude, also across the date line."""
    mean = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).sum()))
    return float(np.median(latitude)), float((np.median((longitude - mean + 180) % 360) + mean) % 360 - 180)


def project(longitude: np.ndarray, latitude: np.ndarray, origin: tuple[float, float]) -> np.ndarray:
    """[n, 2] metres east and north. Distances from the origin are exact; others are within 0.1% out to 500 km."""
    plane = pyproj.Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")
    return np.column_stack(plane(longitude, latitude))


def far_from_the_rest(points_m: np.ndarray) -> tuple[np.ndarray, float]:
    """Which points lie ten times farther from the middle than nine in ten do, and that distance."""
    distance = np.hypot(*(points_m - np.median(points_m, axis=0)).T)
    limit = max(_FAR_FACTOR * float(np.quantile(distance, 0.9, method="lower")), _FAR_AT_LEAST_M)
    return distance > limit, limit


def merge(points_m: np.ndarray, tier: np.ndarray, within_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Join positions of one tier that are linked by steps of at most `within_m`, at their mean."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    apart = np.column_stack([points_m, tier * (2 * within_m + 1)])
    ordered = apart[np.lexsort(apart.T)]
    distinct = ordered[np.r_[True, (np.diff(ordered, axis=0) != 0).any(1)]]
    pairs = KDTree(distinct, balanced_tree=False).query_pairs(within_m, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(distinct),) * 2)
    mast = connected_components(links, directed=False)[1]
    centres = np.column_stack([np.bincount(mast, column) / np.bincount(mast) for column in distinct.T])
    return centres[:, :2], np.rint(centres[:, 2] / (2 * within_m + 1)).astype(int)

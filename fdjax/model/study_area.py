"""The ground that a set of sites serves: their convex hull, less the gaps that are far wider than their spacing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_NEIGHBOURS = 8  # enough to see past the few rows of a shared mast
_SPARSE_SHARE = 0.9
# In sparse spacings, each of which is 1.2 mean spacings of a Poisson layout. Such a layout loses under 0.5%.
_LONGEST_SIDE, _NARROWEST_GAP = 3.0, 1.5
_MAX_POINTS = 100_000


def distinct(points_m: np.ndarray) -> np.ndarray:
    """The different positions, in an order that does not depend on the given one."""
    ordered = points_m[np.lexsort(points_m.T)]
    return ordered[np.r_[True, (np.diff(ordered, axis=0) != 0).any(1)]]


def spacing_m(places_m: np.ndarray, share: float = _SPARSE_SHARE) -> float:
    """The local spacing, 1/√density, that this share of two or more distinct places have or beat."""
    from scipy.spatial import KDTree

    count, asked = min(_NEIGHBOURS, len(places_m) - 1), places_m[:: len(places_m) // _MAX_POINTS + 1]
    distance = KDTree(places_m, balanced_tree=False).query(asked, [count + 1])[0]
    return float(np.quantile(distance, share, method="lower") * np.sqrt(np.pi / count))


def area_around(points_m: np.ndarray) -> BaseGeometry:
    """A gap is a patch of Delaunay triangles with a long side each, and wider than a sliver along the hull."""
    import shapely
    from scipy.spatial import ConvexHull, Delaunay, QhullError

    places = distinct(points_m)
    try:
        corners = places[ConvexHull(places).vertices]
        if len(places) > _MAX_POINTS:
            sample = np.random.default_rng(0).choice(places, _MAX_POINTS, replace=False)
            places = distinct(np.concatenate([corners, sample]))
        triangles = places[Delaunay(places - places.mean(0)).simplices]
    except QhullError:
        return shapely.Polygon()
    spacing = spacing_m(places)
    longest = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max(1)
    long = shapely.polygons(triangles[longest > _LONGEST_SIDE * spacing])
    patches = shapely.get_parts(shapely.union_all(long[shapely.area(long) > 0]))
    gaps = patches[~shapely.is_empty(shapely.buffer(patches, -_NARROWEST_GAP * spacing / 2))]
    hull = shapely.Polygon(corners)
    # Rounding can leave a hair of ground between a gap and the side of the hull.
    parts = shapely.get_parts(hull.difference(shapely.union_all(gaps))) if len(gaps) else np.array([hull])
    kept = parts[shapely.area(parts) > 1e-6 * spacing**2]
    return shapely.union_all(kept) if len(kept) else hull


def holds(area: BaseGeometry, points_m: np.ndarray) -> np.ndarray:
    """Which points lie in the area, or within a centimetre of it, as the sites that span it do."""
    import shapely

    return shapely.intersects_xy(area.buffer(0.01, quad_segs=1), *points_m.T)

"""`Sites`: the positions of real base stations, in metres on a local plane."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdjax.errors import InputError
from fdjax.model.units import M2_PER_KM2


@dataclass(frozen=True, eq=False)
class Sites:
    """Made by `fdjax.load_sites`, or directly from arrays of metres east and north.

    `tier` holds a scenario tier's name for each site; without it, all sites go in the first tier. `rows` and
    `skipped_lines` describe the file that they came from.
    """

    x_m: np.ndarray
    y_m: np.ndarray
    tier: np.ndarray | None = None
    rows: int = 0
    skipped_lines: tuple[int, ...] = ()
    origin: tuple[float, float] | None = None  # latitude and longitude of x = y = 0

    def __post_init__(self) -> None:
        x, y = np.asarray(self.x_m, float), np.asarray(self.y_m, float)
        tier = None if self.tier is None else np.asarray(self.tier, str)
        if x.ndim != 1 or not len(x) or y.shape != x.shape or (tier is not None and tier.shape != x.shape):
            raise InputError("x_m, y_m and tier must be lists of the same length, with one entry a site")
        if not np.isfinite([x, y]).all():
            raise InputError("x_m and y_m must be finite; leave out the sites without a position")
        for name, value in (("x_m", x), ("y_m", y), ("tier", tier)):
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.x_m)

    @property
    def points_m(self) -> np.ndarray:
        return np.column_stack([self.x_m, self.y_m])

    @functools.cached_property
    def hull(self) -> Any:
        """The convex hull, or None if the sites lie on one line."""
        from scipy.spatial import ConvexHull, QhullError

        try:
            return ConvexHull(self.points_m)
        except QhullError:
            return None

    @property
    def area_km2(self) -> float:
        """The area of the convex hull."""
        return 0.0 if self.hull is None else float(self.hull.volume) / M2_PER_KM2

    @property
    def extent_km(self) -> tuple[float, float]:
        """East-west and north-south."""
        return float(np.ptp(self.x_m)) / 1e3, float(np.ptp(self.y_m)) / 1e3

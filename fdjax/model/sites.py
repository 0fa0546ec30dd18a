"""`Sites`: the positions of real base stations, in metres on a local plane."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdjax.errors import InputError
from fdjax.model.units import M2_PER_KM2

_PER_SITE = {"x_m": float, "y_m": float, "tier": str, "ids": str, "dl_weight_db": float, "ul_weight_db": float}


@dataclass(frozen=True, eq=False)
class Sites:
    """Base stations at known places, made by `fdjax.load_sites` or directly from arrays.

    x_m, y_m: each site's metres east and north.
    tier: a scenario tier's name for each site; without it, all sites go in the first tier.
    rows, skipped_lines: the size of the file that they came from, and the lines that were left out.
    origin: the latitude and longitude of x = y = 0.
    ids: the user's own name for each site, as text.
    dl_weight_db, ul_weight_db: each site's own association weight, in dB.

    >>> Sites([0, 2000, 0], [0, 0, 1000], ids=["007", "A2", "A3"]).area_km2
    1.0
    """

    x_m: np.ndarray
    y_m: np.ndarray
    tier: np.ndarray | None = None
    rows: int = 0
    skipped_lines: tuple[int, ...] = ()
    origin: tuple[float, float] | None = None
    ids: np.ndarray | None = None
    dl_weight_db: np.ndarray | None = None
    ul_weight_db: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, kind in _PER_SITE.items():
            if getattr(self, name) is None and name not in ("x_m", "y_m"):
                continue
            try:
                values: np.ndarray = np.asarray(getattr(self, name), kind)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a list of {'numbers' if kind is float else 'names'}") from None
            object.__setattr__(self, name, values)
            if values.ndim != 1 or not len(values) or len(values) != len(self.x_m):
                raise InputError(f"{name} must be a list with one entry a site, of the same length as x_m")
            if kind is float and not np.isfinite(values).all():
                raise InputError(f"{name} must be finite; leave out the sites that have no value")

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

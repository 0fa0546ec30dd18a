"""What to simulate and how precisely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdjax.errors import InputError, check_choice
from fdjax.model.parameters import THRESHOLD_DB
from fdjax.numerics.ranges import real_number, whole_number

GEOMETRIES = ("physical", "assumed")
METRICS = ("coverage", "curve", "rate", "log_coverage", "cost", "association", "distance", "power", "interference")
GROUP = 4  # drops that share a far-field estimate, and so count as one independent sample
MAX_DROPS = 2**31 - 2**24
MAX_THRESHOLDS = 128


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `fdjax.simulate`.

    geometry: `physical`, or `assumed` for exactly the paper's assumptions.
    tolerance: stop when every coverage has at most this standard error. With `cost`, the run also goes on until
        `dl_from_ue` has a relative error of 25 times this, for at most 30 times as long.
    drops: run this many drops instead.
    metrics: which of `METRICS` to estimate. Coverage always is.
    thresholds_db: the points of the coverage curve.
    fading: `averaged` in closed form, or `sampled` as a check of that.
    window: a factor on the side of the simulated window.
    batch: drops in flight on each device. It changes speed and memory, not the result.
    precision: `float32` or `float64`. Sums over drops are always float64.
    """

    geometry: str = "physical"
    tolerance: float = 1e-3
    drops: int | None = None
    metrics: Sequence[str] = METRICS
    thresholds_db: Sequence[float] = tuple(float(db) for db in range(-20, 31, 5))
    fading: str = "averaged"
    window: float = 1.0
    batch: int | None = None
    precision: str = "float32"

    def __post_init__(self) -> None:
        check_choice("geometry", self.geometry, GEOMETRIES)
        check_choice("fading", self.fading, ("averaged", "sampled"))
        check_choice("precision", self.precision, ("float32", "float64"))
        real_number("tolerance", self.tolerance, 1e-5, 0.5)
        real_number("window", self.window, 1, 100)
        if self.drops is not None:
            whole_number("drops", self.drops, 2 * GROUP, MAX_DROPS)
        if self.batch is not None:
            whole_number("batch", self.batch, 1, 2**24)
        asked = [name.strip() for name in self.metrics.split(",")] if isinstance(self.metrics, str) else self.metrics
        for name in asked:
            check_choice("metric", name, METRICS)
        thresholds = np.atleast_1d(THRESHOLD_DB.parse("thresholds_db", self.thresholds_db))
        if thresholds.ndim > 1 or not 1 <= len(thresholds) <= MAX_THRESHOLDS:
            raise InputError(f"thresholds_db has {thresholds.size} values; give a list of 1 to {MAX_THRESHOLDS}")
        object.__setattr__(self, "metrics", tuple(name for name in METRICS if name in ("coverage", *asked)))
        object.__setattr__(self, "thresholds_db", tuple(thresholds.tolist()))

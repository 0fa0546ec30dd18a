"""The association weights that are best in simulation, on a site list or any other layout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdjax.errors import check_choice
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.objectives import BUILT_IN
from fdjax.optimization.problem import Objective
from fdjax.optimization.theorem2 import theorem2_rule
from fdjax.optimization.weights import MAX_RATIO_DB, optimize
from fdjax.simulation.batches import as_key_data
from fdjax.simulation.comparison import compare, scores, settings_for
from fdjax.simulation.estimator import Estimate
from fdjax.simulation.plan import plans, reweighted
from fdjax.simulation.region import with_site_density

# The built-in objectives that are sums of what the simulator estimates.
SCORES = {
    "paper": {"utility.fd": 1.0},
    "sum-rate": {"rate.fd_dl": 1.0, "rate.fd_ul": 1.0},
    "coverage": {"coverage.fd_dl": 1.0, "coverage.fd_ul": 1.0},
    "log-coverage": {"log_coverage.fd_dl": 1.0, "log_coverage.fd_ul": 1.0},
}
_STEPS_DB = (4.0, 2.0, 1.0)
_MOVES_PER_STEP = 4
_CONFIRMATION = 4  # times the drops of one trial


@dataclass(frozen=True)
class Tuning:
    """The result of `tune`. The estimates come from seeds that the search never saw.

    `converged` says that no move of one weight by 1 dB was better on the search's own drops.
    """

    network: Network
    dl_weights_db: np.ndarray
    ul_weights_db: np.ndarray
    start: Network
    utility: Estimate
    theorem2_utility: Estimate
    gain: Estimate
    converged: bool
    on_boundary: bool
    trials: int

    @property
    def within_noise(self) -> bool:
        """Whether the gain's 95% interval holds 0."""
        return bool(abs(self.gain.mean) <= 1.96 * self.gain.se)


def _pattern_search(
    value: Callable[[np.ndarray], float], weights: np.ndarray, bound_db: float
) -> tuple[np.ndarray, bool]:
    """Move one weight at a time, in shrinking steps. A simulated score is a staircase, so it has no useful gradient."""
    axes = [axis for axis in np.eye(weights.size).reshape(-1, *weights.shape) if not axis[:, 0].any()]
    settled = True
    for step in _STEPS_DB:
        for _ in range(_MOVES_PER_STEP):
            before = weights
            for axis in axes:
                moves = [np.clip(weights + sign * step * axis, -bound_db, bound_db) for sign in (1, -1)]
                weights = max(
                    [weights, *(move for move in moves if np.ptp(move, axis=1).max() <= bound_db + 1e-6)], key=value
                )
            if settled := weights is before:
                break
    return weights, settled


def tune(
    net: Network,
    sites: Sites | None = None,
    key: Any = 0,
    *,
    objective: str = "paper",
    drops: int = 400,
    max_ratio_db: float = MAX_RATIO_DB,
    devices: Sequence[Any] | None = None,
    progress: Callable[[int], None] | None = None,
) -> Tuning:
    """Search the DL and UL weights to 1 dB, simulating `drops` drops with the same random numbers for each trial.

    The search starts from the closed-form optimum, or from Theorem 2's rule if that simulates better. `objective` is
    `paper`, `sum-rate`, `coverage` or `log-coverage`. `progress` is called with the number of trials so far.
    """
    check_choice("objective for a simulated search:", objective, SCORES)
    score: Mapping[str, float] = SCORES[objective]
    closed_form: Objective = BUILT_IN[objective]
    settings, key_data = settings_for(score, drops), as_key_data(key)
    net = net if sites is None else with_site_density(net, sites)
    ideal = optimize(net.idealised(), closed_form, max_ratio_db=max_ratio_db)
    start, rule = net.with_weights_db(ideal.dl_weights_db, ideal.ul_weights_db), theorem2_rule(net)
    plan, tried = next(plans([start, rule], settings, sites)), {}

    def value(weights: np.ndarray) -> float:
        if (name := tuple(weights.round(3).flat)) not in tried:
            trial = reweighted(plan, *weights)
            tried[name] = scores([trial], settings, score, key_data, devices)[0].mean
            if progress is not None:
                progress(len(tried))
        return float(tried[name])

    candidates = [np.array([one.weights_db("dl"), one.weights_db("ul")], float) for one in (start, rule)]
    allowed = [weights for weights in candidates if np.ptp(weights, axis=1).max() <= max_ratio_db + 1e-2]
    weights, converged = _pattern_search(value, max(allowed, key=value), max_ratio_db)
    best = net.with_weights_db(*weights)
    fresh = compare(best, rule, score, ~key_data, _CONFIRMATION * drops, sites=sites, devices=devices)
    on_boundary = bool(np.ptp(weights, axis=1).max() > max_ratio_db - 1e-2)
    return Tuning(best, weights[0], weights[1], start, *fresh, converged, on_boundary, len(tried))

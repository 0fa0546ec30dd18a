"""`compare_schemes`: the duplex schemes side by side, by either engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from fdjax import analysis
from fdjax.analysis.association import OUT_OF_RANGE
from fdjax.analysis.entry import remembering, require_modelled
from fdjax.analysis.load import require_users
from fdjax.analysis.user_rates import every_user_rate
from fdjax.errors import InputError, check_choice
from fdjax.model.display import shown
from fdjax.model.keys import numbered
from fdjax.model.network import Network
from fdjax.model.schemes import LINK_MODES, SCHEMES
from fdjax.model.sites import Sites
from fdjax.model.tables import DIRECTIONS
from fdjax.runtime import programs
from fdjax.simulation.estimator import Estimate
from fdjax.simulation.run import Simulation, simulate

STATISTICS = analysis.UserRate._fields


class ModeResult(NamedTuple):
    """One direction of one scheme. By analysis, every standard error is 0."""

    mean: Estimate  # of the user rate, in Mbit/s
    median: Estimate
    p5: Estimate
    mean_log: Estimate  # of its logarithm
    coverage: Estimate
    limits: dict[str, float]  # each disturbance's mean share, always by analysis

    @property
    def limit(self) -> str:
        return max(self.limits, key=self.limits.__getitem__)


def _overview(result: "SchemeComparison") -> dict[str, object]:
    modes = result.modes.items()
    rates = {f"{name}_mbps": {mode: getattr(one, name) for mode, one in modes} for name in STATISTICS}
    gains = {scheme: result.fair_gain(scheme) for scheme in SCHEMES}
    limits = {mode: one.limit for mode, one in modes}
    return {"by": result.by, "best": result.best, "fair_gain": gains, **rates, "limit": limits}


@shown(_overview)
@dataclass(frozen=True)
class SchemeComparison:
    """The result of `compare_schemes`. `modes` has the keys `hd_dl`, `hd_ul`, `fd_dl` and so on."""

    network: Network
    by: str
    modes: dict[str, ModeResult]
    drops: int | None = None

    def gain(self, mode: str, statistic: str = "median") -> float:
        """The relative gain of a rate over that of half duplex in the same direction; 0.25 is a quarter more."""
        check_choice("statistic", statistic, STATISTICS)
        own, half = (getattr(self.modes[one], statistic).mean for one in (mode, f"hd_{LINK_MODES[mode].direction}"))
        return own / half - 1

    def fair_gain(self, scheme: str) -> Estimate:
        """The same for the geometric mean of all users' DL and UL rates, which a starved direction pulls down."""
        logs = [(self.modes[f"{scheme}_{side}"].mean_log, self.modes[f"hd_{side}"].mean_log) for side in DIRECTIONS]
        ratio = math.exp(sum(own.mean - half.mean for own, half in logs) / 2)
        # The schemes share their drops, so this bound on the error is on the safe side.
        error = ratio * sum(math.hypot(own.se, half.se) for own, half in logs) / 2 if scheme != "hd" else 0.0
        return Estimate(ratio - 1, error, all(part.reliable for pair in logs for part in pair))

    @property
    def best(self) -> str:
        """The scheme with the highest `fair_gain`."""
        return max(SCHEMES, key=lambda scheme: self.fair_gain(scheme).mean)


def analysed_modes(net: Network) -> dict[str, dict[str, Any]]:
    net = remembering(net)
    return {
        mode: rates | {"coverage": analysis.coverage(net, mode), "limits": analysis.disturbance_shares(net, mode)}
        for mode, rates in every_user_rate(net).items()
    }


_compiled = jax.jit(analysed_modes)


def analyse(net: Network) -> dict[str, ModeResult]:
    require_modelled(net)
    found = jax.device_get(programs.run(analysed_modes, _compiled, numbered(net), length="brief"))
    if not np.isfinite(jax.tree.leaves(found)).all():
        raise InputError(OUT_OF_RANGE)
    return {
        mode: ModeResult(
            limits={name: float(share) for name, share in found[mode].pop("limits").items()},
            **{name: Estimate(float(value), 0.0) for name, value in found[mode].items()},
        )
        for mode in LINK_MODES
    }


def compare_schemes(
    net: Network,
    by: str = "analysis",
    key: Any = 0,
    *,
    sites: Sites | None = None,
    progress: Callable[[Simulation], None] | None = None,
    **settings: Any,
) -> SchemeComparison:
    """The user rates of every duplex scheme in DL and UL, their gain over half duplex, and what limits each.

    Args:
        net: the network, which needs `ue.density_per_km2`.
        by: `"analysis"` or `"simulation"`. What limits a mode always comes from the analysis, with Poisson tiers.
        key: a JAX key or a seed, for the simulation.
        sites: real positions for one or more tiers, for the simulation.
        progress: is called now and then with the `Simulation` so far.
        **settings: those of `simulate`, but for `metrics`.

    Returns:
        A `SchemeComparison`, with rates in Mbit/s.

    Examples:
        >>> import fdjax
        >>> fdjax.compare_schemes(fdjax.load("hetnet")).modes["fd_ul"].limit
        'from_bs'
    """
    check_choice("engine", by, ("analysis", "simulation"))
    require_users(net)
    if by == "analysis":
        if sites is not None or settings:
            raise InputError("sites and the simulator's settings need by='simulation'; add that, or leave them out")
        return SchemeComparison(net, by, analyse(net))
    run = simulate(net, key, sites=sites, progress=progress, metrics=["user_rate"], **settings)
    if not run.finished:
        raise KeyboardInterrupt
    modes = {
        mode: ModeResult(
            **run.user_rate_mbps[mode], mean_log=run.log_user_rate[mode], coverage=run.coverage[mode], limits=own.limits
        )
        for mode, own in analyse(run.network.with_poisson_tiers()).items()
    }
    return SchemeComparison(run.network, by, modes, run.drops)

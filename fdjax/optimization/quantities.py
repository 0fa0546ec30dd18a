"""Closed-form results by name, such as `coverage.fd_ul`, for sweeps and for constraints given as text."""

import functools
from collections.abc import Iterable

from fdjax import analysis
from fdjax.analysis.rate_utility import utility_from_costs
from fdjax.errors import check_choice
from fdjax.model.network import Network, Scalar
from fdjax.model.schemes import COSTS, LINKS, MODES
from fdjax.objectives import power_per_km2
from fdjax.optimization.solver import Objective


def _cost(net: Network, name: str) -> Scalar:
    return getattr(analysis.costs(net), name)


def _mode(net: Network, mode: str) -> Scalar:
    return utility_from_costs(net, analysis.costs(net), mode)


def _break_even(net: Network, side: str) -> Scalar:
    return analysis.break_even_sic_db(net)[side]


QUANTITIES: dict[str, Objective] = {
    "utility": analysis.utility,
    **{f"mode.{mode}": functools.partial(_mode, mode=mode) for mode in MODES},
    **{f"cost.{name}": functools.partial(_cost, name=name) for name in COSTS},
    **{f"coverage.{mode}": functools.partial(analysis.coverage, mode=mode) for mode in LINKS},
    **{f"log_coverage.{mode}": functools.partial(analysis.log_coverage, mode=mode) for mode in LINKS},
    **{f"rate.{mode}": functools.partial(analysis.ergodic_rate, mode=mode) for mode in MODES},
    **{f"throughput.{mode}": functools.partial(analysis.throughput, mode=mode) for mode in MODES},
    **{f"break_even_sic_db.{side}": functools.partial(_break_even, side=side) for side in ("bs", "ue")},
    "full_duplex_gain": analysis.full_duplex_gain,
    "power_per_km2": power_per_km2,
}


def expand(asked: Iterable[str], known: Iterable[str]) -> list[str]:
    """The known names that were asked for, whole or by the part before the dot."""
    names, chosen = list(known), []
    for name in asked:
        check_choice("result", name, dict.fromkeys([*(one.partition(".")[0] for one in names), *names]))
        chosen += [one for one in names if name in (one, one.partition(".")[0])]
    return list(dict.fromkeys(chosen))

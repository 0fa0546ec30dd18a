"""Whether Theorem 2 (DL by received power, UL by distance) gives the best weights for a network."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.analysis.rate_utility import utility
from fdjax.model.network import Network, Scalar
from fdjax.numerics.tracing import is_traced
from fdjax.optimization.polish import resolution_db
from fdjax.optimization.solver import MAX_RATIO_DB, Objective, Optimum, examine, optimize


def theorem2_rule(net: Network) -> Network:
    """The network at the theorem's point, (36)."""
    return net.set({"association.dl": "max-power", "association.ul": "min-distance"})


def theorem2_assumptions(net: Network) -> dict[str, Any]:
    """Which of Section V's three assumptions hold."""
    arrays = jnp if is_traced(net) else np

    def same(values_db: Array) -> Any:
        return arrays.isclose(values_db, values_db[0], rtol=0, atol=1e-4).all()

    return {
        "equal_sensitivity": same(net.tier.sensitivity_dbm),
        "no_power_cap": arrays.isinf(net.ue.max_power_dbm),
        "equal_self_interference": same(net.tier.power_dbm - net.tier.sic_db),
    }


def impose_theorem2_assumptions(net: Network) -> Network:
    """Remove the UE power cap, and give every tier the first one's sensitivity and residual self-interference."""
    tier = net.tier
    return net.set(
        {
            "ue.max_power_dbm": np.inf,
            "tier.sensitivity_dbm": tier.sensitivity_dbm[0],
            "tier.sic_db": tier.sic_db[0] + tier.power_dbm - tier.power_dbm[0],
        }
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Theorem2Check:
    """`utility` is the objective at the theorem's point. A gap is the largest error in a ratio of two weights."""

    optimum: Optimum
    assumptions: dict[str, Array]
    assumptions_met: Array
    utility: Scalar
    utility_gap: Scalar
    dl_gap_db: Scalar
    ul_gap_db: Scalar
    dl_holds: Array
    ul_holds: Array
    optimal: Array
    stationary: Array
    local_maximum: Array

    @property
    def point(self) -> Any:
        """`"maximum"` (a local one), `"saddle"` or `"not stationary"`; an array of them after `vmap`."""
        kind = np.where(self.local_maximum, "maximum", np.where(self.stationary, "saddle", "not stationary"))
        return kind if kind.ndim else str(kind)


def check_theorem2(
    net: Network,
    objective: Objective = utility,
    *,
    max_ratio_db: float = MAX_RATIO_DB,
    starts: int | None = None,
    seed: int = 0,
) -> Theorem2Check:
    """Compare the theorem's point with the optimum, which is found without knowing that point. Works under `vmap`."""
    rule = theorem2_rule(net)
    best = optimize(rule, objective, max_ratio_db=max_ratio_db, starts=starts, seed=seed)
    here = examine(rule, objective, starts)
    if not is_traced(best):
        best, here = jax.device_get((best, here))  # spares a compilation for each small operation below
    arrays = jnp if is_traced(best) else np
    assumptions = theorem2_assumptions(net)
    dl_gap = arrays.ptp(best.dl_weights_db - rule.weights_db("dl"))
    ul_gap = arrays.ptp(best.ul_weights_db)
    tolerance_db = 5 * resolution_db(best.utility)
    dl_holds, ul_holds = dl_gap <= tolerance_db, ul_gap <= tolerance_db
    return Theorem2Check(
        optimum=best,
        assumptions=assumptions,
        assumptions_met=arrays.stack(list(assumptions.values())).all(),
        utility=here.value,
        utility_gap=best.utility - here.value,
        dl_gap_db=dl_gap,
        ul_gap_db=ul_gap,
        dl_holds=dl_holds,
        ul_holds=ul_holds,
        optimal=best.converged & dl_holds & ul_holds,
        stationary=here.stationary | here.converged,
        local_maximum=here.converged,
    )

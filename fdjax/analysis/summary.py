"""Whole-network results built from the closed forms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fdjax.analysis.association import PerPair, joint_association
from fdjax.analysis.entry import closed_form
from fdjax.analysis.power_control import mean_ue_power, share_at_max_power
from fdjax.analysis.rate_utility import (
    Costs,
    costs,
    divergences,
    gain_from_costs,
    legacy_dl_utility,
    legacy_ul_utility,
    utility,
    utility_from_costs,
)
from fdjax.errors import check_choice, warn
from fdjax.model.network import Network, PerTier, Scalar
from fdjax.model.parameters import PARAMETERS, TIER_PARAMETERS
from fdjax.model.schemes import MODES
from fdjax.model.units import LOG_PER_DB
from fdjax.numerics.tracing import is_traced

_PROBE_SIC_DB = 70.0


class Evaluation(NamedTuple):
    """The paper's results for one network. The field names are the keys of `fdjax evaluate --json`."""

    utility: dict[str, Scalar]
    cost: dict[str, Scalar]
    legacy_dl: PerTier
    legacy_ul: PerTier
    joint_association: PerPair
    mean_ue_power_w: PerTier
    share_at_max_power: PerTier


@closed_form()
def _evaluate(net: Network) -> Evaluation:
    cost = costs(net)
    return Evaluation(
        {mode: utility_from_costs(net, cost, mode) for mode in MODES},
        cost._asdict(),
        legacy_dl_utility(net),
        legacy_ul_utility(net),
        joint_association(net),
        mean_ue_power(net),
        share_at_max_power(net),
    )


def evaluate(net: Network) -> Evaluation:
    """Every mode and cost. Where the model diverges, a warning names the parameter."""
    result = _evaluate(net)
    if not is_traced(result):
        for reason in divergences(net):
            warn(reason)
    return result


def sensitivity(net: Network, function: Any = utility) -> dict[str, Scalar]:
    """The derivative of `function` in every continuous scenario key, per unit of that key."""
    slope = jax.jit(jax.grad(function))(net)
    by_key: dict[str, Scalar] = {}
    for index, name in enumerate(net.tier.name):
        fields = [field for field, spec in TIER_PARAMETERS.items() if not spec.static]
        by_key |= {f"tier.{name}.{field}": slope.get(f"tier.{name}.{field}") for field in fields}
        by_key[f"tier.{name}.dl_weight_db"] = slope.association.dl_offset_db[index]
        by_key[f"tier.{name}.ul_weight_db"] = slope.association.ul_offset_db[index]
    return by_key | {key: slope.get(key) for key, spec in PARAMETERS.items() if not spec.static}


def _break_even(cost: Costs, side: str, other_perfect: bool) -> Scalar:
    """`cost` holds this side's self-interference at `_PROBE_SIC_DB`; it scales exactly with the leakage."""
    own, other = (cost.ul_self, cost.dl_self) if side == "bs" else (cost.dl_self, cost.ul_self)
    margin = gain_from_costs(cost._replace(dl_self=jnp.zeros_like(own), ul_self=other * (not other_perfect)))
    needed = _PROBE_SIC_DB + jnp.log(own / jnp.where(margin > 0, margin, 1)) / LOG_PER_DB
    return jnp.where(margin > 0, needed, jnp.inf)


@closed_form("other")
def break_even_sic_db(net: Network, other: str = "perfect") -> dict[str, Scalar]:
    """Fig. 6b: the cancellation at every `bs`, and at the `ue`, above which FD beats HD; `inf` means never.

    FD wins when `full_duplex_gain` is positive. The other side cancels `perfect`ly, or as in the `scenario`.
    """
    check_choice("other", other, ("perfect", "scenario"))
    probe = {"bs": {"tier.sic_db": _PROBE_SIC_DB}, "ue": {"ue.sic_db": _PROBE_SIC_DB}}
    if other == "perfect":
        cost = dict.fromkeys(probe, costs(net.set(probe["bs"] | probe["ue"])))
    else:
        cost = {side: costs(net.set(change)) for side, change in probe.items()}
    return {side: _break_even(cost[side], side, other == "perfect") for side in probe}

"""The paper's mean rate utility: Theorem 1 and Corollaries 1 to 6, as ln ln(1+τ) minus costs τ·E[X/S]."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fdjax.analysis import interference
from fdjax.analysis.association import log_area_rate, log_shares, rays, running_sum, sorted_joint_moment
from fdjax.analysis.entry import closed_form
from fdjax.analysis.power_control import mean_ue_power, power_law
from fdjax.errors import check_choice
from fdjax.model.network import Network, PerTier, Scalar, log_target, target_rate
from fdjax.model.schemes import LINKS, MODES
from fdjax.model.units import log_watts
from fdjax.numerics.special import gamma

_NODES = 28  # of the one integral that has no closed form; good to 1e-9 for weight ratios up to ±60 dB


class Costs(NamedTuple):
    """What each disturbance takes from the utility: τ·E[its mean power / the mean signal]."""

    dl_from_bs: Scalar
    dl_from_ue: Scalar
    dl_self: Scalar
    dl_noise: Scalar
    ul_from_bs: Scalar
    ul_from_ue: Scalar
    ul_self: Scalar
    ul_noise: Scalar


def _dl_cost_per_watt_at_unit_distance(net: Network) -> PerTier:
    gain = interference.log_unit_gain(net, log_area_rate(net, "dl"))
    return jnp.exp(log_target(net, "dl") - log_watts(net.tier.power_dbm) - gain)


def _dl_self_cost(net: Network) -> Scalar:
    """τ·σ_u·E[UE power / DL signal]. The UL and DL distances are correlated; `factorised` is (22), which ignores it."""
    law, p = rays(net), net.channel.bs_ue.exponent / 2
    per_watt = law.sort(_dl_cost_per_watt_at_unit_distance(net))
    if net.si == "factorised":
        pairs = per_watt[:, None] * sorted_joint_moment(law, p, 0.0) * law.sort(mean_ue_power(net))[None, :]
        return interference.ue_leakage(net) * pairs.sum()

    power = power_law(net)
    log_unit = law.sort(power.log_unit)

    def along_ray(log_unit: Array, log_s: Array, log_z: Array, stations: int) -> Array:
        scale = jnp.exp((p + stations - 1) * log_s - (p + stations) * log_z)
        return scale * power._replace(log_unit=log_unit).integral(1, p + stations, log_z)

    total = (per_watt * law.ul_share * along_ray(log_unit, law.log_ratio, jnp.log(law.rate), 1)).sum()
    if net.tiers > 1:
        gap, ul = np.triu_indices(net.tiers, 1)
        log_s, log_z, weight = (_pick(part, gap) for part in law.between(p + 1, _NODES))
        integral = (weight * along_ray(_pick(log_unit, ul)[:, None], log_s, log_z, 2)).sum(-1)
        total += (_pick(running_sum(per_watt * law.dl_share), gap) * _pick(law.ul_share, ul) * integral).sum()
    return interference.ue_leakage(net) * total


def _pick(values: Array, indices: np.ndarray) -> Array:
    # Slices, because the gradient of a gather is a scatter, which is slow on CPU.
    return jnp.stack([values[index] for index in indices.tolist()])


def _costs_given_tier(net: Network) -> tuple[dict[str, PerTier], PerTier]:
    """Every cost but `dl_self`, given the serving tier of its direction; and the UL cost of one watt."""
    p = net.channel.bs_ue.exponent / 2
    dl_per_watt = gamma(1 + p) * _dl_cost_per_watt_at_unit_distance(net)
    ul_per_gain = jnp.exp(log_target(net, "ul")) * power_law(net).integral(-1, 1 + p)
    ul_per_watt = ul_per_gain * jnp.exp(-interference.log_unit_gain(net, log_area_rate(net, "ul")))
    ul_from_ue = ul_per_gain * interference.ue_to_bs_per_gain(net)
    return {
        "dl_from_bs": jnp.exp(log_target(net, "dl")) * interference.dl_interference_to_signal(net),
        "dl_from_ue": dl_per_watt * interference.ue_to_ue(net),
        "dl_noise": dl_per_watt * interference.noise(net),
        "ul_from_bs": ul_per_watt * interference.bs_to_bs(net).sum(),
        "ul_from_ue": ul_from_ue,
        "ul_self": ul_per_watt * interference.bs_self_interference(net),
        "ul_noise": ul_per_watt * interference.noise(net),
    }, ul_per_watt


def _unless_divergent(net: Network, ul_from_ue: Array) -> Array:
    return jnp.where(interference.ul_interference_diverges(net), jnp.inf, ul_from_ue)


@closed_form()
def costs(net: Network) -> Costs:
    """The eight costs of (15) and (19). `ul_from_ue` is infinite where `divergences` says so."""
    share = {"dl": jnp.exp(log_shares(net, "dl")), "ul": jnp.exp(log_shares(net, "ul"))}
    mean = {name: (share[name[:2]] * cost).sum() for name, cost in _costs_given_tier(net)[0].items()}
    mean["ul_from_ue"] = _unless_divergent(net, mean["ul_from_ue"])
    return Costs(dl_self=_dl_self_cost(net), **mean)


def utility_from_costs(net: Network, cost: Costs, mode: str) -> Scalar:
    check_choice("mode", mode, MODES)
    links: Any = MODES[mode]
    halves = [jnp.log(target_rate(net, link[-2:])) - sum(getattr(cost, name) for name in LINKS[link]) for link in links]
    return sum(halves[1:], halves[0])


@closed_form("mode")
def utility(net: Network, mode: str = "fd") -> Scalar:
    """The mean rate utility, in ln(nats/s/Hz).

    `mode` is `fd` (Theorem 1; Corollary 5 when U = D), `hd_dl` (Corollary 4), `hd_ul` (Corollary 3) or `three_node`
    (Corollary 6), or one direction: `fd_dl`, `fd_ul`, `three_node_dl`, `three_node_ul`.

    >>> import fdjax
    >>> round(float(fdjax.utility(fdjax.load("paper"))), 1)
    -432.7
    """
    return utility_from_costs(net, costs(net), mode)


@closed_form()
def legacy_dl_utility(net: Network) -> PerTier:
    """Corollary 2, (27): the utility of a half-duplex UE in the full-duplex network, given its DL tier."""
    cost = _costs_given_tier(net)[0]
    return jnp.log(target_rate(net, "dl")) - sum(cost[name] for name in LINKS["three_node_dl"])


@closed_form()
def legacy_ul_utility(net: Network) -> PerTier:
    """Corollary 1, (26): the utility of tier k's users when that tier's BSs only receive."""
    cost, per_watt = _costs_given_tier(net)
    other_tiers = jnp.where(np.eye(net.tiers, dtype=bool), 0, interference.bs_to_bs(net)[None, :]).sum(1)
    total = _unless_divergent(net, cost["ul_from_ue"]) + cost["ul_noise"] + per_watt * other_tiers
    return jnp.log(target_rate(net, "ul")) - total


def gain_from_costs(cost: Costs) -> Scalar:
    return 2 * math.log(2) - (cost.dl_from_ue + cost.dl_self + cost.ul_from_bs + cost.ul_self)


@closed_form()
def full_duplex_gain(net: Network) -> Scalar:
    """FD utility over that of HD with half the time in each direction: fd − (hd_dl + hd_ul − 2 ln 2)."""
    return gain_from_costs(costs(net))


def divergences(net: Network) -> list[str]:
    """Why the utility is −∞ for this network, naming the parameters; empty when it is finite."""
    if not interference.ul_interference_diverges(net):
        return []
    exponent = float(net.channel.bs_ue.exponent)
    return [
        "ul_from_ue is infinite, because channel.bs_ue.min_distance_m is 0 while exponent·(1 − ue.power_control) ≥ 4; "
        f"set channel.bs_ue.min_distance_m above 0, or ue.power_control above {1 - 4 / exponent:g}"
    ]

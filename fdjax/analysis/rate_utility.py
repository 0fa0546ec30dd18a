"""The paper's mean rate utility: Theorem 1 and Corollaries 1 to 6, as ln ln(1+τ) minus costs τ·E[X/S]."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from fdjax.analysis import association, interference
from fdjax.analysis.entry import analytical, once
from fdjax.analysis.losses import losses
from fdjax.analysis.paper import costs as paper
from fdjax.analysis.paper.association import PerPair
from fdjax.analysis.paper.interference import bs_self_interference, noise, ue_leakage, ul_interference_diverges
from fdjax.analysis.power_control import log_ue_power, mean_ue_power
from fdjax.errors import check_choice
from fdjax.model.network import Network, PerTier, Scalar, log_target, target_rate
from fdjax.model.schemes import LINK_MODES, LINKS, MODES
from fdjax.model.tables import DIRECTIONS
from fdjax.model.units import log_watts


class Costs(NamedTuple):
    """What each disturbance takes from the utility: τ·E[its mean power / the mean signal], a pure number.

    Attributes:
        dl_from_bs: the cost of the other BSs to the DL.
        dl_from_ue: the cost of the other active UEs to the DL.
        dl_self: the cost of the UE's own UL signal, after cancellation.
        dl_noise: the cost of the UE's noise.
        ul_from_bs: the cost of the other BSs to the UL.
        ul_from_ue: the cost of the other active UEs to the UL.
        ul_self: the cost of the BS's own DL signal, after cancellation.
        ul_noise: the cost of the BS's noise.

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> cost = fdjax.costs(net)._asdict()
        >>> max(cost, key=cost.get)
        'ul_self'
    """

    dl_from_bs: Scalar
    dl_from_ue: Scalar
    dl_self: Scalar
    dl_noise: Scalar
    ul_from_bs: Scalar
    ul_from_ue: Scalar
    ul_self: Scalar
    ul_noise: Scalar


def _dl_cost_per_watt(net: Network) -> jnp.ndarray:
    return jnp.exp(log_target(net, "dl") + losses(net).near.log_loss - log_watts(net.tier.power_dbm)[:, None])


def _dl_self(net: Network) -> Scalar:
    """τ·σ_u·E[UE power / DL signal]. The two links are correlated; `factorised` is (22), which ignores it."""
    if net.is_papers:
        return paper.dl_self(net)
    if net.si == "factorised":
        return ue_leakage(net) * (association.joint_means(net, _dl_cost_per_watt(net)) * mean_ue_power(net)).sum()
    power = association.decoupling(net).mean(jnp.exp(log_ue_power(net, 1.0))[..., None])[..., 0]
    return ue_leakage(net) * (association.service(net, "dl").probability * _dl_cost_per_watt(net) * power).sum()


@once
def _given_tier(net: Network) -> tuple[dict[str, PerTier], PerPair]:
    """Every cost but `dl_self`, given the serving tier of its direction; and `ul_from_bs` by [UL tier, BSs' tier]."""
    if net.is_papers:
        return paper.given_tier(net)
    dl = association.given_tier(net, "dl") * _dl_cost_per_watt(net)
    per_watt = jnp.exp(log_target(net, "ul") + losses(net).near.log_loss - log_ue_power(net, 1.0))
    ul = association.given_tier(net, "ul") * per_watt
    from_stations, from_users = ul.sum(1)[:, None] * interference.bs_to_bs(net), interference.ue_to_bs(net)
    return {
        "dl_from_bs": (dl * interference.bs_to_ue(net)).sum(1),
        "dl_from_ue": dl.sum(1) * interference.ue_to_ue(net),
        "dl_noise": dl.sum(1) * noise(net),
        "ul_from_bs": from_stations.sum(1),
        "ul_from_ue": _weighted(ul.sum(1), from_users),
        "ul_self": (ul * interference.sends_given_ul(net)).sum(1) * bs_self_interference(net),
        "ul_noise": ul.sum(1) * interference.bs_noise(net),
    }, from_stations


def _weighted(weight: PerTier, cost: PerTier) -> PerTier:
    """A product in which an infinite cost leaves the other costs' derivatives finite."""
    return jnp.where(jnp.isinf(cost), jnp.inf, weight * jnp.where(jnp.isinf(cost), 0, cost))


@analytical(brief=True)
@once
def costs(net: Network) -> Costs:
    """The eight costs τ·E[a disturbance's mean power / the mean signal] of (15) and (19).

    Args:
        net: the network.

    Returns:
        A `Costs` of eight numbers. `ul_from_ue` is infinite where `divergences` says so.

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(f"{fdjax.costs(net).dl_from_bs:.2f}")
        1.00
    """
    given_tier = _given_tier(net)[0]
    mean = {
        name: _weighted(association.association_probability(net, direction), given_tier[name]).sum()
        for direction in DIRECTIONS
        for name in LINKS[f"fd_{direction}"]
        if name in given_tier
    }
    return Costs(dl_self=_dl_self(net), **mean)


def utility_from_costs(net: Network, cost: Costs, mode: str) -> Scalar:
    check_choice("mode", mode, MODES)
    halves = [
        jnp.log(target_rate(net, LINK_MODES[link].direction)) - sum(getattr(cost, name) for name in LINKS[link])
        for link in MODES[mode]
    ]
    return sum(halves[1:], halves[0])


@analytical("mode", brief=True)
def utility(net: Network, mode: str = "fd") -> Scalar:
    """The paper's mean rate utility: for each direction of the mode, ln ln(1 + τ) less the costs that it suffers.

    Args:
        net: the network.
        mode: `fd` (Theorem 1, and Corollary 5 when U = D), `hd_dl` (Corollary 4), `hd_ul` (Corollary 3) or `three_node`
            (Corollary 6); or one direction, which is `fd_dl`, `fd_ul`, `three_node_dl` or `three_node_ul`.

    Returns:
        One number in ln(nats/s/Hz).

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(f"{fdjax.utility(net):.1f}")
        -432.7
    """
    return utility_from_costs(net, costs(net), mode)


@analytical(brief=True)
def legacy_dl_utility(net: Network) -> PerTier:
    """The DL utility of a half-duplex UE in the full-duplex network, given its DL tier: Corollary 2, (27).

    It is ln ln(1 + τ) less the DL costs of the other BSs, the other UEs and noise.

    Args:
        net: the network.

    Returns:
        The utilities in ln(nats/s/Hz), of shape [tiers].

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(fdjax.analysis.legacy_dl_utility(net).round(1))
        [-2.7 -2.7]
    """
    cost = _given_tier(net)[0]
    return jnp.log(target_rate(net, "dl")) - sum(cost[name] for name in LINKS["three_node_dl"])


@analytical(brief=True)
def legacy_ul_utility(net: Network) -> PerTier:
    """The UL utility of a tier's users when that tier's BSs only receive: Corollary 1, (26).

    It is ln ln(1 + τ) less the UL costs of the other tiers' BSs, the other UEs and noise.

    Args:
        net: the network.

    Returns:
        The utilities in ln(nats/s/Hz), of shape [tiers].

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(f"{fdjax.analysis.legacy_ul_utility(net)[0]:.1f}")
        -3.6
    """
    cost, from_stations = _given_tier(net)
    other_tiers = jnp.where(np.eye(net.tiers, dtype=bool), 0, from_stations).sum(1)
    total = cost["ul_from_ue"] + cost["ul_noise"] + other_tiers
    return jnp.log(target_rate(net, "ul")) - total


def gain_from_costs(net: Network, cost: Costs) -> Scalar:
    down = net.duplex.dl_time_share
    return -jnp.log(down * (1 - down)) - (cost.dl_from_ue + cost.dl_self + cost.ul_from_bs + cost.ul_self)


@analytical(brief=True)
def full_duplex_gain(net: Network) -> Scalar:
    """The utility of full duplex less that of half duplex, whose DL has the share t of the time.

    It is −ln(t·(1 − t)) less the costs `dl_from_ue`, `dl_self`, `ul_from_bs` and `ul_self`.

    Args:
        net: the network, in which t is `duplex.dl_time_share`.

    Returns:
        One number, which is positive when full duplex wins.

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(f"{fdjax.analysis.full_duplex_gain(net):.1f}")
        -426.5
    """
    return gain_from_costs(net, costs(net))


def divergences(net: Network) -> list[str]:
    """Why the utility of a network is −∞.

    Args:
        net: the network, which must not be traced.

    Returns:
        One message for each cause, naming the keys and a remedy. The list is empty when the utility is finite.

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> fdjax.analysis.divergences(net)
        []
        >>> fdjax.analysis.divergences(net.set({"channel.bs_ue.min_distance_m": 0, "ue.power_control": 0}))[0][:22]
        'ul_from_ue is infinite'
    """
    if not net.is_papers:
        if np.isfinite(interference.mean_ul_interference(net).from_ue).all():
            return []
        return [
            "ul_from_ue is infinite, or ruled by UEs within millimetres of a BS; set channel.bs_ue.min_distance_m "
            "to 1 or more, give the tiers a height_m, or raise ue.power_control"
        ]
    if not ul_interference_diverges(net):
        return []
    exponent = float(net.channel.bs_ue.exponent)
    return [
        "ul_from_ue is infinite, because channel.bs_ue.min_distance_m is 0 while exponent·(1 − ue.power_control) ≥ 4; "
        f"set channel.bs_ue.min_distance_m above 0, or ue.power_control above {1 - 4 / exponent:g}"
    ]

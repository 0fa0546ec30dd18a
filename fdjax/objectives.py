"""Built-in objectives. Each is a function from a `Network` to a number, written as a user's own would be."""

import jax.numpy as jnp

from fdjax.analysis.link import Link, expect
from fdjax.analysis.rate_utility import utility
from fdjax.analysis.summary import power_per_km2
from fdjax.model.network import Network, Scalar, target_rate
from fdjax.model.units import linear, watts


def paper(net: Network) -> Scalar:
    """(13) from its definition. `fdjax.utility` is the same number in closed form, and much faster."""

    def log_rates(link: Link) -> Scalar:
        dl = jnp.log(target_rate(net, "dl")) - linear(net.target.dl_sinr_db) / link.mean_sinr("fd_dl")
        ul = jnp.log(target_rate(net, "ul")) - linear(net.target.ul_sinr_db) / link.mean_sinr("fd_ul")
        return dl + ul

    return expect(net, log_rates)


def sum_rate(net: Network) -> Scalar:
    """The ergodic DL plus UL rate, in nats/s/Hz."""
    return expect(net, lambda link: link.rate("fd_dl") + link.rate("fd_ul"))


def weighted_rate(net: Network, dl_weight: float = 0.5) -> Scalar:
    """dl_weight·(DL rate) + (1 − dl_weight)·(UL rate)."""
    return expect(net, lambda link: dl_weight * link.rate("fd_dl") + (1 - dl_weight) * link.rate("fd_ul"))


def alpha_fair(net: Network, fairness: float = 1.0) -> Scalar:
    """E[(r^(1−fairness) − 1)/(1 − fairness)] of each user's ergodic rate r, DL plus UL; E[ln r] at fairness 1."""

    def fair(rate: Scalar) -> Scalar:
        return jnp.log(rate) if fairness == 1 else (rate ** (1 - fairness) - 1) / (1 - fairness)

    return expect(net, lambda link: fair(link.rate("fd_dl")) + fair(link.rate("fd_ul")))


def energy_efficiency(net: Network, circuit_power_w: float = 1.0) -> Scalar:
    """The sum rate over the power that a link uses (serving BS, UE and circuits), in nats/s/Hz per watt."""
    bs_power_w = jnp.asarray(watts(net.tier.power_dbm))
    rate, power = expect(
        net, lambda link: (link.rate("fd_dl") + link.rate("fd_ul"), bs_power_w[link.dl_tier] + link.ue_power_w)
    )
    return rate / (power + circuit_power_w)


def sum_coverage(net: Network) -> Scalar:
    """DL plus UL coverage at the targets."""
    return expect(net, lambda link: link.coverage("fd_dl") + link.coverage("fd_ul"))


def sum_log_coverage(net: Network) -> Scalar:
    """DL plus UL mean log coverage with all fading averaged: what the paper's utility bounds from below."""
    return expect(net, lambda link: link.log_coverage("fd_dl") + link.log_coverage("fd_ul"))


BUILT_IN = {
    "paper": utility,
    "sum-rate": sum_rate,
    "weighted-rate": weighted_rate,
    "alpha-fair": alpha_fair,
    "energy-efficiency": energy_efficiency,
    "coverage": sum_coverage,
    "log-coverage": sum_log_coverage,
}

__all__ = [
    "alpha_fair",
    "energy_efficiency",
    "paper",
    "power_per_km2",
    "sum_coverage",
    "sum_log_coverage",
    "sum_rate",
    "weighted_rate",
]

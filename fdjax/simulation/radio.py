"""A network's radio constants in the simulator's units.

Lengths are in mean BS spacings, and received powers are relative to the BS-UE path gain over one spacing. That keeps
float32 in range for any density and path-loss intercept.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.model.network import Network, PathLoss
from fdjax.model.units import LOG_PER_DB, M2_PER_KM2, linear, watts


class Law(NamedTuple):
    """The path gain at the squared distance a is gain·a^−power, times shadowing exp(sigma·normal)."""

    power: Any
    gain: Any
    cut2: Any
    sigma: Any
    floor2: Any  # the squared distance below which the gain would overflow


class Radio(NamedTuple):
    density: Any
    bs_power: Any
    dl_weight: Any  # D^(2/α): a BS's score is this times the squared distance
    ul_weight: Any
    ue_power_at_one: Any
    ue_power_slope: Any
    ue_max_power: Any
    bs_self: Any
    bs_fading_m: Any
    ue_leakage: Any
    ue_fading_m: Any
    noise: Any
    repulsion_rate: Any
    bs_ue: Law
    bs_bs: Law
    ue_ue: Law
    dl_target: Any
    ul_target: Any
    curve: Any

    def ue_power(self, tier: Array, distance2: Array) -> Array:
        wanted = self.ue_power_at_one[tier] * jnp.exp(self.ue_power_slope * jnp.log(distance2))
        return jnp.minimum(wanted, self.ue_max_power)


def spacing_m(net: Network) -> float:
    return float(np.sqrt(M2_PER_KM2 / np.sum(net.tier.density_per_km2)))


def _loss(link: PathLoss, distance_m: float) -> float:
    return float(linear(link.loss_db) * distance_m**link.exponent)


def unit_gain(net: Network) -> float:
    """Multiplies a received power in the simulator's units to give watts."""
    return 1 / _loss(net.channel.bs_ue, spacing_m(net))


def radio(net: Network, thresholds_db: Any) -> Radio:
    spacing, unit, channel = spacing_m(net), unit_gain(net), net.channel
    density = net.tier.density_per_km2 * spacing**2 / M2_PER_KM2

    def law(name: str) -> Law:
        link, sigma = getattr(channel, name), net.get(f"channel.{name}.shadowing_db") * LOG_PER_DB
        gain, cut2 = 1 / (_loss(link, spacing) * unit), (link.min_distance_m / spacing) ** 2
        return Law(link.exponent / 2, gain, cut2, sigma, 10 ** (-56 / link.exponent))

    def area_weights(weights_db: Array) -> Array:
        return linear((weights_db - weights_db.min()) * 2 / channel.bs_ue.exponent)

    return Radio(
        density=density,
        bs_power=watts(net.tier.power_dbm),
        dl_weight=area_weights(net.weights_db("dl")),
        ul_weight=area_weights(net.weights_db("ul")),
        ue_power_at_one=watts(net.tier.sensitivity_dbm) / unit**net.ue.power_control,
        ue_power_slope=net.ue.power_control * channel.bs_ue.exponent / 2,
        ue_max_power=watts(net.ue.max_power_dbm),
        bs_self=watts(net.tier.power_dbm - net.tier.sic_db) / unit,
        bs_fading_m=net.tier.si_fading_m,
        ue_leakage=linear(-net.ue.sic_db) / unit,
        ue_fading_m=net.ue.si_fading_m,
        noise=watts(channel.noise_dbm) / unit,
        repulsion_rate=np.pi * density / max(float(channel.bs_bs.repulsion), 1e-20),
        bs_ue=law("bs_ue"),
        bs_bs=law("bs_bs"),
        ue_ue=law("ue_ue"),
        dl_target=linear(net.target.dl_sinr_db),
        ul_target=linear(net.target.ul_sinr_db),
        curve=linear(np.array(thresholds_db)),
    )

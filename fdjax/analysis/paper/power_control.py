"""The transmit power of a UE under capped fractional power control: Lemma 5."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.analysis.entry import once
from fdjax.analysis.paper.association import log_area_rate
from fdjax.model.network import Network, PerTier
from fdjax.model.units import LOG_PER_DB, log_watts
from fdjax.numerics.elementwise import kernel
from fdjax.numerics.incomplete_gamma import clipped_gamma, gamma_between, gamma_beyond
from fdjax.numerics.special import LOG_INFINITY, LOG_ZERO

_LOG_FEW = -45.0  # a share of users too small for float64 to see


@kernel
def _log_reach(headroom: Array, slope: Array) -> Array:
    """headroom/slope, clipped so that slope 0 is defined too.

    At a fixed power that equals the cap, rounding decides it. As a kernel it is decided once, for all that rests on it.
    """
    never, always = headroom >= slope * -_LOG_FEW, headroom <= slope * LOG_ZERO
    inside = ~(never | always)
    ratio = jnp.where(inside, headroom, 0) / jnp.where(inside, slope, 1)
    return jnp.where(inside, ratio, jnp.where(never, -_LOG_FEW, LOG_ZERO))


class PowerLaw(NamedTuple):
    """A UE at the normalised squared distance y transmits min(unit·y^slope, cap) watts."""

    log_unit: Array
    slope: Array
    log_cap: Array  # +inf without a cap

    def for_nodes(self) -> "PowerLaw":
        """The same law, for distances shaped [tier, node]."""
        return self._replace(log_unit=self.log_unit[:, None])

    def log_power(self, log_y: Array) -> Array:
        wanted = self.log_unit + self.slope * log_y
        return jnp.where(wanted <= self.log_cap, wanted, self.log_cap)

    def log_distance_for(self, log_power: Array) -> Array:
        """log y up to which the uncapped power stays within `log_power`."""
        return _log_reach(log_power - self.log_unit, self.slope)

    @property
    def log_knee(self) -> Array:
        """log y at which the cap starts to bind."""
        return jnp.minimum(self.log_distance_for(self.log_cap), LOG_INFINITY)

    def integral(self, n: ArrayLike, order: ArrayLike, log_rate: Array | float = 0.0) -> Array:
        """∫ power(y/rate)^n · y^(order−1) · e^−y dy over all y, for positive orders. This is (7) and (25)."""
        # When nearly everyone is at the cap, say so outright: at slope 0 the knee no longer tells the cap.
        reach = self.log_distance_for(self.log_cap)
        all_capped = reach < _LOG_FEW
        slope = jnp.where(all_capped, 0, self.slope)
        log_unit = jnp.where(all_capped, self.log_cap, self.log_unit) - slope * log_rate
        log_knee = jnp.maximum(reach, _LOG_FEW) + log_rate
        return jnp.exp(n * log_unit) * clipped_gamma(order, n * slope, jnp.clip(log_knee, None, LOG_INFINITY))

    def integral_from(self, order: Array, log_low: Array) -> Array:
        """∫ power(y) · y^(order−1) · e^−y dy from `low` up, for an order below 1. This is (18)."""
        knee = self.log_knee
        log_knee = jnp.where(knee > log_low, knee, log_low)
        cap = jnp.exp(jnp.where(knee < LOG_INFINITY, self.log_cap, -jnp.inf))
        unit = jnp.exp(jnp.where(knee > log_low, self.log_unit, -jnp.inf))
        controlled = unit * gamma_between(order + self.slope, log_low, log_knee)
        return controlled + cap * gamma_beyond(order, log_knee)


def power_law(net: Network, band: ArrayLike = 1.0) -> PowerLaw:
    """The law of each tier's users, in y = πΛ^UL·R², when the UL has this share of the band."""
    link, epsilon = net.channel.bs_ue, net.ue.power_control
    slope = epsilon * link.exponent / 2
    at_one_metre = log_watts(net.tier.sensitivity_dbm) + jnp.log(band) + epsilon * link.loss_db * LOG_PER_DB
    return PowerLaw(at_one_metre - slope * log_area_rate(net, "ul"), slope, log_watts(net.ue.max_power_dbm))


def power_cdf_from(net: Network, power: Array, uncapped: Array) -> Array:
    """The distribution of the power, from that of the power that a UE would send without the cap."""
    log_power = jnp.log(jnp.where(power > 0, power, 1))
    # A few roundings of slack, so that the cap itself counts as reached.
    at_cap = log_power >= log_watts(net.ue.max_power_dbm) - 16 * jnp.finfo(log_power.dtype).eps
    return jnp.where(power > 0, jnp.where(at_cap, 1, uncapped), 0)


def ue_power_cdf(net: Network, power_w: ArrayLike) -> Float[Array, "... tiers"]:
    power = jnp.asarray(power_w, float)[..., None]
    log_reach = power_law(net).log_distance_for(jnp.log(jnp.where(power > 0, power, 1)))
    return power_cdf_from(net, power, -jnp.expm1(-jnp.exp(log_reach)))


def ue_power_moment(net: Network, order: ArrayLike) -> PerTier:
    return power_law(net).integral(order, 1.0)


@once
def mean_ue_power(net: Network) -> PerTier:
    return power_law(net).integral(1, 1.0)


def share_at_max_power(net: Network) -> PerTier:
    log_knee = power_law(net).log_knee
    return jnp.where(log_knee < LOG_INFINITY, jnp.exp(-jnp.exp(log_knee)), 0)

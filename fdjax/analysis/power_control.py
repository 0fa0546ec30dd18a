"""The transmit power of a UE under capped fractional power control, min(ρ·L^ε, P_max): Lemma 5, for any law."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fdjax.analysis.association import given_tier
from fdjax.analysis.entry import analytical, once
from fdjax.analysis.losses import losses
from fdjax.analysis.paper import power_control as paper
from fdjax.model.network import Network, PerTier
from fdjax.model.units import log_watts
from fdjax.numerics.ranges import Number
from fdjax.numerics.smoothing import ramp, step_up

_NO_CAP = 300.0  # log of a power that nothing reaches
_FINEST = 1e-4  # the rise of log power from point to point at which power counts as fixed


def _wanted(net: Network, band: ArrayLike) -> tuple[Array, Array]:
    """The log of the uncapped power at each point, and its rise from one point to the next."""
    grid, epsilon = losses(net).near, net.ue.power_control
    wanted = (log_watts(net.tier.sensitivity_dbm) + jnp.log(band))[:, None] + epsilon * grid.log_loss
    return wanted, jnp.hypot(epsilon * grid.step, _FINEST)


def _log_cap(net: Network) -> Array:
    return jnp.minimum(log_watts(net.ue.max_power_dbm), _NO_CAP)


@once
def log_ue_power(net: Network, band: ArrayLike) -> Array:
    """[UL tier, point], when the UL has this share of the band."""
    wanted, rise = _wanted(net, band)
    excess = wanted - _log_cap(net)
    # Far from the cap the ramp is exact, and its large argument would only cost digits.
    near_cap = jnp.clip(excess, -3 * rise, 3 * rise)
    return jnp.minimum(wanted, _log_cap(net) + 3 * rise) - rise * ramp(near_cap / rise)


def _share_above(net: Network, log_power: Array) -> Array:
    wanted, rise = _wanted(net, 1.0)
    # At a fixed power, a UE that is at the limit to rounding has not passed it.
    above = step_up((wanted - log_power[..., None, None] - 3 * _FINEST) / rise)
    return jnp.clip((given_tier(net, "ul") * above).sum(-1), 0, 1)


@analytical(closed_form=paper.ue_power_cdf)
def ue_power_cdf(net: Network, power_w: ArrayLike) -> Float[Array, "... tiers"]:
    """P(Γ ≤ p) for a UE's transmit power Γ = min(ρ·L^ε, P_max) at the loss L, given its UL tier: Lemma 5.

    Args:
        net: the network.
        power_w: p in watts, a number or an array of any shape.

    Returns:
        Probabilities, with the shape of `power_w` and a last axis for the tiers.

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(fdjax.analysis.ue_power_cdf(net, 0.1).round(2))
        [0.16 0.16]
    """
    power = jnp.asarray(power_w, float)
    log_power = jnp.log(jnp.where(power > 0, power, 1))
    return paper.power_cdf_from(net, power[..., None], 1 - _share_above(net, log_power))


@analytical(closed_form=paper.ue_power_moment, order=Number(None, 0, 4))
def ue_power_moment(net: Network, order: ArrayLike) -> PerTier:
    """E[Γ^n] for a UE's transmit power Γ = min(ρ·L^ε, P_max) at the loss L, given its UL tier: Lemma 5, (7).

    Args:
        net: the network.
        order: n, one number from 0 to 4.

    Returns:
        The moments in watts to the power n, of shape [tiers].

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(fdjax.analysis.ue_power_moment(net, 2.0).round(3))
        [0.033 0.033]
    """
    return (given_tier(net, "ul") * jnp.exp(order * log_ue_power(net, 1.0))).sum(1)


@analytical(closed_form=paper.mean_ue_power)
def mean_ue_power(net: Network) -> PerTier:
    """The mean transmit power of a UE, E[min(ρ·L^ε, P_max)] over its loss L, given its UL tier.

    Args:
        net: the network.

    Returns:
        The powers in watts, of shape [tiers].

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(fdjax.analysis.mean_ue_power(net).round(3))
        [0.17 0.17]
    """
    return ue_power_moment(net, 1.0)


@analytical(closed_form=paper.share_at_max_power)
def share_at_max_power(net: Network) -> PerTier:
    """The share of each UL tier's users that transmit at the cap, P(ρ·L^ε ≥ P_max).

    Args:
        net: the network.

    Returns:
        The shares, of shape [tiers].

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper")
        >>> print(fdjax.analysis.share_at_max_power(net).round(2))
        [0.78 0.78]
    """
    return _share_above(net, _log_cap(net))

"""Laplace transforms of the interference under the paper's pair correlations g1 to g4.

Each g describes Poisson interferers outside a disc of random radius: g3 and g4 are P(max(d², E/rate) < r²) for a unit
exponential E. So each transform is a mean of `interference_integral`. Three of them depend on one number only, and
are tabulated once for all links and thresholds.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from fdjax.analysis.association import log_area_rate, log_shares
from fdjax.analysis.interference import log_cut, log_repulsion_rate
from fdjax.analysis.power_control import power_law
from fdjax.model.network import Network, PathLoss, log_density
from fdjax.model.units import LOG_PER_DB, LOG_PI, log_watts
from fdjax.numerics.elementwise import floor_once
from fdjax.numerics.quadrature import exponential_rule
from fdjax.numerics.special import LOG_ZERO, interference_integral

_POINTS = 128
_STENCIL = 6
_FIRST, _LAST = -19.0, 10.0  # log of the exponent at the table's ends, were there no disc


class Table(NamedTuple):
    """A positive function of log s: local polynomials in log-log, continued as power laws."""

    start: Array
    step: Array
    log_values: Array

    def __call__(self, log_s: Array) -> Array:
        place = (log_s - self.start) / self.step
        inside = jnp.clip(place, 0, _POINTS - 1)
        cell = jnp.clip(floor_once(inside) - (_STENCIL // 2 - 1), 0, _POINTS - _STENCIL)
        windows = self.log_values[np.arange(_POINTS - _STENCIL + 1)[:, None] + np.arange(_STENCIL)]
        to_powers = jnp.asarray(np.linalg.inv(np.vander(np.arange(_STENCIL) - 2.5)), windows.dtype)
        rises = windows - windows[:, :1]
        coefficients = (rises[:, None, :] * to_powers[None]).sum(-1).at[:, -1].add(windows[:, 0])
        offset = inside - cell - 2.5
        value = functools.reduce(lambda v, c: v * offset + c, jnp.unstack(coefficients[cell.astype(int)], axis=-1))
        first, last = self.log_values[1] - self.log_values[0], self.log_values[-1] - self.log_values[-2]
        slope = jnp.where(place < _POINTS / 2, first, last)  # exactly on an end, the derivative needs that end's
        return jnp.exp(value + slope * (place - inside))


def _grid(link: PathLoss, log_middle: Array) -> Array:
    grid = log_middle + link.exponent / 2 * jnp.linspace(_FIRST, _LAST, _POINTS)
    return jax.lax.stop_gradient(grid)


def _table(grid: Array, values: Array) -> Table:
    step = (grid[-1] - grid[0]) / (_POINTS - 1)
    return Table(grid[0], step, jnp.log(values + jnp.finfo(values.dtype).tiny))


def _log_unit_exponent(link: PathLoss, log_crowd: Array, log_power: Array) -> Array:
    """log s at which interferers with `crowd` = πλ and these powers have an exponent near 1."""
    p = link.exponent / 2
    return -p * jax.nn.logsumexp(log_crowd + log_power / p)


def _outside_hole(link: PathLoss, log_rate: Array, log_crowd: Array, log_strength: Array, order: Array) -> Array:
    """The exponent of each tier's interferers under g3 or g4, for `log_strength` = log(s·power), [tier, point]."""
    log_x = log_cut(link, log_rate)
    log_y, weight = exponential_rule(jnp.zeros_like(log_x), log_x)
    log_y = jnp.concatenate([jnp.full_like(log_y[:, :1], LOG_ZERO), log_y], axis=1)
    weight = jnp.concatenate([-jnp.expm1(-jnp.exp(log_x))[:, None], weight], axis=1)
    log_area = jnp.maximum(log_y - log_rate[:, None], 2 * jnp.log(link.min_distance_m))[:, :, None]
    log_theta = log_strength[:, None, :] - link.loss_db * LOG_PER_DB - link.exponent / 2 * log_area
    inside = weight[:, :, None] * jnp.exp(log_crowd[:, None, None] + log_area)
    return (inside * interference_integral(log_theta, 2 / link.exponent, order)).sum(1)


def _bs_to_bs(net: Network, order: Array) -> Table:
    link, log_crowd, log_power = net.channel.bs_bs, LOG_PI + log_density(net), log_watts(net.tier.power_dbm)
    grid = _grid(link, _log_unit_exponent(link, log_crowd, log_power) + link.loss_db * LOG_PER_DB)
    strength = grid[None, :] + log_power[:, None]
    return _table(grid, _outside_hole(link, log_repulsion_rate(net), log_crowd, strength, order).sum(0))


def _ue_to_ue(net: Network, order: Array) -> Table:
    link, log_crowd, law = net.channel.ue_ue, LOG_PI + log_density(net), power_law(net)
    log_typical = law.log_power(jnp.zeros(net.tiers))
    grid = _grid(link, _log_unit_exponent(link, log_crowd, log_typical) + link.loss_db * LOG_PER_DB)
    strength = jax.lax.stop_gradient(grid[None, :] + log_typical[:, None])
    at_fixed_power = _outside_hole(link, log_area_rate(net, "ul"), log_crowd, strength, order)

    log_y, weight = exponential_rule(law.log_knee)
    log_power = law.for_nodes().log_power(log_y)

    def over_powers(strength: Array, values: Array, log_power: Array, weight: Array) -> Array:
        return (weight[:, None] * _table(strength, values)(log_power[:, None] + grid[None, :])).sum(0)

    return _table(grid, jax.vmap(over_powers)(strength, at_fixed_power, log_power, weight).sum(0))


def _ue_to_bs(net: Network, order: Array) -> Table:
    """As a function of s times the receiving tier's unit gain, and still to be multiplied by Σλ/Λ_k."""
    link, law = net.channel.bs_ue, power_law(net)
    log_mix = log_density(net) - jax.nn.logsumexp(log_density(net))
    grid = _grid(link, _log_unit_exponent(link, log_mix, law.log_power(jnp.zeros(net.tiers))))
    log_y, weight = exponential_rule(law.log_knee, log_cut(link, log_area_rate(net, "ul")))
    log_received = law.for_nodes().log_power(log_y) - link.exponent / 2 * log_y
    outside = interference_integral(log_received[:, :, None] + grid[None, None, :], 2 / link.exponent, order)
    return _table(grid, ((weight * jnp.exp(log_mix[:, None] + log_y))[:, :, None] * outside).sum((0, 1)))


class Transforms(NamedTuple):
    """−ln E[Π (1 + s·received)^−b] / b over each field of interferers, for one order b."""

    bs_to_bs: Table
    ue_to_ue: Table
    ue_to_bs: Table


@jax.jit
def transforms(net: Network, order: ArrayLike) -> Transforms:
    order = jnp.asarray(order, float)
    return Transforms(_bs_to_bs(net, order), _ue_to_ue(net, order), _ue_to_bs(net, order))


@jax.jit
def bs_to_ue(net: Network, log_threshold: Array, order: ArrayLike) -> Array:
    """The same exponent for the DL's other BSs, [DL tier, threshold], per unit of X = πΛ^DL·R²."""
    level = log_watts(net.tier.power_dbm) + net.weights_db("dl") * LOG_PER_DB
    log_theta = (level[None, :] - level[:, None])[:, :, None] + log_threshold[None, None, :]
    outside = interference_integral(log_theta, 2 / net.channel.bs_ue.exponent, order)
    return (jnp.exp(log_shares(net, "dl"))[None, :, None] * outside).sum(1)

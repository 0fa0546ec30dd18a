"""Integrals of t^(a−1)·e^−t, with the logarithms of their limits as arguments.

JAX's own incomplete gamma has no negative orders and no second derivative in the order. Here each is a Gauss rule in
log t, for any order from −10 to 20, the poles 0, −1, −2, … included.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.numerics import gamma_recurrences
from fdjax.numerics.elementwise import Formula, Partials, kernel, pointwise
from fdjax.numerics.quadrature import gauss_legendre
from fdjax.numerics.special import LOG_INFINITY, LOG_ZERO

_EDGES, _NODES = (LOG_ZERO, -30.0, -4.0, 2.0, 2 * LOG_INFINITY), 24  # of the panels, and in each
_FOLDS = 36.0  # a fall by this many factors e leaves nothing
_REACH = 80.0  # nor does this much of t, past a panel's start


def _integrand(a: Array, log_t: Array) -> Array:
    return jnp.exp(a * log_t - jnp.exp(log_t))


def _panels(a: Array, log_low: Array, log_high: Array) -> tuple[Array, Array]:
    """The start and the width of the part of each panel that counts."""
    left, right = np.array([_EDGES[:-1], _EDGES[1:]], a.dtype)
    start, stop, span = jnp.clip(log_low, left, right), jnp.clip(log_high, left, right), _FOLDS / abs(a)
    start = jnp.where((a > 0) & (right < LOG_INFINITY), jnp.maximum(start, stop - span), start)
    stop = jnp.where(a < 0, jnp.minimum(stop, start + span), stop)
    width = jnp.minimum(stop - start, jnp.log1p(_REACH * jnp.exp(-start)))
    return jnp.where(width > 0, start, 0), width  # in an empty panel, the integrand may overflow


def _in_the_limits(power: int) -> Partials:
    return {
        1: lambda _, a, log_low, log_high: -(log_low**power) * _integrand(a, log_low),
        2: lambda _, a, log_low, log_high: log_high**power * _integrand(a, log_high),
    }


@functools.cache
def _log_moment(power: int) -> Formula:
    """The integral with a factor (log t)^power. Its derivatives are all known, so the rule itself needs none."""

    def integral(a: Array, log_low: Array, log_high: Array) -> Array:
        start, width = _panels(a[..., None], log_low[..., None], log_high[..., None])
        x, w = gauss_legendre(_NODES, a)
        log_t = start[..., None] + width[..., None] * x
        return (w * width[..., None] * log_t**power * _integrand(a[..., None, None], log_t)).sum((-2, -1))

    return pointwise(integral, {0: lambda _, *arguments: _log_moment(power + 1)(*arguments), **_in_the_limits(power)})


_between = _log_moment(0)


def _beyond(a: Array, log_x: Array) -> Array:
    return _between(a, log_x, _EDGES[-1])


def _clipped(a: Array, shift: Array, log_x: Array) -> Array:
    return _between(a + shift, LOG_ZERO, log_x) + jnp.exp(shift * log_x) * _beyond(a, log_x)


def _clipped_slope(a: Array, shift: Array, log_x: Array) -> Array:
    return shift * jnp.exp(shift * log_x) * _beyond(a, log_x)


_in_the_clip = kernel(gamma_recurrences.clipped_gamma_slope, plainly=_clipped_slope)
# ∫ t^(a−1)·e^−t dt from low to high, and Γ(a, x), for −10 ≤ a ≤ 3
gamma_between = kernel(gamma_recurrences.gamma_between, _in_the_limits(0), plainly=_between)
gamma_beyond = kernel(gamma_recurrences.gamma_beyond, {1: lambda _, a, x: -_integrand(a, x)}, plainly=_beyond)
# ∫ min(t, x)^shift·t^(a−1)·e^−t dt = γ(a + shift, x) + x^shift·Γ(a, x), for both orders in (0, 20]
clipped_gamma = kernel(
    gamma_recurrences.clipped_gamma, {2: lambda _, *arguments: _in_the_clip(*arguments)}, plainly=_clipped
)

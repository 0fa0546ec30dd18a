"""Quadrature rules of fixed length, whose nodes move smoothly with their limits."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.numerics.special import LOG_ZERO

_legendre = functools.cache(np.polynomial.legendre.leggauss)


def gauss_legendre(nodes: int, like: Array) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1], as new arrays for the reason in `tracing.fresh`."""
    x, w = _legendre(nodes)
    return jnp.asarray((x + 1) / 2, like.dtype), jnp.asarray(w / 2, like.dtype)


def peaked_rule(low: Array, high: Array, peak: Array, nodes: int) -> tuple[Array, Array]:
    """Nodes and weights on [low, high], along a new last axis, for an integrand that decays on both sides of `peak`."""
    x, w = gauss_legendre(nodes, low)
    centre = jax.lax.stop_gradient(jnp.clip(peak, low, high))
    start, stop = jnp.arcsinh((low - centre) / 2), jnp.arcsinh((high - centre) / 2)
    width = (stop - start)[..., None]
    growth = jnp.exp(start[..., None] + width * x)
    return centre[..., None] + (growth - 1 / growth), width * w * (growth + 1 / growth)


def exponential_rule(log_kink: Array, log_low: Array | float = LOG_ZERO, nodes: int = 16) -> tuple[Array, Array]:
    """log y and weights, along a new last axis, for ∫ f(y) e^−y dy from `low` up, where f has one kink.

    Four Gauss-Legendre panels in y^(1/5), which resolves the small distances that high thresholds select.
    """
    power, edges = 5, np.array([0.0, 0.01, 1.5, 45.0]) ** 0.2
    kink = jnp.exp(jnp.clip(log_kink, -60.0, math.log(45.0)) / power)
    low = jnp.exp(jnp.clip(log_low, -80.0, math.log(45.0)) / power)
    inner = [jnp.clip(kink, float(left), float(right)) for left, right in itertools.pairwise(edges)]
    breaks = jnp.stack([jnp.zeros_like(kink), *inner, jnp.full_like(kink, edges[-1])], axis=-1)
    breaks = jnp.maximum(breaks, low[..., None])
    x, w = gauss_legendre(nodes, kink)
    width = jnp.diff(breaks)[..., None]
    root = (breaks[..., :-1, None] + width * x).reshape(*breaks.shape[:-1], -1)
    weight = (width * w).reshape(root.shape) * power * root ** (power - 1) * jnp.exp(-(root**power))
    return power * jnp.log(root), weight

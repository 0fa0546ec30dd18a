"""Exponents of a coverage, −ln E[P^b]/b, for the disturbances that are not fields of interferers."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fdjax.numerics.elementwise import pointwise

Order = float | Array  # b: 1 for the coverage, and 0 for its mean logarithm


@pointwise
def times(log_s: Array, power: Array) -> Array:
    """s·power where s alone would overflow float32 and the power may be 0."""
    log_product = log_s + jnp.log(jnp.where(power > 0, power, 1))
    return jnp.where(power > 0, jnp.exp(jnp.minimum(log_product, 80)), 0)


@pointwise
def log_faded(log_s: Array, power: Array, m: Array) -> Array:
    """The exponent of a transmitter heard at this mean power through Nakagami-m fading."""
    return m * jnp.log1p(times(log_s, power / m))


def mixed(mean: Callable[[Array], Array], exponent: Array, order: Order, passed_anyway: ArrayLike = 0.0) -> Array:
    """The exponent of a mixture, given how to take the `mean` over its parts. A part that is left out does no harm."""
    if isinstance(order, float) and order == 0:
        return mean(exponent)
    blocked, passed = mean(-jnp.expm1(-order * exponent)), mean(jnp.exp(-order * exponent)) + passed_anyway
    return exponent_of(blocked, passed) / order


@pointwise
def exponent_of(blocked: Array, passed: Array) -> Array:
    """−ln P from both 1 − P and P. Each keeps its digits on its own side, and both hold near the middle."""
    lowest = jnp.finfo(passed.dtype).tiny ** 0.5
    return -jnp.where(blocked < 0.5, jnp.log1p(-jnp.minimum(blocked, 0.6)), jnp.log(jnp.maximum(passed, lowest)))

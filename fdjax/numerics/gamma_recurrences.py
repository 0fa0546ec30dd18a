"""The functions of `incomplete_gamma` by series and continued fractions, which need few exponentials.

Over a large batch on a CPU they run several times as fast as its sums, but they take far longer to compile.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.numerics.special import State, count_down, gamma, terms_for


@jax.custom_jvp
def _quotient(numerator: Array, denominator: Array) -> Array:
    """A ratio of two large sums. JAX's own derivative multiplies them, which overflows float32."""
    return numerator / denominator


@_quotient.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value = _quotient(*primals)
    return value, _quotient(tangents[0] - value * tangents[1], primals[1])


def _legendre_fraction(a: Array, x: Array, terms: int) -> State:
    """Numerator and denominator of Γ(a, x)·e^x·x^−a, summed from the far end without dividing."""
    shifted = x - a

    def level(n: Array, below: State) -> State:
        return below[1], (shifted + (2 * n - 1)) * below[1] + (a - n) * n * below[0]

    return count_down(level, terms, 1, (jnp.ones_like(shifted), shifted + (2 * terms + 1)))


def _kummer_series(a: Array, x: Array, terms: int) -> State:
    """Numerator and denominator of γ(a, x)·e^x·x^−a = Σ xⁿ / (a (a+1) … (a+n))."""

    def level(n: Array, below: State) -> State:
        denominator = below[1] * (a + n)
        return denominator + x * below[0], denominator

    numerator, denominator = count_down(level, terms, 1, (jnp.ones_like(x), jnp.ones_like(a)))
    return numerator, denominator * a


def _one_side(a: Array, log_x: Array, lower: bool, shift: Array | float = 0.0) -> Array:
    """x^shift times γ(a, x) or Γ(a, x), for 0 < a ≤ 20: the series below the integrand's bulk, else the fraction."""
    x = jnp.exp(log_x)
    split = jnp.maximum(a + 1, 4.0)
    small = x < split
    series = _kummer_series(a, jnp.where(small, x, split), terms_for(x, 32, 18))
    fraction = _legendre_fraction(a, jnp.where(small, split, x), terms_for(x, 13, 7))
    ratio = _quotient(jnp.where(small, series[0], fraction[0]), jnp.where(small, series[1], fraction[1]))
    part = jnp.exp((a + shift) * log_x - x) * ratio
    return jnp.where(small == lower, part, gamma(a) * (1 if lower else jnp.exp(shift * log_x)) - part)


def clipped_gamma(a: Array, shift: Array, log_x: Array) -> Array:
    return _one_side(a + shift, log_x, lower=True) + _one_side(a, log_x, lower=False, shift=shift)


def clipped_gamma_slope(a: Array, shift: Array, log_x: Array) -> Array:
    return shift * _one_side(a, log_x, lower=False, shift=shift)


_LOG_SPLIT = math.log(2.0)


def _near_zero(a: Array, log_low: Array, log_high: Array) -> Array:
    """∫ t^(a−1) e^−t dt between limits up to 2, term by term. The term with a + n ≈ 0 has a form of its own."""
    low, high = jnp.exp(log_low), jnp.exp(log_high)
    pole, has_pole = jnp.maximum(jnp.round(-a), 0), a < 0.5

    def add_term(n: Array, state: State) -> State:
        at_low, at_high, denominator, weight, pole_weight = state
        is_pole = has_pole & (pole == n)
        order, term = jnp.where(is_pole, 1.0, a + n), jnp.where(is_pole, 0.0, weight) * denominator
        sums = term + order * low * at_low, term + order * high * at_high
        return *sums, denominator * order, -n * weight, jnp.where(is_pole, weight, pole_weight)

    last, zero = terms_for(low, 18, 12), jnp.zeros_like(low + high + a)
    start = zero, zero, jnp.ones_like(a), jnp.asarray(1 / math.factorial(last), a.dtype), jnp.zeros_like(a)
    at_low, at_high, denominator, _, pole_weight = count_down(add_term, last, 0, start)
    regular = jnp.exp(a * log_high) * _quotient(at_high, denominator)
    regular -= jnp.exp(a * log_low) * _quotient(at_low, denominator)

    order, width = jnp.where(has_pole, a + pole, 1.0), log_high - log_low
    flat = jnp.abs(order * width) < 0.25
    z = jnp.where(flat, -order * width, 0.0)
    taylor = count_down(lambda n, total: (1 + total[0] * z * (1 / n),), 10, 2, (jnp.ones_like(z),))[0]
    top = jnp.exp(order * log_high)
    steep = (top - jnp.exp(order * log_low)) / jnp.where(flat, 1.0, order)
    # A fused multiply-add leaves a residue where equal terms should cancel, so an empty interval is set to 0.
    return jnp.where(width > 0, regular + pole_weight * jnp.where(flat, top * width * taylor, steep), 0)


def _tail(a: Array, log_x: Array) -> Array:
    log_x = jnp.where(log_x > _LOG_SPLIT, log_x, _LOG_SPLIT)
    x = jnp.exp(log_x)
    return jnp.exp(a * log_x - x) * _quotient(*_legendre_fraction(a, x, terms_for(x, 26, 9)))


def _below_split(log_x: Array) -> Array:
    return jnp.where(log_x > _LOG_SPLIT, _LOG_SPLIT, log_x)


def gamma_between(a: Array, log_low: Array, log_high: Array) -> Array:
    far = jnp.where(log_high > jnp.maximum(log_low, _LOG_SPLIT), _tail(a, log_low) - _tail(a, log_high), 0)
    return _near_zero(a, _below_split(log_low), _below_split(log_high)) + far


def gamma_beyond(a: Array, log_x: Array) -> Array:
    return _near_zero(a, _below_split(log_x), jnp.full_like(log_x, _LOG_SPLIT)) + _tail(a, log_x)

"""Special functions: fixed length, and smooth in every argument.

JAX's own incomplete gamma has no negative orders and no second derivative in the order, and its `hyp2f1` is wrong
for z ≤ −1. Arguments are logarithms, since limits such as the power cap's lie far outside floating-point range.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.numerics.elementwise import kernel

LOG_ZERO = -1e15  # stands for log 0; finite, so that no derivative meets 0·∞
LOG_INFINITY = math.log(200.0)  # t^a·e^−t is nil beyond it for every order in use
_WORTH_UNROLLING = 128  # elements


def _terms(like: Array, double: int, single: int) -> int:
    return double if like.dtype == jnp.float64 else single


@jax.custom_jvp
def _quotient(numerator: Array, denominator: Array) -> Array:
    """A ratio of two large sums. JAX's own derivative multiplies them, which overflows float32."""
    return numerator / denominator


@_quotient.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value = _quotient(*primals)
    return value, _quotient(tangents[0] - value * tangents[1], primals[1])


def gamma(a: Array) -> Array:
    """Γ(a) for a > 0, by Stirling's series at a + 8. Cheaper than `lgamma`, whose reflection branch is never needed."""
    z = a + 8
    w = 1 / (z * z)
    correction = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188 - w * 691 / 360360))))) / z
    rising = math.prod((a + n for n in range(1, 8)), start=a)
    return jnp.exp((z - 0.5) * jnp.log(z) - z + correction) * (math.sqrt(2 * math.pi) / rising)


def _count_down(step: Callable[[Array, Any], Any], first: int, last: int, start: tuple[Array, ...]) -> Any:
    """Apply `step(n, state)` for n = first, first − 1, …, last. Unrolled, it runs faster and compiles slower."""
    dtype, unroll = start[0].dtype, start[0].size >= _WORTH_UNROLLING
    return jax.lax.fori_loop(
        0, first - last + 1, lambda i, state: step((first - i).astype(dtype), state), start, unroll=unroll
    )


def _legendre_fraction(a: Array, x: Array, terms: int) -> tuple[Array, Array]:
    """Numerator and denominator of Γ(a, x)·e^x·x^−a, summed from the far end without dividing."""
    shifted = x - a

    def level(n: Array, below: tuple[Array, Array]) -> tuple[Array, Array]:
        return below[1], (shifted + (2 * n - 1)) * below[1] + (a - n) * n * below[0]

    return _count_down(level, terms, 1, (jnp.ones_like(shifted), shifted + (2 * terms + 1)))


def _kummer_series(a: Array, x: Array, terms: int) -> tuple[Array, Array]:
    """Numerator and denominator of γ(a, x)·e^x·x^−a = Σ xⁿ / (a (a+1) … (a+n))."""

    def level(n: Array, below: tuple[Array, Array]) -> tuple[Array, Array]:
        denominator = below[1] * (a + n)
        return denominator + x * below[0], denominator

    numerator, denominator = _count_down(level, terms, 1, (jnp.ones_like(x), jnp.ones_like(a)))
    return numerator, denominator * a


def _one_side(a: Array, log_x: Array, lower: bool, shift: Array | float = 0.0) -> Array:
    """x^shift times γ(a, x) or Γ(a, x), for 0 < a ≤ 20: the series below the integrand's bulk, else the fraction."""
    x = jnp.exp(log_x)
    split = jnp.maximum(a + 1, 4.0)
    small = x < split
    series = _kummer_series(a, jnp.where(small, x, split), _terms(x, 32, 18))
    fraction = _legendre_fraction(a, jnp.where(small, split, x), _terms(x, 13, 7))
    ratio = _quotient(jnp.where(small, series[0], fraction[0]), jnp.where(small, series[1], fraction[1]))
    part = jnp.exp((a + shift) * log_x - x) * ratio
    return jnp.where(small == lower, part, gamma(a) * (1 if lower else jnp.exp(shift * log_x)) - part)


def _clipped_gamma(a: Array, shift: Array, log_x: Array) -> Array:
    """∫ min(t, x)^shift · t^(a−1) e^−t dt = γ(a + shift, x) + x^shift·Γ(a, x), for both orders in (0, 20]."""
    return _one_side(a + shift, log_x, lower=True) + _one_side(a, log_x, lower=False, shift=shift)


def _clipped_gamma_slope(a: Array, shift: Array, log_x: Array) -> Array:
    return shift * _one_side(a, log_x, lower=False, shift=shift)


_LOG_SPLIT = math.log(2.0)


def _near_zero(a: Array, log_low: Array, log_high: Array) -> Array:
    """∫ t^(a−1) e^−t dt between limits up to 2, term by term. The term with a + n ≈ 0 has a form of its own."""
    low, high = jnp.exp(log_low), jnp.exp(log_high)
    pole, has_pole = jnp.maximum(jnp.round(-a), 0), a < 0.5

    def add_term(n: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        at_low, at_high, denominator, weight, pole_weight = state
        is_pole = has_pole & (pole == n)
        order, term = jnp.where(is_pole, 1.0, a + n), jnp.where(is_pole, 0.0, weight) * denominator
        sums = term + order * low * at_low, term + order * high * at_high
        return *sums, denominator * order, -n * weight, jnp.where(is_pole, weight, pole_weight)

    last, zero = _terms(low, 18, 12), jnp.zeros_like(low + high + a)
    start = zero, zero, jnp.ones_like(a), jnp.asarray(1 / math.factorial(last), a.dtype), jnp.zeros_like(a)
    at_low, at_high, denominator, _, pole_weight = _count_down(add_term, last, 0, start)
    regular = jnp.exp(a * log_high) * _quotient(at_high, denominator)
    regular -= jnp.exp(a * log_low) * _quotient(at_low, denominator)

    order, width = jnp.where(has_pole, a + pole, 1.0), log_high - log_low
    flat = jnp.abs(order * width) < 0.25
    z = jnp.where(flat, -order * width, 0.0)
    taylor = _count_down(lambda n, total: (1 + total[0] * z * (1 / n),), 10, 2, (jnp.ones_like(z),))[0]
    top = jnp.exp(order * log_high)
    steep = (top - jnp.exp(order * log_low)) / jnp.where(flat, 1.0, order)
    # A fused multiply-add leaves a residue where equal terms should cancel, so an empty interval is set to 0.
    return jnp.where(width > 0, regular + pole_weight * jnp.where(flat, top * width * taylor, steep), 0)


def _tail(a: Array, log_x: Array) -> Array:
    log_x = jnp.where(log_x > _LOG_SPLIT, log_x, _LOG_SPLIT)
    x = jnp.exp(log_x)
    return jnp.exp(a * log_x - x) * _quotient(*_legendre_fraction(a, x, _terms(x, 26, 9)))


def _below_split(log_x: Array) -> Array:
    return jnp.where(log_x > _LOG_SPLIT, _LOG_SPLIT, log_x)


def _gamma_between(a: Array, log_low: Array, log_high: Array) -> Array:
    """∫ t^(a−1) e^−t dt from low to high for −10 ≤ a ≤ 3, the orders 0, −1, −2, … included."""
    far = jnp.where(log_high > jnp.maximum(log_low, _LOG_SPLIT), _tail(a, log_low) - _tail(a, log_high), 0)
    return _near_zero(a, _below_split(log_low), _below_split(log_high)) + far


def _gamma_beyond(a: Array, log_x: Array) -> Array:
    """Γ(a, x) for −10 ≤ a ≤ 3, the orders 0, −1, −2, … included."""
    return _near_zero(a, _below_split(log_x), jnp.full_like(log_x, _LOG_SPLIT)) + _tail(a, log_x)


def _integrand(a: Array, log_t: Array) -> Array:
    return jnp.exp(a * log_t - jnp.exp(log_t))


clipped_gamma = kernel(_clipped_gamma, {2: kernel(_clipped_gamma_slope)})
gamma_beyond = kernel(_gamma_beyond, {1: lambda a, x: -_integrand(a, x)})
gamma_between = kernel(
    _gamma_between, {1: lambda a, low, _: -_integrand(a, low), 2: lambda a, _, high: _integrand(a, high)}
)


def _beta_level(p: Array, q: Array, w: Array, m: Array, below: Array) -> Array:
    """Two levels of the continued fraction of w^p (1−w)^q / (p·B(w; p, q))."""
    even = 1 + (m + 1) * (q - m - 1) * w / ((p + 2 * m + 1) * (p + 2 * m + 2) * below)
    return 1 - (p + m) * (p + q + m) * w / ((p + 2 * m) * (p + 2 * m + 1) * even)


@kernel
def regularised_beta(p: Array, q: Array, w: Array) -> Array:
    """I(w; p, q) for 0 < w < 1. Unlike `jax.scipy.special.betainc`, it has derivatives in p and q."""
    direct = w < (p + 1) / (p + q + 2)
    p, q, w = jnp.where(direct, p, q), jnp.where(direct, q, p), jnp.where(direct, w, 1 - w)
    fraction = jax.lax.fori_loop(
        0, 200, lambda i, f: _beta_level(p, q, w, (199 - i).astype(w.dtype), f), jnp.ones_like(w)
    )
    log_complete = jax.lax.lgamma(p) + jax.lax.lgamma(q) - jax.lax.lgamma(p + q)
    part = jnp.exp(p * jnp.log(w) + q * jnp.log1p(-w) - log_complete) / (p * fraction)
    return jnp.where(direct, part, 1 - part)


def _edge_term(log_theta: Array, order: Array) -> Array:
    """(1 − (1+θ)^−b) / b, and its limit ln(1+θ) at b = 0."""
    log_sum = jax.nn.softplus(log_theta)
    return jnp.where(order > 0, -jnp.expm1(-order * log_sum) / jnp.where(order > 0, order, 1.0), log_sum)


def _interference_integral(log_theta: Array, delta: Array, order: Array) -> Array:
    """∫₁^∞ (1 − (1 + θ·u^(−1/δ))^−b) du / b, for 0 < δ < 1 and an order 0 ≤ b ≤ 8.

    The log-Laplace transform of Rayleigh-faded Poisson interferers outside a disc, per interferer that the disc
    would hold. At b = 1 it is δθ/(1−δ)·₂F₁(1, 1−δ; 2−δ; −θ); at b = 0 the integrand is ln(1 + θ·u^(−1/δ)).
    By parts it equals θ^δ·B(θ/(1+θ); 1−δ, b+δ) − (1 − (1+θ)^−b)/b.
    """
    p, q = 1 - delta, order + delta
    direct = log_theta < jnp.log((p + 1) / (q + 1))
    first, second = jnp.where(direct, p, q), jnp.where(direct, q, p)
    odds = jnp.exp(jnp.where(direct, log_theta, -log_theta))
    w = odds / (1 + odds)
    levels = _terms(w, 8, 5)
    (fraction,) = _count_down(lambda m, f: (_beta_level(first, second, w, m, f[0]),), levels, 0, (jnp.ones_like(w),))
    part = jnp.exp(log_theta - (1 + order) * jax.nn.softplus(log_theta)) / (first * fraction)
    complete = jnp.exp(delta * log_theta) * (gamma(p) * gamma(q) / gamma(p + q))
    return jnp.where(direct, part, complete - part) - _edge_term(log_theta, order)


def _interference_slope(log_theta: Array, delta: Array, order: Array) -> Array:
    return delta * (interference_integral(log_theta, delta, order) + _edge_term(log_theta, order))


interference_integral = kernel(_interference_integral, {0: _interference_slope})

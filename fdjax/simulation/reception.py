"""What a probe user's receiver hears, in either geometry, and its coverage given that."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.simulation import randomness
from fdjax.simulation.radio import Radio
from fdjax.simulation.shape import RATE_NODES, Shape

_LOWEST_LOG_SINR = -14.0


class Thresholds(NamedTuple):
    """Linear thresholds: the target, then the curve's, then the nodes of the rate integral."""

    dl: Array
    ul: Array
    rate_weights: Array


def thresholds(shape: Shape, radio: Radio, word: Array) -> Thresholds:
    """The rate is ∫ coverage(τ) dτ/(1+τ). A randomly shifted grid in log τ estimates it without bias."""
    span = 15 * radio.bs_ue.power - _LOWEST_LOG_SINR
    log_nodes = _LOWEST_LOG_SINR + span * randomness.stratified(word, RATE_NODES)
    more = [radio.curve] * shape.wants("curve") + [jnp.exp(log_nodes)] * shape.wants("rate")
    dl, ul = (jnp.concatenate([target[None], *more]) for target in (radio.dl_target, radio.ul_target))
    return Thresholds(dl, ul, jax.nn.sigmoid(log_nodes) * span / RATE_NODES)


class Field(NamedTuple):
    """Sums over one kind of interferer of x, its mean received power over the mean signal. Unwanted ones are None."""

    product: Any  # Π (1 + τx), [threshold, probe]
    faded: Any  # Σ x·fading
    log_sum: Any  # Σ ln(1 + τx) at the target
    mean: Any  # Σ x, far field included; or an unbiased estimate of it
    far: Any = None  # E Σ x beyond reach
    far_size: Any = None  # E Σ x² / E Σ x beyond reach

    def add(self, x: Array, taus: Array, fading_word: Array) -> "Field":
        return self._replace(
            product=None if self.product is None else self.product * (1 + taus[:, None] * x[None, :]),
            faded=None if self.faded is None else self.faded + x * randomness.exponential(fading_word),
            log_sum=None if self.log_sum is None else self.log_sum + jnp.log1p(taus[0] * x),
            mean=None if self.mean is None else self.mean + x,
        )

    def beyond(self, far: Array, far_size: Array) -> "Field":
        return self._replace(mean=None if self.mean is None else self.mean + far, far=far, far_size=far_size)

    def far_exponent(self, taus: Array, second_order: float = 1.0) -> Array:
        """Σ τx/(1 + τx) beyond reach, to second order; with 1/2, Σ ln(1 + τx)."""
        return self.far[None, :] / (1 / taus[:, None] + second_order * self.far_size[None, :])


def silence(shape: Shape, taus: Array, probes: int) -> Field:
    zero = jnp.zeros(probes)
    return Field(
        product=None if shape.sampled_fading else jnp.ones((len(taus), probes)),
        faded=zero if shape.sampled_fading else None,
        log_sum=zero if shape.wants("log_coverage") else None,
        mean=zero if shape.wants("cost", "interference") else None,
    )


class Reception(NamedTuple):
    """One direction of the probes' links. Disturbances are relative to the mean signal."""

    tier: Array
    distance: Array
    inverse_signal: Array
    from_bs: Field
    from_ue: Field
    self_interference: Array
    fading_m: Array
    noise: Array

    def fields(self, suffered: tuple[str, ...]) -> list[Field]:
        return [getattr(self, name[3:]) for name in suffered if "from" in name]

    def _own_exponent(self, taus: Array, suffered: tuple[str, ...]) -> Array:
        exponent = taus[:, None] * self.noise[None, :]
        if any(name.endswith("self") for name in suffered):
            m = self.fading_m[None, :]
            exponent += m * jnp.log1p(taus[:, None] * self.self_interference[None, :] / m)
        return exponent

    def coverage(self, taus: Array, suffered: tuple[str, ...]) -> Array:
        """[threshold, probe]: P(SINR > τ) given all positions, with the fading averaged in closed form."""
        fields = self.fields(suffered)
        covered = jnp.exp(-sum((field.far_exponent(taus) for field in fields), self._own_exponent(taus, suffered)))
        for field in fields:
            covered /= field.product
        return covered

    def log_coverage(self, taus: Array, suffered: tuple[str, ...]) -> Array:
        terms = (field.log_sum + field.far_exponent(taus[:1], 0.5)[0] for field in self.fields(suffered))
        return -sum(terms, self._own_exponent(taus[:1], suffered)[0])

    def sampled_sinr(self, key: Array, suffered: tuple[str, ...]) -> Array:
        """The SINR of (8) for one draw of every fading coefficient."""
        signal_key, self_key = jax.random.split(key)
        heard = sum((field.faded + field.far for field in self.fields(suffered)), self.noise)
        if any(name.endswith("self") for name in suffered):
            heard += self.self_interference * jax.random.gamma(self_key, self.fading_m) / self.fading_m
        return randomness.exponential(randomness.words(signal_key, len(heard))) / heard


Ratio = tuple[Array, Array]  # an estimate is the sum of the first over the sum of the second, over all drops


class Outcome(NamedTuple):
    """One drop of either geometry."""

    taus: Thresholds
    counts: Array  # which probes are typical users
    dl: Reception
    ul: Reception
    ue_power: Array
    close_pair_cost: Array | float  # the part of Σ dl_from_ue/τ over the probes that they are too few to see
    averages: dict[str, Ratio]  # over something else than the probes
    controls: Array  # zero-mean quantities that vary with the coverage
    layout: Any = None


def receptions(
    radio: Radio,
    tiers: tuple[Array, Array],
    distances: tuple[Array, Array],
    inverse_signals: tuple[Array, Array],
    ue_power: Array,
    fields: tuple[Field, Field, Field, Field],
) -> tuple[Reception, Reception]:
    """Add self-interference, (11), and noise. Each pair is (DL, UL); `fields` go from BS, from UE, DL first."""
    heard = radio.ue_leakage * ue_power, radio.bs_self[tiers[1]]
    m = jnp.full_like(ue_power, radio.ue_fading_m), radio.bs_fading_m[tiers[1]]
    dl, ul = (
        Reception(tiers[i], distances[i], s, fields[2 * i], fields[2 * i + 1], s * heard[i], m[i], s * radio.noise)
        for i, s in enumerate(inverse_signals)
    )
    return dl, ul

"""The loss of a link inside a drop.

Any law becomes a table over distance, so one compiled program serves all laws and every pair of tiers. The paper's
single power law is worked out directly, which is several times faster.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.model.fields import STATIC, table
from fdjax.simulation.propagation import Propagation
from fdjax.simulation.randomness import GOLDEN, threshold
from fdjax.simulation.shape import Values

Pair = Array | int  # a place in the tables, from `Route.pair`
LEAST_LOSS = -64.0  # leaves float32 ten decades for the powers that multiply a gain
_NO_SIGNAL = 1e3  # a loss whose gain is 0 in either precision
_EVEN_FALL = -0.05  # nearly even over the decades of distance

# The leading bits of a float32 index bins of equal relative width, at no cost of a logarithm.
_BIN_BITS = 14  # of the mantissa, within a bin: 512 bins an octave, each 0.1% of the distance at most
_FIRST_BIN, _END_BIN = (int(np.float32(2.0**octave).view(np.int32)) >> _BIN_BITS for octave in (-40, 16))
_BINS = _END_BIN - _FIRST_BIN
_RISE = 2.0**-23  # of the loss for each step within a bin: less than any real law's, and enough to leave no ties


def _bits(value: Array) -> Array:
    return jax.lax.bitcast_convert_type(value.astype(jnp.float32), jnp.int32)


def _bin_centres(first: int, end: int) -> np.ndarray:
    return ((np.arange(first, end, dtype=np.int32) << _BIN_BITS) + (1 << _BIN_BITS - 1)).view(np.float32).astype(float)


def look_up(values: Values, index: Array | int) -> Array:
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


_ONE_BIN, _HALF_WORD_BIN = (int(np.float32(value).view(np.int32)) >> _BIN_BITS for value in (1, 2**31))


@functools.cache
def _normal_tail() -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(_bin_centres(_ONE_BIN, _HALF_WORD_BIN + 1) * 2.0**-32)


@table
class PowerLinks:
    """The gain at the squared distance a is `at_one`·a^−`power`."""

    power: Values
    at_one: Values
    cut2: Values | None
    floor2: Values  # the squared distance below which the gain would overflow
    quartic: bool = dataclasses.field(metadata=STATIC)  # exponent 4 needs no logarithm

    @property
    def fall(self) -> Values:
        """The power that comes from beyond a short distance falls about as that distance to this power."""
        return 2 - 2 * self.power

    def decay(self, distance2: Array) -> Array:
        distance2 = jnp.maximum(distance2, self.floor2)
        return 1 / (distance2 * distance2) if self.quartic else jnp.exp(-self.power * jnp.log(distance2))

    def mean_gain(self, pair: Pair, distance2: Array) -> Array:
        gain = self.decay(distance2) * self.at_one
        return gain if self.cut2 is None else jnp.where(distance2 > self.cut2, gain, 0)

    def gain(self, pair: Pair, distance2: Array, word: Array) -> Array:
        return self.mean_gain(pair, distance2)

    def handicap(self, log_weight: Array) -> Array:
        return jnp.exp(log_weight / self.power)

    def score(self, pair: Pair, distance2: Array, word: Array, handicap: Array) -> Array:
        """Orders links as their weighted losses do."""
        return distance2 * handicap

    def weighted_loss(self, score: Array) -> Array:
        return self.power * jnp.log(jnp.maximum(score, self.floor2)) - jnp.log(self.at_one)


@table
class TabledLinks:
    """The arrays are flat, with the axes named."""

    thresholds: tuple[Values, ...]  # for each state but the last, [pair, bin]: a word below it is in no later state
    losses: Values  # [pair, state, bin]
    sigmas: Values | None  # [pair, state], or like `losses` if shadowing changes with distance
    normal_tail: Values | None
    mean_gains: Values  # [pair, bin]
    fall: Values

    def _place(self, distance2: Array) -> tuple[Array, Array]:
        bits = jnp.clip(_bits(distance2) - (_FIRST_BIN << _BIN_BITS), 0, (_BINS << _BIN_BITS) - 1)
        return bits >> _BIN_BITS, (bits & (1 << _BIN_BITS) - 1) - (1 << _BIN_BITS - 1)

    def loss(self, pair: Pair, distance2: Array, word: Array) -> Array:
        place, within = self._place(distance2)
        row = pair * (len(self.thresholds) + 1)
        for below in self.thresholds:
            row += word * GOLDEN >= look_up(below, pair * _BINS + place)
        loss = look_up(self.losses, row * _BINS + place) + within.astype(float) * _RISE
        if self.sigmas is None or self.normal_tail is None:
            return loss
        tail = jnp.minimum(word, ~word).astype(jnp.int32) | 1
        normal = look_up(self.normal_tail, (_bits(tail) >> _BIN_BITS) - _ONE_BIN)
        sigma = look_up(self.sigmas, row * _BINS + place if self.sigmas.shape == self.losses.shape else row)
        return loss + sigma * jnp.where(word >> 31, -normal, normal)

    def mean_gain(self, pair: Pair, distance2: Array) -> Array:
        return look_up(self.mean_gains, pair * _BINS + self._place(distance2)[0])

    def gain(self, pair: Pair, distance2: Array, word: Array) -> Array:
        return jnp.exp(-self.loss(pair, distance2, word))

    def handicap(self, log_weight: Array) -> Array:
        return log_weight

    def score(self, pair: Pair, distance2: Array, word: Array, handicap: Array) -> Array:
        return self.loss(pair, distance2, word) + handicap

    def weighted_loss(self, score: Array) -> Array:
        return score


Links = PowerLinks | TabledLinks


def _power_links(pairs: Sequence[Propagation], serves: bool) -> PowerLinks | None:
    """If all the pairs have one power law, and nothing else."""
    laws = set()
    for one in pairs:
        if one.coupling.power_law is None or one.coupling.max_distance_m is not None:
            return None
        _, loss, sigma = one.states(np.ones(1))
        laws.add((float(one.coupling.power_law[0]) / 2, loss.item(), sigma.item(), None if serves else one.cuts2[0]))
    (power, loss_at_one, shadowing, cut2), *others = laws
    if others or shadowing:
        return None
    cut = None if cut2 is None else np.array(cut2)
    return PowerLinks(np.array(power), np.exp(-loss_at_one), cut, np.exp(LEAST_LOSS / power), power == 2)


def _tabled_links(pairs: Sequence[Propagation], serves: bool) -> TabledLinks:
    distance2 = _bin_centres(_FIRST_BIN, _END_BIN)
    laws = [one.states(distance2) for one in pairs]
    laws = [law._replace(loss=np.clip(law.loss, LEAST_LOSS, _NO_SIGNAL)) for law in laws]
    if not serves:
        laws = [
            law._replace(loss=np.where(one.carries(distance2), law.loss, _NO_SIGNAL))
            for law, one in zip(laws, pairs, strict=True)
        ]
    most = max(len(law.loss) for law in laws)

    def padded(parts: list[np.ndarray]) -> np.ndarray:
        return np.array([np.pad(part, ((0, most - len(part)), (0, 0)), "edge") for part in parts])

    below = threshold(padded([law.probability.cumsum(0) for law in laws]))
    sigmas = padded([law.sigma for law in laws])
    # A BS close to a user mostly serves it, so what it adds as an interferer is not that of the closest links.
    fall = _EVEN_FALL if serves else np.clip(2 - pairs[0].exponent_at(pairs[0].cuts2[0]), -8, _EVEN_FALL)
    return TabledLinks(
        thresholds=tuple(below[:, state].ravel() for state in range(most - 1)),
        losses=padded([law.loss for law in laws]).ravel(),
        sigmas=(sigmas if np.ptp(sigmas, axis=-1).any() else sigmas[..., 0]).ravel() if sigmas.any() else None,
        normal_tail=_normal_tail() if sigmas.any() else None,
        mean_gains=np.ravel([law.mean_gain() for law in laws]),
        fall=np.array(fall),
    )


def links(pairs: Sequence[Propagation], serves: bool) -> Links:
    """A link that `serves` is between a BS and a UE, and is never cut."""
    return _power_links(pairs, serves) or _tabled_links(pairs, serves)


class Lobes(NamedTuple):
    """The antenna gains that an interfering link meets. Each array is [lobe, pair]."""

    probability: Values
    below: Values  # a word below it meets no later lobe
    gain: Values

    def drawn(self, pair: Pair, word: Array) -> Array:
        gain = look_up(self.gain[-1], pair)
        for lobe in reversed(range(len(self.gain) - 1)):
            gain = jnp.where(word < look_up(self.below[lobe], pair), look_up(self.gain[lobe], pair), gain)
        return gain

    def mean(self, pair: Pair) -> Array:
        return look_up((self.probability * self.gain).sum(0), pair)

    def log_penalty(self, pair: Pair, x: Array) -> Array:
        """−ln E[1/(1 + x·gain)], in a form that is exact for small and for large x."""
        lost = kept = jnp.zeros(())
        for probability, gain in zip(self.probability, self.gain, strict=True):
            heard = x * look_up(gain, pair)
            share = look_up(probability, pair) / (1 + heard)
            lost, kept = lost + share * heard, kept + share
        return jnp.log1p(lost / kept)


def lobes(pairs: Sequence[Propagation]) -> Lobes | None:
    probability, gain = np.array([one.coupling.lobes for one in pairs], float).T
    return None if len(gain) == 1 else Lobes(probability, threshold(probability.cumsum(0)), gain)

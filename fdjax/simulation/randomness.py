"""Random numbers from raw 32-bit words, and link-by-link ones that need no storage."""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

GOLDEN = np.uint32(0x9E3779B9)  # 2³²/φ, whose multiples spread most evenly


def words(key: Array, *shape: int) -> Array:
    """Rows keep their values when the first dimension grows, which keeps random numbers common across sizes."""
    return jax.random.bits(key, shape, jnp.uint32)


def uniform(word: Array) -> Array:
    """Strictly between 0 and 1; `jax.random.uniform` can return 0."""
    return ((word >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def exponential(word: Array) -> Array:
    return -jnp.log(uniform(word))


def normal(word: Array) -> Array:
    return jax.lax.erf_inv(2 * uniform(word) - 1) * 2**0.5


def stratified(word: Array, count: int) -> Array:
    """One uniform in each of `count` equal parts of (0, 1), along a new first axis."""
    strata = jnp.arange(count, dtype=float).reshape(-1, *[1] * word.ndim)
    return jnp.minimum((strata + uniform(word)[None]) / count, 1 - 2.0**-24)


def scramble(word: Array) -> Array:
    """The 32-bit finaliser of MurmurHash3: every input bit flips each output bit half the time."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def nth_word(word: Array, number: Array | int) -> Array:
    """One of any number of independent words that `word` seeds."""
    return scramble(word + jnp.asarray(number, jnp.uint32) * GOLDEN)


def link_word(one: Array, other: Array) -> Array:
    """A word for the link between two tagged nodes: the same each time it is asked for, and from either end."""
    return scramble(one + other)


def threshold(probability: np.ndarray) -> np.ndarray:
    """A word is below this with that probability."""
    return np.clip(probability * 2.0**32, 0, 2**32 - 1).astype(np.uint32)


class Mark(enum.IntEnum):
    """What is drawn for a link and matters to its receiver alone.

    Such a word is just the sum of one from each end. The links of one receiver are then independent, which is all
    that its statistics rest on; those of different receivers are not, which the errors over whole drops allow for.
    """

    FADING = 1
    LOBE = 2
    DUPLEX = 3
    REPULSION = 4
    REACH = 5

    def of(self, tag: Array) -> Array:
        return nth_word(tag, self.value)

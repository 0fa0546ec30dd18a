"""Random numbers from raw 32-bit words, and link-by-link ones that need no storage."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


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


def link_word(one: Array, other: Array, purpose: int) -> Array:
    """A word for the link between two tagged nodes: the same each time it is asked for, and from either end."""
    return scramble(scramble(one + other) + np.uint32(purpose * 0x9E3779B9 % 2**32))


SHADOWING, FADING, REPULSION = 1, 2, 3

"""L-BFGS ascent of one start, one evaluation at a time.

The caller evaluates `trial` and reports back, so the objective appears once in the compiled program, and every start
of a vmapped batch does useful work in every round. The variables are angles: `bounded` maps them into a box, whose
faces then are ordinary stationary points. Nothing here depends on the objective's scale.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

_LBFGS = optax.scale_by_lbfgs(memory_size=8)
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.5


def bounded(angles: Array) -> Array:
    """A point of [−1, 1]ⁿ."""
    return jnp.sin(angles)


def select(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


class Ascent(NamedTuple):
    point: Array
    value: Array
    slope: Array  # the gradient over `scale`
    scale: Array
    step: Array
    memory: Any

    @property
    def trial(self) -> Array:
        return self.point + self.step

    @property
    def step_length(self) -> Array:
        return jnp.where(self.scale > 0, jnp.abs(self.step).max(), jnp.inf)


def start(point: Array) -> Ascent:
    zero = jnp.zeros_like(point)
    return Ascent(
        point, jnp.full((), -jnp.inf, point.dtype), zero, jnp.zeros((), point.dtype), zero, _LBFGS.init(point)
    )


def advance(state: Ascent, value: Array, gradient: Array) -> Ascent:
    """Take the trial point if it is better, or else shorten the step."""
    tiny, first = jnp.finfo(value.dtype).tiny, state.scale == 0
    usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    scale = jnp.where(first, jnp.where(usable, jnp.abs(gradient).max() + tiny, 1), state.scale)
    slope = gradient / scale
    better = usable & (value >= state.value + 1e-4 * scale * (state.slope * state.step).sum())

    # L-BFGS needs concavity along the last step. Without it, forget and go straight uphill, farther each time.
    concave = ((state.slope - slope) * state.step).sum() > 0
    descent, memory = _LBFGS.update(-slope, select(concave, state.memory, _LBFGS.init(slope)), state.trial)
    trusted = concave & ((descent * slope).sum() < 0)
    direction = jnp.where(trusted, -descent, slope)
    length = jnp.abs(direction).max()
    wanted = jnp.where(trusted, length, jnp.where(first, _FIRST_STEP, 2 * jnp.abs(state.step).max()))
    step = direction / (length + tiny) * jnp.minimum(wanted, _LONGEST_STEP)
    moved = Ascent(state.trial, value, slope, scale, step, memory)
    return select(better, moved, state._replace(scale=scale, step=0.3 * state.step))

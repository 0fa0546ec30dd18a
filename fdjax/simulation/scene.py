"""One drop's base stations, and the loops that visit each of them for many points at once.

The loops run over BSs with the points along the vector axis. Memory is then linear in the size of a drop, no time
goes into padding, and XLA vectorises what it would not as a reduction over a matrix of pairs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.simulation import randomness
from fdjax.simulation.layouts import Stations
from fdjax.simulation.radio import Law, Radio
from fdjax.simulation.region import INTERIOR
from fdjax.simulation.shape import BLOCK, LawShape, Shape
from fdjax.simulation.window import Points, Window

State = TypeVar("State")
DROP_AXES = GROUPS_AXIS, GROUP_AXIS = "groups", "group"  # the names of the two vmapped axes around a drop
_NEVER_CHOSEN = 1e30


def in_any_drop(condition: Array) -> Array:
    """A loop condition shared by the batch, which spares the loop a per-drop select of all its state."""
    return jax.lax.pmax(condition.astype(jnp.int32), DROP_AXES) > 0


def shadowed(distance2: Array, law: Law, shape: LawShape, one: Points, other: Points) -> Array:
    """The squared distance at which an unshadowed link would have this link's loss."""
    if not shape.shadowed:
        return distance2
    word = randomness.link_word(one.tag, other.tag, randomness.SHADOWING)
    return distance2 * jnp.exp(randomness.normal(word) * (law.sigma / law.power))


def decay(distance2: Array, law: Law, shape: LawShape) -> Array:
    distance2 = jnp.maximum(distance2, law.floor2)
    return 1 / (distance2 * distance2) if shape.quartic else jnp.exp(-law.power * jnp.log(distance2))


class Scene(NamedTuple):
    shape: Shape
    radio: Radio
    window: Window
    stations: Stations
    tile: Array

    def over_blocks(self, step: Callable[[Array, State], State], state: State) -> State:
        """Fold `step(index of a block's first BS, state)`. Padding must leave the state unchanged."""
        blocks = jax.lax.pmax((self.stations.number + BLOCK - 1) // BLOCK, DROP_AXES)
        return jax.lax.fori_loop(jnp.int32(0), blocks, lambda block, state: step(block * BLOCK, state), state)

    def over_stations(self, step: Callable[[Array, Any, State], State], state: State, columns: Any) -> State:
        """Fold `step(index, that BS's entry of each array in columns, state)` over the BSs."""
        return self.over_blocks(lambda first, state: _unrolled(step, first, state, columns), state)

    def weights(self, direction: str) -> Array:
        per_tier = getattr(self.radio, f"{direction}_weight")
        return jnp.where(self.stations.real, per_tier[self.stations.tier], _NEVER_CHOSEN)

    def loss_distance2(self, user: Points, station: Points) -> Array:
        return shadowed(self.window.distance2(user, station), self.radio.bs_ue, self.shape.bs_ue, user, station)

    def serving(self, users: Points, direction: str) -> Array:
        """(1) and (2): the index of the BS with the least weighted path loss."""
        columns = self.stations.at, self.weights(direction)
        integer = jnp.int64 if columns[1].dtype == jnp.float64 else jnp.int32

        # Positive floats order like their bits, so one integer minimum also carries the place within a block.
        def least(index: Array, station: tuple[Points, Array], best: Array) -> Array:
            score = jax.lax.bitcast_convert_type(self.loss_distance2(users, station[0]) * station[1], integer)
            return jnp.minimum(best, (score & -BLOCK) | (index & (BLOCK - 1)))

        def block(first: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            best = _unrolled(least, first, state[0], columns)
            return best, jnp.where(best < state[0], first, state[1])

        start = jnp.full(users.x.shape, jnp.iinfo(integer).max, integer), jnp.zeros_like(users.x)
        best, first = self.over_blocks(block, start)
        return first + (best & (BLOCK - 1)).astype(jnp.int32)

    def in_zone(self, where: Points, margin: Array | float = 0.0) -> Array:
        if self.shape.wraps:
            return jnp.ones(where.x.shape, bool)
        offset = jnp.maximum(jnp.abs(self.window.length(where.x)), jnp.abs(self.window.length(where.y)))
        return offset < self.window.zone / 2 + margin

    def counts(self, where: Points) -> Array:
        """Whether a node here is typical, and so enters the averages."""
        if self.window.terrain is None:
            return self.in_zone(where)
        return self.in_zone(where) & (self.window.terrain.ground[self.window.pixel_of(where, self.tile)] == INTERIOR)


def _unrolled(step: Callable[[Array, Any, State], State], first: Array, state: State, columns: Any) -> State:
    block = jax.tree.map(
        lambda column: jax.lax.dynamic_slice_in_dim(column, first, BLOCK, allow_negative_indices=False), columns
    )
    places = jnp.arange(BLOCK, dtype=jnp.int32)
    return jax.lax.scan(
        lambda state, row: (step(first + row[0], row[1], state), None), state, (places, block), unroll=True
    )[0]

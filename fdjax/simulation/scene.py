"""One drop's base stations, and the loop that visits them for many points at once.

The loop runs over blocks of BSs with the points along the vector axis. Memory is then linear in the size of a drop, no
time goes into padding, and XLA vectorises what it would not as a reduction over a matrix of pairs.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.model.tables import Direction
from fdjax.simulation.layouts import Stations
from fdjax.simulation.radio import Radio
from fdjax.simulation.randomness import link_word, uniform
from fdjax.simulation.region import INTERIOR
from fdjax.simulation.shape import BLOCK, Shape
from fdjax.simulation.window import Points, Window

State = TypeVar("State")
Columns = TypeVar("Columns")
DROP_AXES = GROUPS_AXIS, GROUP_AXIS = "groups", "group"  # the names of the two vmapped axes around a drop
_NEVER_CHOSEN = 1e30
_TIE_BREAK = 1e-3  # of the squared distance: far above rounding, and a hundredth of a dB


def in_any_drop(condition: Array) -> Array:
    """A loop condition shared by the batch, which spares the loop a per-drop select of all its state."""
    return jax.lax.pmax(condition.astype(jnp.int32), DROP_AXES) > 0


def over_block(combine: Callable[[Array, Array], Array], start: Array, values: Array) -> Array:
    """Fold the axis of a block's BSs, the last but one, into `start`. Written out, it vectorises."""
    return functools.reduce(combine, jnp.unstack(values, axis=-2), start)


def _same_order(bits: Array) -> Array:
    """From the bits of floats to integers of the same order, and back."""
    return bits ^ ((bits >> (8 * bits.dtype.itemsize - 1)) & jnp.iinfo(bits.dtype).max)


class Served(NamedTuple):
    """The BS that each point joins, and the loss of that link."""

    station: Array
    tier: Array
    loss: Array
    weighted_loss: Array


class Scene(NamedTuple):
    shape: Shape
    radio: Radio
    window: Window
    stations: Stations
    tile: Array

    def fold(self, step: Callable[[Array, Columns, State], State], state: State, columns: Columns) -> State:
        """Fold `step(indices, columns, state)` over blocks of BSs. Padding must leave the state unchanged.

        Each array in `columns` has the BSs on its last axis, and reaches `step` as [..., BLOCK, 1].
        """

        def block(number: Array, state: State) -> State:
            def part(column: Array) -> Array:
                return jax.lax.dynamic_slice_in_dim(column, first, BLOCK, -1, allow_negative_indices=False)[..., None]

            first = number * BLOCK
            return step(first + jnp.arange(BLOCK, dtype=jnp.int32)[:, None], jax.tree.map(part, columns), state)

        blocks = jax.lax.pmax((self.stations.number + BLOCK - 1) // BLOCK, DROP_AXES)
        return jax.lax.fori_loop(jnp.int32(0), blocks, block, state)

    def log_weights(self, direction: Direction) -> Array:
        """One for each BS."""
        return jnp.asarray(self.radio.side(direction).log_weight)[self.stations.tier]

    def serving(self, users: Points, directions: Sequence[Direction], without: Array | None = None) -> list[Served]:
        """(1) and (2): in each direction, the BS with the least weighted loss, other than a point's `without`."""
        links, stations = self.radio.links["bs_ue"], self.stations
        weights = jnp.stack([self.log_weights(direction) for direction in directions])
        integer = jnp.int64 if weights.dtype == jnp.float64 else jnp.int32
        worst = jnp.full((len(directions), len(users.x)), jnp.iinfo(integer).max, integer)

        # One integer minimum also carries the place within a block. The block is noted a step later, from two stored
        # minima: a second copy of the score could round otherwise, and pair one block with another's place.
        def least(index: Array, block: tuple[Points, Array, Array], state: tuple[Array, ...]) -> tuple[Array, ...]:
            (at, tier, handicap), (best, before, first, last_first) = block, state
            distance2, word = self.window.distance2(users, at), link_word(users.tag, at.tag)
            if self.window.terrain is not None:  # BSs that share a mast and a weight share its users evenly
                distance2 *= 1 + _TIE_BREAK * (uniform(users.tag + at.tag) - 0.5)
            score = _same_order(jax.lax.bitcast_convert_type(links.score(tier, distance2, word, handicap), integer))
            score = (score & -BLOCK) | (index & (BLOCK - 1))
            if without is not None:
                score = jnp.where(index == without, jnp.iinfo(integer).max, score)
            return over_block(jnp.minimum, best, score), best, jnp.where(best < before, last_first, first), index[0, 0]

        columns = stations.at, stations.tier, jnp.where(stations.real, links.handicap(weights), _NEVER_CHOSEN)
        start: tuple[Array, ...] = worst, worst, jnp.zeros(worst.shape, jnp.int32), jnp.int32(0)
        best, before, first, last_first = self.fold(least, start, columns)
        station = jnp.where(best < before, last_first, first) + (best & (BLOCK - 1)).astype(jnp.int32)
        weighted = links.weighted_loss(jax.lax.bitcast_convert_type(_same_order(best), weights.dtype))
        return [
            Served(index, stations.tier[index], loss - weight[index], loss)
            for index, loss, weight in zip(station, weighted, weights, strict=True)
        ]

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

    def by_tier(self, values: Array) -> Array:
        """Sum the last axis, of BSs, within each tier."""
        own = self.stations.tier == jnp.arange(len(self.shape.tiers))[:, None]
        return jnp.where(own, values[..., None, :], 0).sum(-1, dtype=float)

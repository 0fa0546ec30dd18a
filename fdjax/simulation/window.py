"""The square that one drop simulates.

Positions are int32 fractions of the side, so that subtraction wraps around for free and resolves a micrometre.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fdjax.simulation.randomness import scramble
from fdjax.simulation.region import EMPTY
from fdjax.simulation.shape import Values


class Points(NamedTuple):
    x: Array
    y: Array
    tag: Array  # seeds the state, shadowing and fading of this node's links

    def take(self, index: Array) -> "Points":
        return Points(self.x[index], self.y[index], self.tag[index])


def points(x: Array, y: Array, salt: Array | int = 0) -> Points:
    """Points at 32-bit coordinates. Those that stay put, or share a spot, each need a `salt` of their own."""
    tag = scramble(scramble(x.astype(jnp.uint32) + salt) + y.astype(jnp.uint32))
    return Points(x.astype(jnp.int32), y.astype(jnp.int32), tag)


class FarField(NamedTuple):
    """The links of one route beyond reach: [source tier, class, receiver tier], with one receiver if all are alike."""

    gain: Values  # its integral over the plane
    size: Values  # the integral of gain² over that of gain
    relative: Values | None = (
        None  # [source tier, receiver tier, x, y]: the gain from listed sites over an even spread's
    )


class OwnLinks(NamedTuple):
    """[tier, link]: equally likely links from a BS to a candidate for its active UE."""

    distance: Values
    loss: Values
    horizon: Values  # how densely they cover the plane there, and so for how long a stream of users is watched


class CountLaw(NamedTuple):
    """A Poisson law, as 32-bit thresholds from its `least` likely value on."""

    least: Values
    thresholds: Values

    def drawn(self, word: Array) -> Array:
        return (word > self.thresholds).sum(dtype=jnp.int32) + self.least


class Terrain(NamedTuple):
    """A site list, cut into one window for each tile of its interior."""

    centres: Values  # [tile, 2], from the raster's corner
    listed: list[Values | None]  # for each tier, [tile, site, 2] coordinates
    counts: Values  # [tile, tier]
    ground: Values
    pixel: float


class Window(NamedTuple):
    side: float
    zone: float  # the side of the central square in which users are probed
    reach2: float  # interferers within this squared distance count one by one
    counts: list[CountLaw]  # of each tier's BSs, or its clusters
    scatter: Values  # for each tier, the standard deviation of a lattice's jitter or a cluster's spread
    cluster_size: Values
    mean_users: float
    users: CountLaw | OwnLinks  # the second in a saturated network
    far: tuple[FarField, ...]  # by route
    terrain: Terrain | None

    def length(self, coordinate: Array) -> Array:
        return coordinate.astype(float) * (self.side * 2.0**-32)

    def coordinate(self, length: Array) -> Array:
        turns = length / self.side
        return jnp.clip((turns - jnp.round(turns)) * 2.0**32, -(2.0**31), 2.0**31 - 128).astype(jnp.int32)

    def distance2(self, one: Points, other: Points) -> Array:
        dx, dy = (one.x - other.x).astype(float), (one.y - other.y).astype(float)
        return (dx * dx + dy * dy) * (self.side * 2.0**-32) ** 2

    def moved(self, origin: Points, dx: Array, dy: Array) -> Points:
        return points(origin.x + self.coordinate(dx), origin.y + self.coordinate(dy))

    def pixel_of(self, where: Points, tile: Array) -> tuple[Array, ...]:
        assert self.terrain is not None
        terrain = self.terrain
        return tuple(
            jnp.clip((terrain.centres[tile, axis] + self.length(part)) / terrain.pixel, 0, size - 1).astype(jnp.int32)
            for axis, (part, size) in enumerate(zip(where[:2], terrain.ground.shape, strict=True))
        )

    def inhabited(self, where: Points, tile: Array) -> Array | bool:
        """Whether users and random BSs may stand here: everywhere but on the empty ground between real sites."""
        return self.terrain is None or self.terrain.ground[self.pixel_of(where, tile)] != EMPTY


def explicit_share(distance2: Values, reach2: float, wraps: bool) -> Values:
    """The chance that an interferer counts one by one. A lattice would ring at a sharp edge, so there it fades out."""
    return distance2 < reach2 if wraps else (2 - distance2 * (2 / reach2)).clip(0, 1)

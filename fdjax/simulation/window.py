"""The square that one drop simulates, and the mean field of everything beyond a receiver's reach.

Positions are int32 fractions of the side, so that subtraction wraps around for free and resolves a micrometre.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.numerics.quadrature import gauss_legendre
from fdjax.simulation.radio import Law
from fdjax.simulation.randomness import scramble


class Points(NamedTuple):
    x: Array
    y: Array
    tag: Array  # seeds the shadowing and fading of this node's links

    def take(self, index: Any) -> "Points":
        return Points(self.x[index], self.y[index], self.tag[index])


def points(x: Array, y: Array, salt: Array | int = 0) -> Points:
    """Points at 32-bit coordinates. Fixed ones need a `salt` to get new shadowing in each drop."""
    tag = scramble(scramble(x.astype(jnp.uint32) + salt) + y.astype(jnp.uint32))
    return Points(x.astype(jnp.int32), y.astype(jnp.int32), tag)


class FarField(NamedTuple):
    """∫ gain and ∫ gain² over the plane beyond reach, for a transmitter of each tier."""

    first: Any
    second: Any
    excess: Any = None  # [tier, x, y]: what listed sites add to density·first


class Terrain(NamedTuple):
    """A site list, cut into one window for each tile of its interior."""

    centres: Any  # [tile, 2], from the raster's corner
    listed: Any  # for each tier, [tile, site, 2] coordinates, or None
    counts: Any  # [tile, tier]
    ground: Any
    pixel: Any


class Window(NamedTuple):
    side: Any
    zone: Any  # the side of the central square in which users are probed
    reach2: Any  # interferers within this squared distance count one by one
    count_cdf: Any  # for each tier, the Poisson law of its count (of cluster parents), as 32-bit thresholds
    scatter: Any  # for each tier, the standard deviation of a lattice's jitter or a cluster's spread
    cluster_size: Any
    far_bs_ue: FarField
    far_bs_bs: FarField
    far_ue_ue: FarField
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


def explicit_share(distance2: Any, reach2: Any, wraps: bool, arrays: Any = jnp) -> Any:
    """How much of an interferer counts one by one. A lattice would ring at a sharp edge, so there it fades out."""
    return distance2 < reach2 if wraps else arrays.clip(2 - distance2 * (2 / reach2), 0, 1)


def far_gain(law: Law, reach2: float, wraps: bool, distance2: np.ndarray, moment: int = 1) -> np.ndarray:
    """The part of E[gain^moment] at these squared distances that the explicit interferers leave out."""
    left_out = 1.0 - explicit_share(distance2, reach2, wraps, np) ** moment
    gain = law.gain * np.maximum(distance2, reach2 / 4) ** -law.power
    return left_out * (distance2 > law.cut2) * gain**moment * np.exp((moment * law.sigma) ** 2 / 2)


def far_field(law: Law, reach2: float, wraps: bool, repulsion_rate: np.ndarray) -> FarField:
    """Integrate `far_gain` over the plane; `repulsion_rate` gives each tier's g3."""
    x, w = gauss_legendre(48)
    end = max(2 * reach2, law.cut2, 40 / repulsion_rate.min())
    edges = np.log(np.maximum([reach2 / 2, reach2, end], law.cut2))
    area = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * x).ravel()
    weight = np.pi * area * (np.diff(edges)[:, None] * w).ravel() * -np.expm1(-repulsion_rate[:, None] * area)
    beyond = np.array(end * (1 + 1e-12))

    def integral(moment: int) -> np.ndarray:
        tail = np.pi * end * far_gain(law, reach2, wraps, beyond, moment) / (moment * law.power - 1)
        return weight @ far_gain(law, reach2, wraps, area, moment) + tail

    return FarField(integral(1), integral(2))

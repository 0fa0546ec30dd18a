"""One active UE, uniform in each UL cell.

The first of a stream of uniform users to land in a cell is uniform in it. A small pool serves most cells; for the
rest, rejection sampling from a region that is proven to hold the cell finishes the job, however small the cell is.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.simulation.layouts import first_true
from fdjax.simulation.randomness import uniform, words
from fdjax.simulation.scene import Scene, in_any_drop
from fdjax.simulation.shape import BLOCK
from fdjax.simulation.window import Points, points

_WEDGES = 8
_TRIES = 8
_MAX_ROUNDS = 64


class ActiveUsers(NamedTuple):
    at: Points
    found: Array


def _offer(scene: Scene, users: ActiveUsers, candidates: Points, cell: Array) -> ActiveUsers:
    """Give each waiting cell the first candidate marked with it; a mark past the last cell is a rejection."""
    size = len(cell)
    first = jnp.full(scene.shape.capacity, size, jnp.int32).at[cell].min(jnp.arange(size, dtype=jnp.int32), mode="drop")
    new = ~users.found & (first < size)
    chosen = candidates.take(jnp.minimum(first, size - 1))
    return ActiveUsers(jax.tree.map(lambda a, b: jnp.where(new, a, b), chosen, users.at), users.found | new)


def _from_pool(key: Array, scene: Scene, users: ActiveUsers) -> ActiveUsers:
    pool = points(*words(key, scene.shape.pool, 2).T)
    return _offer(scene, users, pool, scene.serving(pool, "ul"))


def _wedge_radii(scene: Scene, cells: Array) -> Array:
    """[wedge, cell]: a radius beyond which that wedge around the cell's BS belongs to other BSs."""
    window, weights = scene.window, scene.weights("ul")
    cell = jnp.tile(cells, _WEDGES)
    own, own_weight = scene.stations.at.take(cell), weights[cell]
    angle = jnp.repeat((jnp.arange(_WEDGES) + 0.5) * (2 * math.pi / _WEDGES), len(cells))
    cos, sin = jnp.cos(angle), jnp.sin(angle)

    def tighten(index: Array, rival: tuple[Points, Array, Array], radius: Array) -> Array:
        dx, dy = window.length(rival[0].x - own.x), window.length(rival[0].y - own.y)
        ahead, aside, gap2 = dx * cos + dy * sin, jnp.abs(dx * sin - dy * cos), dx * dx + dy * dy
        toward = jnp.minimum(ahead * math.cos(math.pi / _WEDGES), ahead) - aside * math.sin(math.pi / _WEDGES)
        # Along the wedge's least favourable ray, the rival wins from gap2/(toward + root) to gap2/(toward − root).
        square = toward * toward + (own_weight * rival[1] - 1) * gap2
        root = jnp.sqrt(jnp.maximum(square, 0))
        blocks = (square > 0) & ((toward + root) * radius > gap2) & ((toward - root) * radius <= gap2)
        return jnp.where(blocks & rival[2] & (index != cell), gap2 / (toward + root), radius)

    columns = scene.stations.at, 1 / weights, scene.stations.real
    return scene.over_stations(tighten, jnp.full(cell.shape, window.side / 2**0.5), columns).reshape(_WEDGES, -1)


def _from_wedges(key: Array, scene: Scene, users: ActiveUsers) -> ActiveUsers:
    waiting, slots = scene.stations.real & ~users.found, max(scene.shape.capacity // (2 * BLOCK), 4)
    # Spare slots repeat the waiting cells, so a stubborn one gets all the tries.
    cells = first_true(waiting, slots)[jnp.arange(slots) % jnp.maximum(waiting.sum(dtype=jnp.int32), 1)]
    areas = _wedge_radii(scene, cells) ** 2
    pick, turn, depth = uniform(words(key, 3, _TRIES, slots))
    running = jnp.cumsum(areas, axis=0)
    wedge = (pick[None] * running[-1][None, None] > running[:-1, None]).sum(0)
    radius = jnp.sqrt(depth * jnp.take_along_axis(areas, wedge, axis=0)).ravel()
    angle = ((wedge + turn) * (2 * math.pi / _WEDGES)).ravel()
    dx, dy, cell = radius * jnp.cos(angle), radius * jnp.sin(angle), jnp.tile(cells, _TRIES)
    candidates = scene.window.moved(scene.stations.at.take(cell), dx, dy)
    inside = (jnp.maximum(jnp.abs(dx), jnp.abs(dy)) < scene.window.side / 2) & (scene.serving(candidates, "ul") == cell)
    return _offer(scene, users, candidates, jnp.where(inside, cell, scene.shape.capacity))


def active_users(key: Array, scene: Scene) -> ActiveUsers:
    nobody = ActiveUsers(scene.stations.at, jnp.zeros(scene.shape.capacity, bool))
    # A shadowed cell has no border to bound, so there the pools go on.
    search, first = (
        (_from_pool, nobody) if scene.shape.bs_ue.shadowed else (_from_wedges, _from_pool(key, scene, nobody))
    )

    def waiting(state: tuple[Array, ActiveUsers]) -> Array:
        return (state[0] < _MAX_ROUNDS) & in_any_drop((scene.stations.real & ~state[1].found).any())

    def one_round(state: tuple[Array, ActiveUsers]) -> tuple[Array, ActiveUsers]:
        return state[0] + 1, search(jax.random.fold_in(key, state[0]), scene, state[1])

    return jax.lax.while_loop(waiting, one_round, (jnp.int32(0), first))[1]

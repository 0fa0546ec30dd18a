"""Integrals over the plane for one link's law: nodes in distance, and the losses that they put on a grid.

Losses are natural logarithms here. A node stands for a ring of the plane in one state of the law.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike

from fdjax.model.links import Coupling
from fdjax.model.units import LOG_PER_DB
from fdjax.numerics.quadrature import gauss_legendre
from fdjax.numerics.smoothing import normal_on_grid
from fdjax.numerics.splines import product

Result = TypeVar("Result")
_SLOWEST_DECAY = 1e-4  # of the power that a ring of the plane adds, per unit of log r


def for_each(links: Sequence[Coupling], function: Callable[..., Result], *columns: Array) -> Result:
    """`function(link, *its entry of each column)`, stacked. Links of one form share one copy of the program."""
    groups: dict[object, list[int]] = {}
    for index, link in enumerate(links):
        groups.setdefault((jax.tree.structure(link), *map(np.shape, jax.tree.leaves(link))), []).append(index)
    results: dict[int, Result] = {}
    for members in groups.values():
        stacked = jax.tree.map(lambda *leaves: jnp.array(leaves, float), *(links[index] for index in members))
        together = jax.vmap(function)(stacked, *(jnp.stack([column[i] for i in members]) for column in columns))
        if len(groups) == 1:
            return together
        results |= {index: jax.tree.map(lambda leaf, at=at: leaf[at], together) for at, index in enumerate(members)}
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *(results[index] for index in range(len(links))))


class Nodes(NamedTuple):
    """Indexed [state, ring]."""

    ground_m: Array  # [ring]
    area: Array  # in m², times the state's probability
    log_loss: Array
    deviation: Array  # of the shadowing; [state, 1] unless it varies with distance

    @property
    def log_mean_gain(self) -> Array:
        return self.deviation**2 / 2 - self.log_loss


def at_distances(link: Coupling, ground_m: Array, area: Array | float = 1.0) -> Nodes:
    states = link.states(ground_m)
    deviations = jnp.broadcast_arrays(
        *(jnp.atleast_1d(0.0 if s.shadowing_db is None else s.shadowing_db) for s in states)
    )
    return Nodes(
        ground_m,
        area * jnp.stack([state.probability for state in states]),
        LOG_PER_DB * jnp.stack([state.loss_db for state in states]),
        LOG_PER_DB * jnp.stack(deviations),
    )


def rings(bounds: Array, edges_m: Sequence[ArrayLike], offset_m: ArrayLike = 0.0) -> tuple[Array, Array]:
    """Distances and areas: two Gauss nodes between neighbouring `bounds` of log(r + offset), and at each edge a bound.

    The nodes move with the edges, which gives a jump in the law its derivative.
    """
    for edge_m in edges_m:
        edge = jnp.log(jnp.maximum(edge_m + offset_m, 1e-9))
        bounds = jnp.clip(edge, jnp.concatenate([bounds[:1], bounds]), jnp.concatenate([bounds, bounds[-1:]]))
    x, w = (jnp.asarray(part, bounds.dtype) for part in gauss_legendre(2))
    width = jnp.diff(bounds)[:, None]
    shifted = jnp.exp(bounds[:-1, None] + width * x).ravel()
    ground_m = jnp.maximum(shifted - offset_m, 1e-6 * shifted)
    return ground_m, 2 * math.pi * ground_m * shifted * (width * w).ravel()


def to_infinity(link: Coupling, ground_m: Array, area: Array, end_m: Array, continues: ArrayLike = True) -> Nodes:
    """The nodes of these rings, and one more that delivers the mean power of the whole plane beyond `end_m`."""
    nodes = at_distances(link, jnp.concatenate([ground_m, jnp.stack([end_m / math.e, end_m])]))
    probability = jnp.maximum(nodes.area[:, -2:], 1e-30)
    decay = -jnp.diff(jnp.log(probability) + nodes.log_mean_gain[:, -2:]) - 2
    last = jnp.where(continues, 2 * math.pi * end_m**2 / jnp.maximum(decay, _SLOWEST_DECAY), 0)
    areas = jnp.concatenate([jnp.broadcast_to(area, (len(last), len(area))), jnp.zeros_like(last), last], 1)
    return nodes._replace(area=nodes.area * areas)


def kernel(nodes: Nodes, log_loss: Array, step: Array) -> Array:
    """[point, state, ring]: the share of each node that each point of a grid of losses takes."""
    return normal_on_grid(log_loss[:, None, None] - nodes.log_loss, nodes.deviation, step[:, None, None])


def on_grid(nodes: Nodes, log_loss: Array, step: Array, thinning: Array) -> Array:
    """[kind, point]: the area at each loss of a grid, when a ring counts by `thinning`, [kind, ring].

    Losses past the grid's end join its last point, with the area that delivers the same mean power.
    """
    area = (thinning[:, None, :] * nodes.area).reshape(len(thinning), -1)
    inside = product(area, kernel(nodes, log_loss, step).reshape(len(log_loss), -1).T)
    width = jnp.sqrt(nodes.deviation**2 + step[-1] ** 2)
    to_end = log_loss[-1] + step[-1] / 2 + nodes.deviation**2 - nodes.log_loss
    past = jax.scipy.special.erfc(to_end / (width * 2**0.5)) / 2
    relative_gain = jnp.exp(jnp.minimum(nodes.log_mean_gain + log_loss[-1], 30))
    return inside.at[:, -1].add((area * (past * relative_gain).ravel()).sum(1))

"""The losses from a Poisson tier to a user, which are a Poisson process on the line whatever the law.

Each tier gets a grid of losses. Its first `NEAR` points are evenly spaced and hold every loss at which a user can be
served, whatever the weights; the others grow apart, and hold the far interferers. So nothing here depends on weights.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.analysis import distances
from fdjax.analysis.entry import once
from fdjax.model.links import UE, Coupling, coupling
from fdjax.model.network import Network, log_crowds
from fdjax.model.units import LOG_PER_DB

NEAR, _FAR = 160, 64
_FEWEST, _MOST = 1e-10, 50.0  # BSs expected below the lowest and the highest serving loss
_MARGIN = 8  # points below the lowest loss, for the smoothing to die out
_STEPS = (0.05 * LOG_PER_DB, 4.5 * LOG_PER_DB)
_FAR_STEP = 3 * LOG_PER_DB
_PENALTY = 20.0  # rules a probe out smoothly

# Bounds of the rings, in log distance: even ones out to where 300 BSs are nearer, then widening ones for eight decades.
_NEAR_RINGS, _NEAR_COUNT = 256, 300.0
_FAR_RINGS, _RING_GROWTH, _WIDEST_RING = 104, 1.1, 0.2


class Losses(NamedTuple):
    """Indexed [tier, point]."""

    log_loss: Array
    step: Array
    expected: Array  # the BSs expected at each point
    expected_beyond_cut: Array  # of those farther than d_o

    @property
    def near(self) -> "Losses":
        return Losses(*(part[..., :NEAR] for part in self))


def serving_links(net: Network) -> list[Coupling]:
    return [coupling(net, tier, UE) for tier in range(net.tiers)]


def _span(link: distances.AnyLink, log_crowd: Array) -> tuple[Array, Array]:
    """The lowest and the highest loss at which a user is ever served, were this tier alone."""
    log_count = jnp.linspace(math.log(_FEWEST), math.log(1e4), 96)
    ring = jnp.exp(log_count) * -jnp.expm1(log_count[0] - log_count[1])
    probes = distances.at_distances(link, jnp.exp((log_count - log_crowd) / 2), ring)
    spare = jnp.log(probes.area / (_FEWEST * ring[0] / jnp.exp(log_count[0])) + 1e-30)
    lowest = probes.log_loss - probes.deviation * jnp.sqrt(2 * jnp.maximum(spare, 0)) - _PENALTY * jnp.minimum(spare, 0)
    loss = probes.log_loss.ravel()
    below = (probes.area.ravel() * jax.nn.sigmoid(10 * (loss[:, None] - loss) - 5)).sum(1)
    return lowest.min(), (loss + _PENALTY * jnp.maximum(jnp.log(_MOST / (below + 1e-30)), 0)).min()


def _grid(lowest: Array, highest: Array) -> tuple[Array, Array]:
    step = jnp.clip((highest - lowest) / (NEAR - _MARGIN), *_STEPS)
    index, widening = np.arange(NEAR + _FAR), jnp.maximum(_FAR_STEP - step, 0)
    turn = (index - NEAR - 14) / 3  # the change of step starts past the near points, and takes about twenty
    log_loss = lowest + step * (index - _MARGIN) + widening * 3 * np.logaddexp(turn, 0)
    return log_loss, step + widening / (1 + np.exp(-turn))


def ring_bounds(link: distances.AnyLink, log_crowd: Array) -> tuple[Array, Array]:
    """The bounds of a serving link's rings, and the offset that keeps them wide where the heights rule the loss."""
    unit_m = jnp.exp(-log_crowd / 2)
    offset_m = jnp.maximum(link.rise_m / 2, unit_m * _FEWEST**0.5 / 4)
    near = jnp.linspace(jnp.log(offset_m), jnp.log(offset_m + unit_m * _NEAR_COUNT**0.5), _NEAR_RINGS + 1)
    widths = jnp.minimum((near[1] - near[0]) * _RING_GROWTH ** np.arange(1, _FAR_RINGS + 1), _WIDEST_RING)
    far = near[-1] + jnp.where(np.tri(_FAR_RINGS, dtype=bool), widths, 0).sum(1)
    return jax.lax.stop_gradient((jnp.concatenate([near, far]), offset_m))


def _of_tier(link: distances.AnyLink, log_crowd: Array) -> Losses:
    log_loss, step = _grid(*_span(*jax.lax.stop_gradient((link, log_crowd))))
    bounds, offset_m = ring_bounds(link, log_crowd)
    ground_m, area = distances.rings(bounds, (*link.edges_m, link.min_distance_m), offset_m)
    nodes = distances.to_infinity(link, ground_m, area, jnp.exp(bounds[-1]))
    density = jnp.exp(log_crowd) / math.pi
    thinning = jnp.stack([jnp.ones_like(nodes.ground_m), nodes.ground_m > link.min_distance_m])
    return Losses(log_loss, step, *distances.on_grid(nodes, log_loss, step, density * thinning))


@once
def losses(net: Network) -> Losses:
    return distances.for_each(serving_links(net), _of_tier, log_crowds(net))

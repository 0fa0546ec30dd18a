"""Importance sampling of the mean interference from transmitters close to a user.

That mean is ruled by a user just across a cell border from an interferer, which uniform probes almost never are.
So probes are put around the interferers, each in proportion to the power that it can deliver beyond its border.
"""

import math

import jax.numpy as jnp
from jax import Array

from fdjax.simulation.radio import Law
from fdjax.simulation.randomness import link_word, stratified, uniform
from fdjax.simulation.scene import Scene, decay, shadowed
from fdjax.simulation.shape import LawShape
from fdjax.simulation.window import Points

CLOSE = 0.5  # in spacings; uniform probes cover the rest


def _clearance(scene: Scene, sources: Points, direction: str) -> Array:
    """A radius around source i that lies wholly in cell i, by the triangle inequality."""
    window, stretch = scene.window, jnp.sqrt(scene.weights(direction))
    own_score, cell = stretch * jnp.sqrt(window.distance2(sources, scene.stations.at)), jnp.arange(len(stretch))

    def shrink(index: Array, rival: tuple[Points, Array, Array], radius: Array) -> Array:
        lead = rival[1] * jnp.sqrt(window.distance2(sources, rival[0])) - own_score
        return jnp.where(rival[2] & (index != cell), jnp.minimum(radius, lead / (rival[1] + stretch)), radius)

    return scene.over_stations(shrink, jnp.full(cell.shape, CLOSE), (scene.stations.at, stretch, scene.stations.real))


def close_probes(
    word: Array, scene: Scene, sources: Points, power: Array, direction: str, law: Law, law_shape: LawShape
) -> tuple[Points, Array]:
    """Probes, and weights whose sum is unbiased for the zone's mean power from sources closer than `CLOSE`.

    Source i does not count for the users of cell i in `direction`.
    """
    size, fall = scene.shape.capacity, 2 - 2 * law.power
    clearance = 0.0 if scene.shape.bs_ue.shadowed else _clearance(scene, sources, direction)
    inner = jnp.minimum(jnp.maximum(clearance, jnp.sqrt(jnp.maximum(law.cut2, law.floor2))), jnp.full(size, CLOSE))
    swing = jnp.maximum(inner**fall - CLOSE**fall, 0)
    delivered = jnp.cumsum(power * scene.in_zone(sources, CLOSE) * swing * (2 * math.pi / -fall))

    source = jnp.minimum(jnp.searchsorted(delivered, stratified(word, size) * delivered[-1]), size - 1)
    serial = jnp.arange(size, dtype=jnp.uint32)
    radius = (CLOSE**fall + uniform(link_word(word, serial, 1)) * swing[source]) ** (1 / fall)
    angle, origin = 2 * math.pi * uniform(link_word(word, serial, 2)), sources.take(source)
    probes = scene.window.moved(origin, radius * jnp.cos(angle), radius * jnp.sin(angle))

    hears = (scene.serving(probes, direction) != source) & scene.counts(probes)
    shadowing = decay(shadowed(jnp.ones(size), law, law_shape, probes, origin), law, law_shape)
    return probes, hears * shadowing * (law.gain * delivered[-1] / (size * scene.window.zone**2))

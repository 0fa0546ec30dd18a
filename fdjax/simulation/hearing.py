"""Add up one route's interferers at many receivers of a physical drop."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.simulation.duplexing import Senders
from fdjax.simulation.randomness import Mark, exponential, link_word, scramble, uniform
from fdjax.simulation.reception import Field
from fdjax.simulation.scene import GROUP_AXIS, Scene
from fdjax.simulation.shape import DL_FROM_UE, ROUTES, UL_FROM_BS, Route, Values
from fdjax.simulation.window import Points, explicit_share


class Sources(NamedTuple):
    """Transmitters, one for each BS."""

    at: Points
    power: Array  # [row, BS]
    busy: Array
    usual: Values  # by tier: a scale of their power that is known beforehand


class Listeners(NamedTuple):
    """Receivers, each working for one user."""

    at: Points
    tier: Array  # of the receiver's cell
    tag: Array  # the user's: it seeds what matters to no other
    inverse_signal: Array  # [row, receiver]
    dl_station: Array
    ul_station: Array


def _arc(share: Values) -> Array:
    """In 31 bits, so that the whole circle has a length too."""
    return jnp.round(share * 2.0**31).astype(jnp.uint32)


def _power_moments(scene: Scene, sources: Sources) -> Array:
    """[2, row, tier]: a cell's mean power and power², from the group's other drops, which are independent of this."""
    sampled = scene.stations.real & scene.in_zone(scene.stations.at, jnp.sqrt(scene.window.reach2))
    level = jnp.where(sources.busy, sources.power / sources.usual[scene.stations.tier], 0)
    own = scene.by_tier(jnp.where(sampled, jnp.stack([jnp.ones_like(level), level, level * level]), 0))
    everyone = jax.lax.all_gather(own, GROUP_AXIS)
    mine = jnp.arange(len(everyone)) == jax.lax.axis_index(GROUP_AXIS)
    others = jnp.where(mine[:, None, None, None], 0, everyone).sum(0)
    others = jnp.where(others[0] > 0, others, others.sum(-1, keepdims=True))  # a tier too sparse to be met
    return others[1:] / jnp.maximum(others[0], 1) * jnp.stack([sources.usual, sources.usual**2])[:, None]


def _far(scene: Scene, route: Route, senders: Senders, sources: Sources, ears: Listeners) -> tuple[Array, Array]:
    """[row, class, receiver]: the arguments of `Field.beyond`."""
    far, (power, square) = scene.window.far[ROUTES.index(route)], _power_moments(scene, sources)
    kind = ears.tier if far.gain.shape[-1] > 1 else jnp.zeros(1, jnp.int32)
    gain, size = far.gain[..., kind], far.size[..., kind]
    if far.relative is not None:
        gain = (
            gain * jnp.asarray(far.relative)[(slice(None), kind, *scene.window.pixel_of(ears.at, scene.tile))][:, None]
        )
    s = (ears.inverse_signal * senders.scale[:, None])[:, None, None]
    mean = s * ((scene.radio.density * senders.activity * power)[..., None, None] * gain)
    size = s * ((square / jnp.maximum(power, 1e-37))[..., None, None] * size)
    return mean.reshape(len(s), -1, s.shape[-1]), size.reshape(len(s), -1, s.shape[-1])


class _Block(NamedTuple):
    at: Points
    tier: Array
    power: Array
    busy: Array
    marks: dict[Mark, Array]
    arcs: Array
    repulsion_rate: Array
    distant2: Array


def listen(
    scene: Scene,
    route: Route,
    senders: Senders,
    sources: Sources,
    ears: Listeners,
    taus: Array,
    field: Field,
    distant2: Values | float = 0.0,
) -> Field:
    """Add the `sources` to `field`, whose `distant` part starts at each source tier's `distant2`."""
    shape, radio, window, tier = scene.shape, scene.radio, scene.window, scene.stations.tier
    links, lobes = radio.links[route.link], radio.lobes[route.link]
    own = ears.dl_station if route.direction == "dl" else ears.ul_station
    own_marks = {mark: mark.of(ears.tag) for mark in Mark}
    # A link to a UE was drawn when that UE chose its BS. Any other can be drawn anew for each user, which averages it.
    own_tag = ears.at.tag if route.link == "bs_ue" else scramble(ears.tag)

    def hear(index: Array, block: _Block, field: Field) -> Field:
        marks = {mark: own_marks[mark] + block.marks[mark] for mark in Mark}
        distance2, pair = window.distance2(ears.at, block.at), route.pair(ears.tier, block.tier, len(shape.tiers))
        explicit = explicit_share(distance2, window.reach2, shape.wraps)
        audible = explicit if shape.wraps else uniform(marks[Mark.REACH]) < explicit
        audible &= block.busy | (index == ears.dl_station) if route == UL_FROM_BS else block.busy
        if route == UL_FROM_BS and shape.repulsion:
            audible &= uniform(marks[Mark.REPULSION]) > jnp.exp(-block.repulsion_rate * distance2)
        start, length, serving_length = block.arcs
        if route == DL_FROM_UE:
            length = jnp.where(index == ears.dl_station, serving_length, length)
            length = jnp.where(senders.replaced[:, None, None] & (index == ears.ul_station), 0, length)
        else:
            audible &= index != own
        sends = (marks[Mark.DUPLEX] - 2 * start) >> 1 < length

        def relative(gain: Array) -> Array:
            return jnp.where(sends, ears.inverse_signal[:, None] * block.power * jnp.where(audible, gain, 0), 0)

        gain = links.gain(pair, distance2, link_word(own_tag, block.at.tag))
        x = relative(gain if lobes is None else gain * lobes.drawn(pair, marks[Mark.LOBE]))
        mean_gain = gain if route.link == "bs_ue" else links.mean_gain(pair, distance2)
        mean = relative(mean_gain if lobes is None else mean_gain * lobes.mean(pair))
        return field.add(
            product=lambda: 1 + taus[:, None, None, None] * x,
            faded=lambda: x * exponential(marks[Mark.FADING]),
            log_sum=lambda: (
                jnp.log1p(taus[0] * x) if lobes is None else lobes.log_penalty(pair, taus[0] * relative(gain))
            ),
            mean=lambda: mean,
            distant=lambda: jnp.where(distance2 > block.distant2, mean, 0),
        )

    columns = _Block(
        at=sources.at,
        tier=tier,
        power=sources.power * senders.scale[:, None],
        busy=sources.busy,
        # Whether a cell sends or receives is one draw for its BS and its UE.
        marks={mark: mark.of((scene.stations if mark == Mark.DUPLEX else sources).at.tag) for mark in Mark},
        arcs=_arc(jnp.stack([senders.arc_start, senders.activity, senders.serving_activity]))[..., tier],
        repulsion_rate=jnp.asarray(radio.repulsion_rate)[tier],
        distant2=jnp.broadcast_to(distant2, len(shape.tiers))[tier],
    )
    far_word = scramble(own_marks[Mark.FADING] + ROUTES.index(route))
    return scene.fold(hear, field, columns).beyond(*_far(scene, route, senders, sources, ears), taus, far_word)

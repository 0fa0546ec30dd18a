"""One drop of the physical network: real cells, one active UE in each, and many probe users.

A probe takes the place of the active UE of its UL cell, and its UL is measured at the BS that serves it.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.simulation import layouts, randomness
from fdjax.simulation.active_users import ActiveUsers, active_users
from fdjax.simulation.close_pairs import CLOSE, close_probes
from fdjax.simulation.radio import Radio
from fdjax.simulation.reception import Field, Outcome, Ratio, receptions, silence, thresholds
from fdjax.simulation.scene import GROUP_AXIS, Scene, decay, shadowed
from fdjax.simulation.settings import GROUP
from fdjax.simulation.shape import Shape
from fdjax.simulation.window import Points, Window, explicit_share, points


class Layout(NamedTuple):
    stations: layouts.Stations
    users: ActiveUsers
    ue_power: Array
    probes: Points
    dl_station: Array
    ul_station: Array
    tile: Array


class _Sources(NamedTuple):
    """Transmitters, one for each BS; and for each tier, the sum of power and of power² per unit area."""

    at: Points
    power: Array
    power_density: Array
    square_density: Array


def _probes(scene: Scene, shift: Array) -> Points:
    """A Fibonacci lattice, shifted at random: each probe is uniform, and together they leave no gaps."""
    index = np.arange(scene.shape.probes)
    lattice = (np.stack([index / len(index), index * (math.sqrt(5) - 1) / 2 % 1]) * 2.0**32).astype(np.uint32)
    spots = (lattice + shift[:, None]).astype(jnp.int32)
    if not scene.shape.wraps:
        spots = scene.window.coordinate(spots.astype(float) * (scene.window.zone * 2.0**-32))
    return points(*spots)


def _served(scene: Scene, users: Points, direction: str) -> tuple[Array, Array, Array]:
    """The serving BS, its tier, and the squared distance that gives its path loss."""
    index = scene.serving(users, direction)
    return index, scene.stations.tier[index], scene.loss_distance2(users, scene.stations.at.take(index))


def _inverse_signal(scene: Scene, power: Array, distance2: Array) -> Array:
    return 1 / (power * decay(distance2, scene.radio.bs_ue, scene.shape.bs_ue))


def _ue_sources(scene: Scene, users: ActiveUsers) -> _Sources:
    """The UEs beyond reach get the mean power of the group's other drops, which is independent of this one."""
    stations, window = scene.stations, scene.window
    link2 = jnp.maximum(scene.loss_distance2(users.at, stations.at), scene.radio.bs_ue.floor2)
    power = jnp.where(users.found, scene.radio.ue_power(stations.tier, link2), 0)
    sampled = scene.in_zone(stations.at, jnp.sqrt(window.reach2))
    area = window.side**2 if scene.shape.wraps else (window.zone + 2 * jnp.sqrt(window.reach2)) ** 2
    of_tier = (stations.tier[None, :] == np.arange(len(scene.shape.tiers))[:, None]) & sampled[None, :]
    own = jnp.stack([jnp.where(of_tier, moment[None, :], 0).sum(1) for moment in (power, power * power, users.found)])
    first, second, count = (jax.lax.psum(own, GROUP_AXIS) - own) / ((GROUP - 1) * area)
    if window.terrain is not None:  # the tiles differ in density, which the far field's raster accounts for
        first, second = (
            moment * scene.radio.density / jnp.maximum(count, 1 / area / GROUP) for moment in (first, second)
        )
    return _Sources(users.at, power, first, second)


def _listen(
    scene: Scene,
    link: str,
    sources: _Sources,
    at: Points,
    own: Array,
    s: Array,
    taus: Array,
    field: Field,
    mean_beyond2: Any = None,
) -> Field:
    """Add up the `sources` over one kind of `link` at the receivers `at`, leaving out each one's `own` source."""
    shape, window = scene.shape, scene.window
    law, law_shape, far = getattr(scene.radio, link), getattr(shape, link), getattr(window, f"far_{link}")
    listener = randomness.scramble(at.tag + jnp.arange(len(s), dtype=jnp.uint32))  # probes of one BS fade apart

    def hear(index: Array, source: tuple[Points, Array, Array], field: Field) -> Field:
        where, power, repulsion_rate = source
        distance2 = window.distance2(at, where)
        audible = index != own
        if link != "bs_ue":
            audible &= distance2 > law.cut2
        if link == "bs_bs" and shape.repulsion:
            draw = randomness.uniform(randomness.link_word(at.tag, where.tag, randomness.REPULSION))
            audible &= draw > jnp.exp(-repulsion_rate * distance2)
        share = explicit_share(distance2, window.reach2, shape.wraps)
        x = s * power * decay(shadowed(distance2, law, law_shape, at, where), law, law_shape)
        x = jnp.where(audible & share, x, 0) if shape.wraps else jnp.where(audible, x * share, 0)
        added = field.add(x, taus, randomness.link_word(listener, where.tag, randomness.FADING))
        if mean_beyond2 is None or field.mean is None:
            return added
        return added._replace(mean=field.mean + jnp.where(distance2 > mean_beyond2, x, 0))

    columns = sources.at, sources.power * law.gain, scene.radio.repulsion_rate[scene.stations.tier]
    field = scene.over_stations(hear, field, columns)
    mean = (sources.power_density * far.first).sum()
    size = (sources.square_density * far.second).sum() / jnp.maximum(mean, 1e-37)
    if far.excess is not None:
        excess = far.excess[(slice(None), *window.pixel_of(at, scene.tile))]
        mean = jnp.maximum(mean + ((sources.power_density / scene.radio.density)[:, None] * excess).sum(0), 0)
    return field.beyond(s * mean, s * size)


def _mean_power(scene: Scene, link: str, sources: _Sources, at: Points, own: Array, beyond2: Any = None) -> Array:
    one = jnp.ones(at.x.shape)
    return _listen(scene, link, sources, at, own, one, one[:1], Field(None, None, None, 0 * one), beyond2).mean


def _controls(scene: Scene, dl_score: Array, ul_score: Array) -> Array:
    """Known means of a Poisson layout: its count, and the exponential area that a serving BS leaves empty."""
    if not scene.shape.is_poisson:
        return jnp.zeros(0)
    radio, controls = scene.radio, [scene.stations.number / scene.window.side**2 - 1]
    for score, weight in ((dl_score, radio.dl_weight), (ul_score, radio.ul_weight)):
        void = jnp.exp(-math.pi * (radio.density / weight).sum() * score)
        controls += [void.mean() - 1 / 2, (void**4).mean() - 1 / 5]
    return jnp.stack(controls)


def drop(key: Array, shape: Shape, radio: Radio, window: Window) -> Outcome:
    layout_key, user_key, word_key = jax.random.split(key, 3)
    word = randomness.words(word_key, 7)
    tile = jnp.int32(0) if window.terrain is None else (word[0] % len(window.terrain.centres)).astype(jnp.int32)
    stations = layouts.stations(layout_key, shape, radio, window, tile, word[1])
    scene = Scene(shape, radio, window, stations, tile)
    users = active_users(user_key, scene)
    ues = _ue_sources(scene, users)
    bs_power = jnp.where(stations.real, radio.bs_power[stations.tier], 0)
    bss = _Sources(stations.at, bs_power, radio.density * radio.bs_power, radio.density * radio.bs_power**2)

    probes, taus = _probes(scene, word[2:4]), thresholds(shape, radio, word[4])
    (dl, dl_tier, dl2), (ul, ul_tier, ul2) = _served(scene, probes, "dl"), _served(scene, probes, "ul")
    ue_power = radio.ue_power(ul_tier, jnp.maximum(ul2, radio.bs_ue.floor2))
    s_dl, s_ul = _inverse_signal(scene, radio.bs_power[dl_tier], dl2), _inverse_signal(scene, ue_power, ul2)
    servers, quiet = (stations.at.take(dl), stations.at.take(ul)), silence(shape, taus.dl, shape.probes)
    fields = (
        _listen(scene, "bs_ue", bss, probes, dl, s_dl, taus.dl, quiet),
        _listen(scene, "ue_ue", ues, probes, ul, s_dl, taus.dl, quiet, CLOSE**2),
        _listen(scene, "bs_bs", bss, servers[1], ul, s_ul, taus.ul, quiet),
        _listen(scene, "bs_ue", ues, servers[1], ul, s_ul, taus.ul, quiet),
    )

    counts, typical = scene.counts(probes), stations.real & scene.counts(stations.at)
    averages: dict[str, Ratio] = {
        "active_ue_power_w": ((ues.power * typical).sum(), (users.found & typical).sum()),
        "health.empty_cells": ((stations.real & ~users.found).sum(), stations.number),
        "health.overflowed_drops": (stations.overflowed, jnp.ones(())),
    }
    close_cost: Any = 0.0
    if shape.wants("cost", "interference"):
        near, heard = close_probes(word[5], scene, ues.at, ues.power, "ul", radio.ue_ue, shape.ue_ue)
        _, tier, near2 = _served(scene, near, "dl")
        close_cost = shape.probes * (heard * _inverse_signal(scene, radio.bs_power[tier], near2)).sum()
    if shape.wants("interference"):
        cell = jnp.arange(shape.capacity, dtype=jnp.int32)
        for name, link, sources in (("bs_at_bs", "bs_bs", bss), ("ue_at_bs", "bs_ue", ues)):
            power = _mean_power(scene, link, sources, stations.at, cell)
            averages[f"interference_w.{name}"] = jnp.where(typical, power, 0).sum(), typical.sum()
        _, from_bs = close_probes(word[6], scene, bss.at, bss.power, "dl", radio.bs_ue, shape.bs_ue)
        distant_bs = _mean_power(scene, "bs_ue", bss, probes, dl, jnp.maximum(CLOSE**2, radio.bs_ue.cut2))
        for name, distant, close in (("bs_at_ue", distant_bs, from_bs), ("ue_at_ue", fields[1].mean / s_dl, heard)):
            averages[f"interference_w.{name}"] = (distant * counts).sum() + shape.probes * close.sum(), counts.sum()

    dl_distance, ul_distance = (jnp.sqrt(window.distance2(probes, server)) for server in servers)
    heard_dl, heard_ul = receptions(
        radio, (dl_tier, ul_tier), (dl_distance, ul_distance), (s_dl, s_ul), ue_power, fields
    )
    controls = _controls(scene, dl2 * radio.dl_weight[dl_tier], ul2 * radio.ul_weight[ul_tier])
    layout = Layout(stations, users, ues.power, probes, dl, ul, tile)
    return Outcome(taus, counts, heard_dl, heard_ul, ue_power, close_cost, averages, controls, layout)

"""One drop of the physical network: real cells, an active UE in each that has users, and many probe users.

A probe is one more user, which leaves the others as they are. Its UL is measured at the BS that serves it, in place
of that cell's active UE. Its DL hears that UE, unless the scheme makes it that UE.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.model.tables import DIRECTIONS
from fdjax.simulation import layouts, randomness
from fdjax.simulation.cells import Cells, cells
from fdjax.simulation.close_pairs import CLOSE, CloseProbes, clearance2, close_probes
from fdjax.simulation.duplexing import PAPERS_SCHEME, Senders
from fdjax.simulation.hearing import Listeners, Sources, listen
from fdjax.simulation.links import PowerLinks
from fdjax.simulation.radio import Radio
from fdjax.simulation.reception import Field, Layout, Link, Outcome, Ratio, receptions, silence, thresholds
from fdjax.simulation.scene import Scene, Served
from fdjax.simulation.shape import DL_FROM_BS, DL_FROM_UE, ROUTES, UL_FROM_BS, UL_FROM_UE, Route, Shape, Values
from fdjax.simulation.window import Points, Window, points


def _probes(scene: Scene, shift: Array) -> Points:
    """A Fibonacci lattice, shifted at random: each probe is uniform, and together they leave no gaps."""
    index = np.arange(scene.shape.probes)
    lattice = (np.stack([index / len(index), index * (math.sqrt(5) - 1) / 2 % 1]) * 2.0**32).astype(np.uint32)
    spots = (lattice + shift[:, None]).astype(jnp.int32)
    if not scene.shape.wraps:
        spots = scene.window.coordinate(spots.astype(float) * (scene.window.zone * 2.0**-32))
    return points(*spots)


def _sending(scene: Scene, filled: Cells) -> Array:
    return scene.stations.real if filled.load is None else filled.load[0] > 0


def _sources(scene: Scene, filled: Cells, route: Route, log_cap: Values) -> Sources:
    radio, stations, active = scene.radio, scene.stations, filled.active
    if route.from_bs:
        power = jnp.broadcast_to(radio.bs_power[stations.tier], (len(log_cap), len(stations.tier)))
        return Sources(stations.at, power, _sending(scene, filled), radio.bs_power)
    power = jnp.where(active.found, radio.ue_power(stations.tier, active.loss, log_cap), 0)
    return Sources(active.at, power, active.found, jnp.ones_like(radio.bs_power))


def _papers_row(shape: Shape, route: Route) -> int:
    row = shape.rows_of(route)[PAPERS_SCHEME]
    assert row is not None
    return row


def _papers_sources(scene: Scene, filled: Cells, route: Route) -> tuple[Senders, Sources]:
    row = _papers_row(scene.shape, route)
    senders = Senders(*(part[row : row + 1] for part in scene.radio.senders_of(route)))
    return senders, _sources(scene, filled, route, senders.log_cap)


def _close_probes(word: Array, scene: Scene, filled: Cells) -> dict[str, CloseProbes]:
    """Around UEs for the users of other cells and of their own, and around BSs for the users of other cells."""
    shape, radio, wanted = scene.shape, scene.radio, {}
    ue_cut2 = jnp.full(shape.capacity, radio.ue_cut2)
    if shape.wants("cost", "interference"):
        wanted["other_ue"] = DL_FROM_UE, jnp.maximum(clearance2(scene, filled.active.at, "ul"), ue_cut2)
    if shape.wants("cost"):
        wanted["own_ue"] = DL_FROM_UE, ue_cut2
    if shape.wants("interference"):
        bs_cut2 = radio.mean_cut2[scene.stations.tier]
        wanted["other_bs"] = DL_FROM_BS, jnp.maximum(clearance2(scene, scene.stations.at, "dl"), bs_cut2)
    found = {}
    for name, (route, inner2) in wanted.items():
        _, sources = _papers_sources(scene, filled, route)
        own_word = word[("other_ue", "own_ue", "other_bs").index(name)]
        found[name] = close_probes(own_word, scene, route, sources.at, sources.power[0] * sources.busy, inner2)
    return found


def _serve_all(scene: Scene, groups: list[Points]) -> list[list[Served]]:
    """[group, direction], in one pass over the BSs."""
    served = scene.serving(jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups), DIRECTIONS)
    ends = np.cumsum([len(group.x) for group in groups])
    spans = [slice(end - len(group.x), end) for group, end in zip(groups, ends, strict=True)]
    return [[Served(*(part[span] for part in one)) for one in served] for span in spans]


def _fields(scene: Scene, filled: Cells, probes: Points, dl: Served, ul: Served, taus: list[Array]) -> list[Field]:
    shape, radio, fields = scene.shape, scene.radio, []
    for route, route_taus in zip(ROUTES, taus, strict=True):
        senders, down = radio.senders_of(route), route.direction == "dl"
        served, at = (dl, probes) if down else (ul, scene.stations.at.take(ul.station))
        s = radio.inverse_signal(route.direction, served.tier, served.loss, senders.log_cap)
        ears = Listeners(at, served.tier, probes.tag, s, dl.station, ul.station)
        quiet, distant2 = silence(shape, route_taus, len(s)), jnp.asarray(CLOSE**2)
        if route == DL_FROM_UE and shape.wants("cost", "interference"):
            quiet = quiet._replace(mean=None, distant=jnp.zeros_like(s))
        if route == DL_FROM_BS and shape.wants("interference"):
            quiet, distant2 = quiet._replace(distant=jnp.zeros_like(s)), jnp.maximum(distant2, radio.mean_cut2)
        sources = _sources(scene, filled, route, senders.log_cap)
        field = listen(scene, route, senders, sources, ears, route_taus, quiet, distant2)
        fields.append(field._replace(mean=field.distant) if route == DL_FROM_UE else field)
    return fields


def _at_stations(scene: Scene, filled: Cells, route: Route, typical: Array) -> Ratio:
    """The mean interference at a typical BS."""
    stations, cell = scene.stations, jnp.arange(scene.shape.capacity, dtype=jnp.int32)
    one = jnp.ones((1, len(cell)))
    ears = Listeners(stations.at, stations.tier, stations.at.tag, one, cell, cell)
    power = listen(scene, route, *_papers_sources(scene, filled, route), ears, one[0, :1], Field(mean=0 * one)).mean
    return jnp.where(typical, jnp.asarray(power)[0], 0).sum(), typical.sum()


def _cell_averages(scene: Scene, filled: Cells, ue_power: Array, typical: Array) -> dict[str, Ratio]:
    stations, found = scene.stations, filled.active.found
    unserved = stations.real & ~found & scene.window.inhabited(stations.at, scene.tile)
    empty = unserved.sum() if filled.load is None else jnp.zeros(())
    averages: dict[str, Ratio] = {
        "active_ue_power_w": ((ue_power * typical).sum(), (found & typical).sum()),
        "health.empty_cells": (empty, stations.number),
        "health.overflowed_drops": (stations.overflowed | filled.overflowed, jnp.ones(())),
    }
    for direction, load in zip(DIRECTIONS, () if filled.load is None else filled.load, strict=False):
        averages[f"active_share.{direction}"] = scene.by_tier(typical & (load > 0)), scene.by_tier(typical)
    return averages


def _controls(scene: Scene, filled: Cells, served: list[Served]) -> Array:
    """Known means: Poisson counts, and the exponential area that a serving BS leaves empty under one power law."""
    radio, window, links, controls = scene.radio, scene.window, scene.radio.links["bs_ue"], []
    if filled.load is not None:
        controls.append(filled.drawn / window.mean_users - 1)
    if scene.shape.has_layouts("poisson"):
        controls.append(scene.stations.number / window.side**2 - 1)
    if scene.shape.has_layouts("poisson") and isinstance(links, PowerLinks):
        for side, one in zip((radio.dl, radio.ul), served, strict=True):
            score = links.handicap(one.weighted_loss + jnp.log(links.at_one))
            void = jnp.exp(-math.pi * (radio.density / links.handicap(jnp.asarray(side.log_weight))).sum() * score)
            controls += [void.mean() - 1 / 2, (void**4).mean() - 1 / 5]
    return jnp.array(controls, float)


def _measure(key: Array, word: Array, scene: Scene, filled: Cells) -> Outcome:
    shape, radio, stations = scene.shape, scene.radio, scene.stations
    probes, taus = _probes(scene, word[:2]), thresholds(shape, radio, word[2])
    close = _close_probes(word[3:6], scene, filled)
    (dl, ul), *close_served = _serve_all(scene, [probes, *(one.at for one in close.values())])
    fields = _fields(scene, filled, probes, dl, ul, [taus.of(route.direction) for route in ROUTES])

    def link(direction: int, served: Served) -> Link:
        distance = jnp.sqrt(scene.window.distance2(probes, stations.at.take(served.station)))
        load = None if filled.load is None else filled.load[direction, served.station] + 1
        return Link(served.tier, distance, served.loss, load)

    def signal(served: Served) -> Array:
        return radio.bs_power[served.tier] * jnp.exp(-served.loss)

    close_power, close_cost = {}, {}
    for (name, one), (its_dl, its_ul) in zip(close.items(), close_served, strict=True):
        in_its_cell = (its_dl if name == "other_bs" else its_ul).station == one.source
        power = shape.probes * jnp.where(in_its_cell == (name == "own_ue"), one.power, 0)
        close_power[name], close_cost[name] = power.sum(), (power / signal(its_dl)).sum()

    counts, typical = scene.counts(probes), stations.real & scene.counts(stations.at)
    ue_power = _papers_sources(scene, filled, UL_FROM_UE)[1].power[0]
    averages = _cell_averages(scene, filled, ue_power, typical)
    if shape.wants("interference"):
        for name, route in (("bs_at_bs", UL_FROM_BS), ("ue_at_bs", UL_FROM_UE)):
            averages[f"interference_w.{name}"] = _at_stations(scene, filled, route, typical)
        for name, route, near in (("bs_at_ue", DL_FROM_BS, "other_bs"), ("ue_at_ue", DL_FROM_UE, "other_ue")):
            distant = jnp.asarray(fields[ROUTES.index(route)].distant)[_papers_row(shape, route)] * signal(dl)
            averages[f"interference_w.{name}"] = jnp.where(counts, distant, 0).sum() + close_power[near], counts.sum()

    # Only the paper's schemes have a utility, and in those every UE sends with the same power.
    by_row = close_cost.get("other_ue", 0) + ~radio.senders_of(DL_FROM_UE).replaced * close_cost.get("own_ue", 0)
    by_scheme = jnp.array([0 if row is None else by_row[row] for row in shape.rows_of(DL_FROM_UE)], float)
    bs_sends = _sending(scene, filled)[ul.station] | (dl.station == ul.station)
    heard = receptions(key, shape, radio, link(0, dl), link(1, ul), fields, bs_sends)
    bss, ues, users = (jnp.stack([at.x, at.y]) for at in (stations.at, filled.active.at, probes))
    layout = Layout(bss, stations.tier, stations.number, ues, ue_power, users, dl.station, ul.station, scene.tile)
    return Outcome(taus, counts, *heard, by_scheme, averages, _controls(scene, filled, [dl, ul]), layout)


def drop(key: Array, shape: Shape, radio: Radio, window: Window) -> Outcome:
    layout_key, user_key, word_key, fading_key = jax.random.split(key, 4)
    word = randomness.words(word_key, 9)
    tile = jnp.int32(0) if window.terrain is None else (word[0] % len(window.terrain.centres)).astype(jnp.int32)
    scene = Scene(shape, radio, window, layouts.stations(layout_key, shape, radio, window, tile, word[1]), tile)
    return _measure(fading_key, word[3:], scene, cells(user_key, word[2], scene))

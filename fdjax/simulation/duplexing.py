"""The model's table of duplex schemes, as the arrays that a drop reads.

Each power is divided by the share of the band that its receiver listens to, so noise is the same in every scheme.
Schemes that hear a kind of interferer alike share one row of `Senders`, and so the work of adding it up.
"""

from typing import NamedTuple

import numpy as np

from fdjax.model.network import Network
from fdjax.model.schemes import SCHEMES, Mode, Resources
from fdjax.model.tables import Direction
from fdjax.model.units import log_watts
from fdjax.simulation.shape import DL_FROM_BS, DL_FROM_UE, UL_FROM_BS, Route, Values

PAPERS_SCHEME = list(SCHEMES).index("fd")  # the one whose disturbances are the eight costs


class Senders(NamedTuple):
    """How the interferers of one route transmit: [row], or [row, tier of the interferer's cell].

    Each cell draws a point on a circle of length 1. Its BS sends on one arc and its UE on another, which overlap as
    often as the cell does both.
    """

    log_cap: Values  # on the power of UEs, the wanted one included
    scale: Values  # from band shares and isolation
    arc_start: Values
    activity: Values  # the arc's length
    serving_activity: Values  # that of the UE whose BS is known to send to the typical user
    replaced: Values  # whether the typical user takes the place of its UL cell's UE
    keeps_apart: Values  # whether the assumed geometry keeps g4 even for the UE of the user's own cell


class Receivers(NamedTuple):
    """One direction of each scheme: [scheme], or [scheme, serving tier]."""

    share: Values  # of the resource
    log_cap: Values
    self_scale: Values  # of its own transmitter's power; 0 if it does not hear that
    self_activity: Values


def _log_cap(net: Network, resources: Resources) -> np.ndarray:
    return log_watts(net.ue.max_power_dbm) - np.log(resources.ul_band)


def _row(net: Network, route: Route, mode: Mode, resources: Resources) -> Senders:
    sending, receiving, both = resources.sending, resources.receiving, resources.both
    activity, at_ue = sending if route.from_bs else receiving, route == DL_FROM_UE
    cross_link = {
        DL_FROM_UE: resources.ue_leakage * resources.ul_band / resources.dl_band,
        UL_FROM_BS: resources.bs_leakage * resources.dl_band / resources.ul_band,
    }
    return Senders(
        log_cap=np.array(np.inf) if route == DL_FROM_BS else _log_cap(net, resources),
        scale=np.array(cross_link.get(route, 1.0)),
        arc_start=0 * sending if route.from_bs else sending - both,
        activity=activity,
        serving_activity=both / sending if at_ue else activity,
        replaced=np.array(at_ue and mode.scheme.full_duplex_ues),
        keeps_apart=np.array(at_ue and mode.scheme.papers),
    )


def senders(net: Network, route: Route) -> tuple[Senders, tuple[int | None, ...]]:
    """The distinct rows, and each scheme's place among them."""
    rows: dict[bytes, Senders] = {}
    places: list[int | None] = []
    for name, scheme in SCHEMES.items():
        if route.source not in (mode := Mode(name, route.direction)).sources:
            places.append(None)
            continue
        row = _row(net, route, mode, scheme.resources(net))
        rows.setdefault(identity := np.hstack(row).tobytes(), row)
        places.append(list(rows).index(identity))
    return Senders(*map(np.array, zip(*rows.values(), strict=True))), tuple(places)


def receivers(net: Network, direction: Direction) -> Receivers:
    rows = []
    for name, scheme in SCHEMES.items():
        resources, hears_self = scheme.resources(net), "self" in Mode(name, direction).sources
        if direction == "dl":
            share, other_band, serving = resources.dl_share, resources.ul_band / resources.dl_band, resources.sending
        else:
            share, other_band, serving = resources.ul_share, resources.dl_band / resources.ul_band, resources.receiving
        rows.append((share, _log_cap(net, resources), other_band if hears_self else 0.0, resources.both / serving))
    return Receivers(*map(np.array, zip(*rows, strict=True)))

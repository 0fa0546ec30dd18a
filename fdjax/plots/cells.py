"""One drop's cells, UEs and links."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fdjax.model.links import coupling
from fdjax.model.tables import DIRECTIONS, UE, Direction
from fdjax.plots.figures import literal, panels

if TYPE_CHECKING:
    from fdjax.simulation.samples import Drop

_FEWEST_SHOWN = 8  # a view of a lake may hold no BS


def _borders(one: Drop, direction: Direction, ticks: np.ndarray) -> Iterator[np.ndarray]:
    """For each BS, its margin in dB of weighted mean loss over all the others: its cell is where that is positive."""
    offset_m = np.abs(one.bs_position_m).max(1)
    shown = np.flatnonzero(offset_m <= max(1.6 * ticks[-1], np.sort(offset_m)[:_FEWEST_SHOWN].max()))
    dx, dy = (
        (ticks[None, :] - one.bs_position_m[shown, axis, None] + one.side_m / 2) % one.side_m - one.side_m / 2
        for axis in (0, 1)
    )
    distance_m = np.hypot(dx[:, None, :], dy[:, :, None]).clip(1e-3)
    score, steps_m = np.empty(distance_m.shape, np.float32), np.geomspace(1e-3, one.side_m, 2000)
    for tier, weight_db in enumerate(np.asarray(one.network.weights_db(direction))):
        loss_db = sum(state.probability * state.loss_db for state in coupling(one.network, tier, UE).states(steps_m))
        its = one.bs_tier[shown] == tier
        score[its] = weight_db + np.interp(distance_m[its], steps_m, np.asarray(loss_db))
    best, second = np.partition(score, 1, axis=0)[:2]
    return (np.where(own == best, second, best) - own for own in score if (own == best).any())


def drop(one: Drop) -> Figure:
    """The paper's Fig. 1: DL and UL cells by mean path loss, active UEs, and users with their serving BSs."""
    figure, (axis,) = panels(size=(8.6, 7))
    half = min(one.side_m / 2, 3.2 * one.side_m / np.sqrt(len(one.bs_tier)))
    ticks = np.linspace(-half, half, 300)
    for direction, style, colour in zip(DIRECTIONS, ("solid", "dotted"), ("0.25", "0.45"), strict=True):
        for margin in _borders(one, direction, ticks):
            axis.contour(ticks, ticks, margin, [0], colors=colour, linestyles=style, linewidths=0.9)

    def links(users: np.ndarray, stations: np.ndarray, **style: Any) -> None:
        offset = (one.bs_position_m[stations] - users + one.side_m / 2) % one.side_m - one.side_m / 2
        axis.add_collection(LineCollection(list(np.stack([users, users + offset], axis=1)), **style))

    active, split = np.flatnonzero(one.ue_power_w > 0), one.user_dl_bs != one.user_ul_bs
    links(one.ue_position_m[active], active, colors="0.6", linewidths=0.8)
    axis.scatter(*one.ue_position_m[active].T, s=10, color="0.4", label="active UE, with its UL")
    links(one.user_position_m[split], one.user_dl_bs[split], colors="crimson", label="its DL")
    links(one.user_position_m[split], one.user_ul_bs[split], colors="crimson", linestyles="dashed", label="its UL")
    axis.scatter(*one.user_position_m[split].T, s=26, color="crimson", zorder=3, label="decoupled user")
    for tier, name in enumerate(one.network.tier.name):
        size = 130 * 0.4 ** np.sum(one.network.tier.power_dbm > one.network.tier.power_dbm[tier]) + 20
        axis.scatter(
            *one.bs_position_m[one.bs_tier == tier].T, s=size, marker="^", zorder=4, label=f"{literal(name)} BS"
        )
    handles = axis.get_legend_handles_labels()[0]
    cells = [Line2D([], [], color="0.25", label="DL cell"), Line2D([], [], color="0.45", ls="dotted", label="UL cell")]
    figure.legend(handles=[*handles[4:], *cells, handles[0], handles[3], *handles[1:3]], loc="outside right upper")
    axis.set(xlim=(-half, half), ylim=(-half, half), aspect="equal", xlabel="metres", ylabel="metres")
    axis.grid(False)
    return figure

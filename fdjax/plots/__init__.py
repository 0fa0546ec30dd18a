"""Pictures of drops, site lists and sweeps. Each function returns a Matplotlib figure; `save` writes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fdjax.errors import InputError
from fdjax.files.text import PathLike, check_writable, replacing
from fdjax.model.units import linear

if TYPE_CHECKING:
    import xarray

    from fdjax.model.sites import Sites
    from fdjax.simulation.run import Simulation
    from fdjax.simulation.samples import CoverageMap, Drop

__all__ = ["coverage_curves", "coverage_map", "drop", "panels", "save", "sites", "sweep"]

SUFFIXES = (".png", ".pdf", ".svg")
_MAX_PANELS = 12


def _literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics, or hide for its leading underscore."""
    return str(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.2, 3.9)) -> tuple[Figure, Any]:
    """A figure, and a flat array of its axes, each `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axis in axes:
        axis.grid(alpha=0.25)
    return figure, axes


def save(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG, by the file's ending."""
    check_writable(path, SUFFIXES)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=110)


def _borders(one: Drop, direction: Any, ticks: np.ndarray) -> Any:
    """Each BS with the grid's margin of weighted path loss over all the others: its cell is where that is positive."""
    net = one.network
    weights = linear(np.asarray(net.weights_db(direction)) * 2 / net.channel.bs_ue.exponent)[one.bs_tier]
    shown = np.flatnonzero(np.abs(one.bs_position_m).max(1) < 1.6 * ticks[-1])
    dx, dy = (
        (ticks[None, :] - one.bs_position_m[shown, axis, None] + one.side_m / 2) % one.side_m - one.side_m / 2
        for axis in (0, 1)
    )
    score = (weights[shown, None, None] * (dx[:, None, :] ** 2 + dy[:, :, None] ** 2)).astype(np.float32)
    best, second = np.partition(score, 1, axis=0)[:2]
    return (np.where(own == best, second, best) - own for own in score if (own == best).any())


def drop(one: Drop) -> Figure:
    """The paper's Fig. 1: DL and UL cells by mean path loss, active UEs, and users with their serving BSs."""
    figure, (axis,) = panels(size=(8.6, 7))
    half = min(one.side_m / 2, 3.2 * one.side_m / np.sqrt(len(one.bs_tier)))
    ticks = np.linspace(-half, half, 300)
    for direction, style, colour in (("dl", "solid", "0.25"), ("ul", "dotted", "0.45")):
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
            *one.bs_position_m[one.bs_tier == tier].T, s=size, marker="^", zorder=4, label=f"{_literal(name)} BS"
        )
    handles = axis.get_legend_handles_labels()[0]
    cells = [Line2D([], [], color="0.25", label="DL cell"), Line2D([], [], color="0.45", ls="dotted", label="UL cell")]
    figure.legend(handles=[*handles[4:], *cells, handles[0], handles[3], *handles[1:3]], loc="outside right upper")
    axis.set(xlim=(-half, half), ylim=(-half, half), aspect="equal", xlabel="metres", ylabel="metres")
    axis.grid(False)
    return figure


def sites(found: Sites) -> Figure:
    """A map of a site list and its convex hull."""
    figure, (axis,) = panels(size=(7.5, 6.5))
    km, labels = found.points_m / 1e3, np.full(len(found), "sites") if found.tier is None else found.tier
    for label in np.unique(labels)[:20]:
        own = km[labels == label]
        size = np.clip(8000 / len(found), 0.5, 18)
        axis.scatter(
            *own.T, s=size, linewidths=0, label=f"{_literal(label)} ({len(own):,})", rasterized=len(own) > 20_000
        )
    if found.hull is not None:
        axis.fill(*km[found.hull.vertices].T, fill=False, color="0.5", lw=0.8, label=f"hull, {found.area_km2:,.1f} km²")
    axis.set(aspect="equal", xlabel="km east", ylabel="km north")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def coverage_map(field: CoverageMap, found: Sites) -> Figure:
    """Full-duplex DL and UL coverage, and where users are decoupled."""
    figure, axes = panels(
        1, 3, size=(5.2, float(np.clip(4.2 * np.ptp(field.y_edges_m) / np.ptp(field.x_edges_m), 2.4, 6)) + 0.6)
    )
    border = 0.02 * np.ptp(found.points_m, axis=0)
    limits = np.stack([found.points_m.min(0) - border, found.points_m.max(0) + border], axis=1) / 1e3
    layers = {
        "DL coverage": field.dl_coverage,
        "UL coverage": field.ul_coverage,
        "share of users decoupled": field.decoupled,
    }
    for axis, (title, values), colours in zip(axes, layers.items(), ("viridis", "viridis", "YlOrRd"), strict=True):
        mesh = axis.pcolormesh(
            field.x_edges_m / 1e3, field.y_edges_m / 1e3, values.T, cmap=colours, vmin=0, rasterized=True
        )
        axis.scatter(
            *(found.points_m / 1e3).T,
            s=np.clip(600 / len(found), 0.05, 5),
            color="black",
            linewidths=0,
            rasterized=True,
        )
        axis.set(aspect="equal", title=title, xlabel="km east", ylabel="km north", xlim=limits[0], ylim=limits[1])
        axis.grid(False)
        figure.colorbar(mesh, ax=axis, shrink=0.8)
    return figure


def coverage_curves(runs: Mapping[str, Simulation]) -> Figure:
    """Coverage over the threshold with 95% bands, for named simulations that include the `curve` metric."""
    figure, axes = panels(1, 2)
    for axis, direction in zip(axes, ("dl", "ul"), strict=True):
        for index, (name, run) in enumerate(runs.items()):
            for duplex, style in (("hd", "--"), ("fd", "-")):
                thresholds, (mean, se, _) = run.settings.thresholds_db, run.curve[f"{duplex}_{direction}"]
                axis.plot(thresholds, mean, style, color=f"C{index}", label=f"{_literal(name)}, {duplex.upper()}")
                axis.fill_between(thresholds, mean - 1.96 * se, mean + 1.96 * se, color=f"C{index}", alpha=0.25, lw=0)
        axis.set(xlabel="SINR threshold (dB)", ylabel=f"{direction.upper()} coverage", ylim=(0, 1))
    axes[1].legend(fontsize=8)
    return figure


def _is_logarithmic(values: np.ndarray) -> bool:
    if values.dtype.kind != "f" or len(values) < 3 or not (np.isfinite(values) & (values > 0)).all():
        return False
    return bool(
        np.allclose(values[1:] / values[:-1], values[1] / values[0], rtol=1e-3) and values.max() > 3 * values.min()
    )


def _ticks(values: np.ndarray) -> np.ndarray:
    """An axis with words or an infinity in it is drawn as categories."""
    numeric = values.dtype.kind == "f" and np.isfinite(values).all()
    return values if numeric else np.array([_literal(value) for value in values])


def _spans_decades(values: np.ndarray) -> bool:
    sizes = np.abs(values[np.isfinite(values)])
    return bool(len(sizes) and sizes.max() > 100 * max(sizes.min(), 1))


def _lines(data: xarray.Dataset, names: Sequence[str]) -> Figure:
    (key,) = data.dims
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault("utility" if name.startswith("mode.") else name.partition(".")[0], []).append(name)
    figure, axes = panels(-(-len(groups) // 2), min(len(groups), 2), size=(6, 4.2))
    for axis, (group, members) in zip(axes, groups.items(), strict=False):
        for name in members:
            error = 1.96 * data[f"{name}.se"].values if f"{name}.se" in data else None
            marker = "." if data.sizes[key] <= 30 else None
            axis.errorbar(
                _ticks(data[key].values),
                data[name].values,
                error,
                marker=marker,
                label=_literal(name.partition(".")[2] or name),
            )
        axis.set(xlabel=_literal(key), ylabel=_literal(group if len(members) > 1 else members[0]))
        if _is_logarithmic(data[key].values):
            axis.set_xscale("log")
        if _spans_decades(np.array([data[name].values for name in members])):
            axis.set_yscale("symlog")
            axis.autoscale()
        if len(members) > 1:
            axis.legend(fontsize=8)
    for axis in axes[len(groups) :]:
        axis.remove()
    return figure


def _heat_maps(data: xarray.Dataset, names: Sequence[str]) -> Figure:
    across, up = data.dims
    columns = min(len(names), 3)
    figure, axes = panels(-(-len(names) // columns), columns, size=(5.8, 4.4))
    for axis, name in zip(axes, names, strict=False):
        values = np.ma.masked_invalid(data[name].values.astype(float))
        norm = SymLogNorm(1, vmin=values.min(), vmax=values.max()) if _spans_decades(data[name].values) else None
        mesh = axis.pcolormesh(
            *(_ticks(data[key].values) for key in (across, up)), values.T, norm=norm, shading="nearest", rasterized=True
        )
        axis.set(xlabel=_literal(across), ylabel=_literal(up), title=_literal(name))
        for letter, key in (("x", across), ("y", up)):
            if _is_logarithmic(ticks := data[key].values):
                axis.set(**{f"{letter}scale": "log", f"{letter}lim": (ticks.min(), ticks.max())})
        axis.grid(False)
        figure.colorbar(mesh, ax=axis)
    for axis in axes[len(names) :]:
        axis.remove()
    return figure


def check_sweep_plot(sizes: Sequence[int]) -> None:
    if sum(size > 1 for size in sizes) not in (1, 2):
        raise InputError("a plot needs a sweep with one or two axes of several values; save others as CSV or JSON")


def sweep(data: xarray.Dataset) -> Figure:
    """Lines for a sweep over one key, and a heat map of each of the first twelve results for a sweep over two."""
    check_sweep_plot(list(data.sizes.values()))
    data = data.squeeze(drop=True)
    names = [str(name) for name, values in data.items() if values.dtype != bool and not str(name).endswith(".se")]
    return _lines(data, names) if len(data.dims) == 1 else _heat_maps(data, names[:_MAX_PANELS])

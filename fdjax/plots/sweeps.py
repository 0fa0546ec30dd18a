"""Lines and heat maps of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from fdjax.errors import InputError
from fdjax.plots.figures import literal, panels

if TYPE_CHECKING:
    import xarray


_MAX_PANELS = 12


def _is_logarithmic(values: np.ndarray) -> bool:
    if values.dtype.kind != "f" or len(values) < 3 or not (np.isfinite(values) & (values > 0)).all():
        return False
    return bool(
        np.allclose(values[1:] / values[:-1], values[1] / values[0], rtol=1e-3) and values.max() > 3 * values.min()
    )


def _ticks(values: np.ndarray) -> np.ndarray:
    """An axis with words or an infinity in it is drawn as categories."""
    numeric = values.dtype.kind == "f" and np.isfinite(values).all()
    return values if numeric else np.array([literal(value) for value in values])


def _spans_decades(values: np.ndarray) -> bool:
    sizes = np.abs(values[np.isfinite(values)])
    return bool(len(sizes) and sizes.max() > 100 * max(sizes.min(), 1))


def _label(text: str, values: xarray.DataArray) -> str:
    unit = values.attrs.get("units")
    return literal(f"{text} ({unit})" if unit else text)


def _lines(data: xarray.Dataset, names: Sequence[str]) -> Figure:
    (key,) = data.dims
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(data[name].attrs.get("long_name", name.partition(".")[0]), []).append(name)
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
                label=literal(name.partition(".")[2] or name),
            )
        axis.set(
            xlabel=_label(str(key), data[key]),
            ylabel=_label(group if len(members) > 1 else members[0], data[members[0]]),
        )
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
        axis.set(
            xlabel=_label(str(across), data[across]), ylabel=_label(str(up), data[up]), title=_label(name, data[name])
        )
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

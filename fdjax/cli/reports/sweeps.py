"""The tables of `fdjax sweep`."""

import math

import numpy as np
import xarray

from fdjax.cli.reports import display
from fdjax.sweeps.dataset import NEVER_IF_INFINITE

_SHOWN_ROWS, _SHOWN_COLUMNS = 60, 4


def _cell(name: str, value: float | bool | str) -> str:
    if isinstance(value, bool | str):
        return str(value).lower()
    if math.isnan(value):
        return ""
    return "never" if name in NEVER_IF_INFINITE and value == math.inf else display.number(value, 6)


def show(data: xarray.Dataset) -> None:
    shape = tuple(data.sizes.values())
    points = np.unravel_index(np.arange(min(math.prod(shape), _SHOWN_ROWS)), shape)
    places = [
        [f"{value:.6g}" if isinstance(value, float) else value for value in data[key].values[index].tolist()]
        for key, index in zip(data.dims, points, strict=True)
    ]

    def column(name: str) -> list[str]:
        cells = [_cell(name, value) for value in data[name].values[points].tolist()]
        if f"{name}.se" not in data:
            return cells
        errors = zip(cells, data[f"{name}.se"].values[points], data[f"{name}.reliable"].values[points], strict=True)
        return [f"{cell} ± {se:.2g}{'' if reliable else ' *'}" for cell, se, reliable in errors]

    names = [str(name) for name in data.data_vars if not str(name).endswith((".se", ".reliable"))]
    for first in range(0, len(names), _SHOWN_COLUMNS):
        shown = names[first : first + _SHOWN_COLUMNS]
        rows = zip(*places, *map(column, shown), strict=True)
        display.table(f"Sweep of the {data.attrs['of']}", [*map(str, data.dims), *shown], rows)
    if any(not data[name].all() for name in data.data_vars if str(name).endswith(".reliable")):
        display.say("* Too few drops, or too heavy a tail, to trust the error.")
    if math.prod(shape) > _SHOWN_ROWS:
        display.say(f"These are the first {_SHOWN_ROWS} of {math.prod(shape):,} points; --output FILE keeps them all.")

"""`fdjax sweep`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdjax.cli import options, startup
from fdjax.cli.reports import display
from fdjax.errors import InputError
from fdjax.files.text import check_writable

if TYPE_CHECKING:
    import xarray

_SHOWN_ROWS, _SHOWN_COLUMNS = 60, 4
_FORM = "KEY=START:STOP:COUNT, KEY=START:STOP:COUNT:log or KEY=A,B,C"


def _axes(given: list[str] | None, of: str) -> dict[str, Any]:
    import numpy as np

    from fdjax.sweeps.grid import check_size

    axes: dict[str, Any] = {}
    for key, text in options.pairs("--over", given, _FORM):
        if key in axes:
            raise InputError(f"{key} is swept twice; give each key one --over")
        if ":" not in text:
            axes[key] = values if isinstance(values := options.value_of(text), list) else [values]
            continue
        logarithmic, parts = (
            text.endswith(":log"),
            [options.value_of(part) for part in text.removesuffix(":log").split(":")],
        )
        numeric = len(parts) == 3 and all(isinstance(part, float) and math.isfinite(part) for part in parts)
        if not numeric or parts[2] < 1 or parts[2] % 1 or (logarithmic and min(parts[:2]) <= 0):
            raise InputError(f"cannot read the values {text!r}; write {_FORM}, with positive ends for log")
        check_size(int(parts[2]) * math.prod(map(len, axes.values())), of)
        axes[key] = (np.geomspace if logarithmic else np.linspace)(parts[0], parts[1], int(parts[2]))
    if not axes:
        raise InputError(f"say what to sweep with --over {_FORM}, as in --over ue.sic_db=60:120:13")
    return axes


def _cell(name: str, value: Any) -> str:
    if isinstance(value, bool | str):
        return str(value).lower()
    if math.isnan(value):
        return ""
    return "never" if name.startswith("break_even") and value == math.inf else display.number(value, 6)


def _show(data: "xarray.Dataset") -> None:
    import numpy as np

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


def sweep(
    scenario: options.Scenario = "paper",
    *,
    over: Annotated[
        list[str] | None,
        typer.Option(
            "--over", "--vary", metavar="KEY=START:STOP:COUNT[:log]", help="An axis; or KEY=A,B,C. Repeat for more."
        ),
    ] = None,
    changes: options.Changes = None,
    of: Annotated[str, typer.Option(metavar="analysis|optimum|simulation", help="What to compute.")] = "analysis",
    results: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="As utility,mode,cost,coverage.fd_ul,rate. Default: the main ones."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write CSV or JSON.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Lines or a heat map, as PNG, PDF or SVG.")] = None,
    objective: options.ObjectiveName = "paper",
    objective_options: options.ObjectiveOptions = None,
    association: options.AssociationKind = "decoupled",
    geometry: options.Geometry = "physical",
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    drops: options.Drops = None,
    device: options.Device = None,
    as_json: options.AsJson = False,
    cluster: options.Cluster,
) -> None:
    """The analysis, the optimum or the simulation over a grid of scenario keys."""
    from fdjax.files.results import SWEEP_SUFFIXES, save_sweep, sweep_json

    if of != "optimum" and (objective != "paper" or objective_options or association != "decoupled"):
        raise InputError("--objective and --association are options of --of optimum; add that, or choose --results")
    if of != "simulation" and (geometry != "physical" or tolerance is not None or drops is not None):
        raise InputError("--geometry, --tolerance and --drops are options of --of simulation; add that")
    if output is not None:
        check_writable(output, SWEEP_SUFFIXES)
    devices = startup.start(device, shard=True, cluster=cluster)
    import fdjax
    from fdjax.cli import objective as text

    net, axes = options.network(scenario, changes), _axes(over, of)
    if plot is not None:
        check_writable(plot, fdjax.plots.SUFFIXES)
        fdjax.plots.check_sweep_plot([len(values) for values in axes.values()])
    more: dict[str, Any] = {}
    if of == "optimum":
        more = {
            "objective": text.objective(objective, objective_options, net),
            "association": association,
            "seed": seed,
        }
    elif of == "simulation":
        more = {"key": seed, "geometry": geometry, "drops": drops} | (
            {} if tolerance is None else {"tolerance": tolerance}
        )
    names = None if results is None else [name.strip() for name in results.split(",")]
    with display.progress_bar("points") as update:
        data = fdjax.sweep(net, axes, names, of=of, devices=devices, progress=update, **more)
    if not startup.leads():
        return
    if output is not None:
        save_sweep(data, output)
    if plot is not None:
        fdjax.plots.save(fdjax.plots.sweep(data), plot)
    if as_json:
        print(sweep_json(data))
    else:
        _show(data)

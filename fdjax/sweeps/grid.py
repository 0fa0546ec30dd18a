"""`sweep`: results over a grid of scenario keys, as a labelled dataset."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from fdjax._version import __version__
from fdjax.analysis.entry import require_modelled
from fdjax.errors import InputError, check_choice, warn
from fdjax.model.keys import specification
from fdjax.model.network import Network
from fdjax.numerics.ranges import Choice
from fdjax.optimization.quantities import QUANTITIES, expand
from fdjax.optimization.solver import optimize
from fdjax.runtime.batching import Chunked
from fdjax.runtime.devices import choose
from fdjax.simulation.batches import as_key_data
from fdjax.sweeps.simulated import simulated

if TYPE_CHECKING:
    import xarray

MAX_POINTS = {"analysis": 10_000_000, "optimum": 100_000, "simulation": 2_000}
MAX_VALUES = 100_000_000
Block = tuple[Any, dict[str, np.ndarray]]  # flat indices into the grid, and the results there


def _checked_axes(net: Network, axes: Mapping[str, Any], of: str) -> dict[str, np.ndarray]:
    if not isinstance(axes, Mapping) or not axes:
        raise InputError('give the sweep at least one key with its values, such as {"ue.sic_db": [70, 80, 90]}')
    for key, values in axes.items():
        if (
            isinstance(values, str)
            or not hasattr(values, "__len__")
            or getattr(values, "ndim", 1) != 1
            or not len(values)
        ):
            raise InputError(f"the values of {key} must be a list with at least one entry")
    check_size(math.prod(map(len, axes.values())), of)
    grid = {}
    for key, values in axes.items():
        spec = specification(net, key)
        parsed = [spec.parse(key, value) for value in values] if isinstance(spec, Choice) else spec.parse(key, values)
        grid[key] = np.asarray(parsed)
    return grid


def check_size(points: int, of: str) -> None:
    check_choice("kind of sweep", of, MAX_POINTS)
    if points > MAX_POINTS[of]:
        raise InputError(
            f"the sweep has {points:,} points, and the limit for {of} is {MAX_POINTS[of]:,}; use fewer values"
        )


@dataclasses.dataclass(frozen=True)
class _Named:
    """Closed forms by name. Equal names compare equal, so a later sweep reuses the compiled program."""

    names: tuple[str, ...]

    def __call__(self, net: Network) -> dict[str, Any]:
        return {name: QUANTITIES[name](net) for name in self.names}


def _over_points(
    function: Callable[[Network], Any], settings: tuple[tuple[str, Any], ...], devices: Any, chunk: int | None
) -> Chunked:
    """`settings` pairs each key with its fixed value, or with None if the point supplies it."""

    def at(point: np.ndarray, base: Network) -> Any:
        supplied = iter(point)
        changed = base.set({key: next(supplied) if value is None else value for key, value in settings})
        return OrderedDict(function(changed))  # keeps the order asked for; JAX would sort a plain dict's keys

    return Chunked(at, devices, chunk)


# A user's function is not kept: it may read variables that have changed since.
_over_points_kept = functools.lru_cache(maxsize=16)(_over_points)


def _vmapped(
    net: Network, grid: dict[str, np.ndarray], function: Callable[[Network], Any], devices: Any, chunk: int | None
) -> Iterator[Block]:
    """Numbers are vmapped in chunks; keys that change the program's structure are looped over."""
    shape = tuple(map(len, grid.values()))
    looped = [key for key in grid if specification(net, key).static]
    traced = [key for key in grid if key not in looped]
    inner_shape = [1 if key in looped else len(values) for key, values in grid.items()]

    def indices(rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(grid, np.unravel_index(rows, inner_shape), strict=True))

    def points(rows: np.ndarray) -> np.ndarray:
        place = indices(rows)
        return np.array([grid[key][place[key]] for key in traced]).reshape(len(traced), len(rows)).T

    for choice in itertools.product(*(range(len(grid[key])) for key in looped)):
        chosen = dict(zip(looped, choice, strict=True))
        fixed = {key: grid[key][index].item() for key, index in chosen.items()}
        require_modelled(net.set(fixed))
        build = _over_points_kept if isinstance(function, _Named) else _over_points
        chunked = build(function, tuple((key, fixed.get(key)) for key in grid), choose(devices), chunk)
        for rows, results in chunked.over(math.prod(inner_shape), points, net):
            yield (
                np.ravel_multi_index([index + chosen.get(key, 0) for key, index in indices(rows).items()], shape),
                results,
            )


def _optimum(names: Sequence[str] | None, options: dict[str, Any], net: Network) -> dict[str, Any]:
    best = optimize(net, **options)
    found = {"utility": best.utility}
    for name in ("dl_weights_db", "ul_weights_db", "dl_share", "ul_share"):
        found |= {f"{name}.{tier}": value for tier, value in zip(net.tier.name, getattr(best, name), strict=True)}
    masked = {name: jax.numpy.where(best.converged, value, np.nan) for name, value in found.items()}
    table = masked | {"converged": best.converged, "on_boundary": best.on_boundary}
    return {name: table[name] for name in expand([*names, "converged"] if names else table, table)}


def _as_table(function: Callable[[Network], Any], net: Network) -> dict[str, Any]:
    return own if isinstance(own := function(net), dict) else {"value": own}


def _blocks(
    net: Network,
    grid: dict[str, np.ndarray],
    results: Any,
    of: str,
    devices: Any,
    chunk: int | None,
    options: dict[str, Any],
) -> Iterator[Block]:
    if callable(results) and of != "analysis":
        raise InputError("a function as `results` needs of='analysis'; call fdjax.optimize inside it if you need to")
    names = [results] if isinstance(results, str) else results
    if of == "simulation":
        return simulated(net, grid, names or ["coverage"], devices, options)
    for option in options:
        check_choice(
            f"option of a sweep of the {of}:",
            option,
            ("objective", "association", "max_ratio_db", "starts", "seed") * (of == "optimum"),
        )

    function: Callable[[Network], dict[str, Any]]
    if of == "optimum":
        function = functools.partial(_optimum, names, options)
    elif callable(results):
        function = functools.partial(_as_table, results)
    else:
        function = _Named(tuple(expand(names or ["utility"], QUANTITIES)))
    return _vmapped(net, grid, function, devices, chunk)


def sweep(
    net: Network,
    axes: Mapping[str, Any],
    results: Sequence[str] | Callable[[Network], Any] | None = None,
    *,
    of: str = "analysis",
    devices: Sequence[Any] | None = None,
    chunk: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> xarray.Dataset:
    """Results on the grid of `axes`, which maps scenario keys to their values.

    of="analysis": `results` names closed forms (`utility`, `cost`, `coverage.fd_ul`, ...), or is a function from a
        network to a number or a dict of numbers.
    of="optimum": `options` go to `optimize`. A point that did not converge holds NaN.
    of="simulation": `options` are `key`, `sites` and the simulator's settings. All points share their random numbers,
        and each result comes with `NAME.se` and `NAME.reliable`.

    `chunk` is the points in flight on each device. `progress` is called with the points done and their total.

    >>> import fdjax
    >>> fdjax.sweep(fdjax.load("paper"), {"tier.sic_db": [70, 90, 110]})["utility"].values.round(1).tolist()
    [-432.7, -13.2, -9.0]
    """
    import xarray

    grid = _checked_axes(net, axes, of)
    shape = tuple(map(len, grid.values()))
    points, done, record = math.prod(shape), 0, _record(options)
    columns: dict[str, np.ndarray] = {}
    for where, block in _blocks(net, grid, results, of, devices, chunk, options):
        if points * len(block) > MAX_VALUES:
            raise InputError(
                f"the sweep has {points * len(block):,} values, and the limit is {MAX_VALUES:,}; ask for fewer results"
            )
        for name, values in block.items():
            if values.ndim != 1:
                raise InputError(f"the result {name!r} has shape {values.shape[1:]}; a sweep takes one number a result")
            if name not in columns:
                columns[name] = np.empty(points, values.dtype)
            columns[name][where] = values
        done += len(where)
        if progress is not None:
            progress(done, points)
    _warn_of_gaps(columns)
    attributes = {
        "fdjax_version": __version__,
        "of": of,
        "scenario": json.dumps(net.to_dict()),
        "options": json.dumps(record),
    }
    return xarray.Dataset(
        {name: (tuple(grid), values.reshape(shape)) for name, values in columns.items()}, grid, attributes
    )


def _record(options: dict[str, Any]) -> dict[str, Any]:
    def plain(name: str, value: Any) -> Any:
        if name == "key":
            return as_key_data(value).tolist()
        if callable(value):
            return getattr(value, "__name__", "function")
        return len(value) if dataclasses.is_dataclass(value) else np.asarray(value).tolist()  # type: ignore[arg-type]

    return {name: plain(name, value) for name, value in options.items()}


def _warn_of_gaps(columns: dict[str, np.ndarray]) -> None:
    if "converged" in columns and not columns["converged"].all():
        warn(f"the optimiser did not converge at {(~columns['converged']).sum():,} points, which are left empty")
        return
    gaps = [
        name for name, values in columns.items() if not name.startswith("break_even") and not np.isfinite(values).all()
    ]
    if gaps:
        warn(
            f"{', '.join(gaps)} is not finite at some points; the model diverges where channel.bs_ue.min_distance_m "
            "is 0 and exponent·(1 − ue.power_control) ≥ 4"
        )

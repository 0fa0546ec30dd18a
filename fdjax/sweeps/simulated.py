"""The points of a sweep by simulation, with common random numbers."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fdjax.model.network import Network
from fdjax.optimization.quantities import expand
from fdjax.simulation.estimator import Estimate
from fdjax.simulation.plan import plans
from fdjax.simulation.run import parse_settings, run_plan


def simulated(
    net: Network, grid: dict[str, np.ndarray], results: Sequence[str], devices: Any, options: dict[str, Any]
) -> Iterator[tuple[list[int], dict[str, np.ndarray]]]:
    key, sites = options.pop("key", 0), options.pop("sites", None)
    metric_of = {
        "utility": "cost",
        "mode": "cost",
        "distance_m": "distance",
        "ue_power": "power",
        "interference_w": "interference",
    }
    tables = [name.partition(".")[0] for name in results]
    settings = parse_settings({"metrics": [metric_of.get(table, table) for table in tables]} | options)
    nets = [
        net.set(dict(zip(grid, point, strict=True)))
        for point in itertools.product(*(v.tolist() for v in grid.values()))
    ]
    for index, plan in enumerate(plans(nets, settings, sites)):
        run = run_plan(plan, settings, key, devices)
        if not run.finished:
            raise KeyboardInterrupt
        named = {
            "mode" if name == "utility" else name: table for name, table in vars(run).items() if isinstance(table, dict)
        }
        found = {
            f"{name}.{item}": e for name, table in named.items() for item, e in table.items() if isinstance(e, Estimate)
        }
        found = {name: e for name, e in found.items() if not np.ndim(e.mean)} | (
            {"utility": run.utility["fd"]} if run.utility else {}
        )
        columns = {"": "mean", ".se": "se", ".reliable": "reliable"}
        yield (
            [index],
            {
                name + end: np.array([getattr(found[name], part)])
                for name in expand(results, found)
                for end, part in columns.items()
            },
        )

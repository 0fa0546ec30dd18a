"""A simulation's estimates beside the closed forms, as JSON or tables."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fdjax import analysis
from fdjax.cli.reports import display
from fdjax.cli.reports.display import number
from fdjax.errors import warn
from fdjax.files.results import to_json
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.runtime import programs
from fdjax.simulation.estimator import Estimate
from fdjax.simulation.run import Simulation
from fdjax.simulation.settings import Settings
from fdjax.simulation.statistics import SIMULATED_LINKS

_TITLES = {
    "coverage": "Coverage at the target",
    "rate": "Ergodic rate, nats/s/Hz",
    "log_coverage": "Mean log coverage",
    "cost": "Costs",
    "utility": "The paper's utility",
    "association": "Shares of users",
    "distance_m": "Mean serving distance, m",
    "ue_power": "UE power",
    "interference_w": "Mean interference, W",
}


def _closed_forms(net: Network, settings: Settings) -> dict[str, Any]:
    """What the paper's model gives for each estimate, in tables of the same names."""

    def of_link(link: analysis.Link) -> dict[str, Any]:
        methods: dict[str, Callable[[str], Any]] = {
            "coverage": link.coverage,
            "curve": lambda mode: link.coverage(mode, jnp.array(settings.thresholds_db)),
            "rate": link.rate,
            "log_coverage": link.log_coverage,
        }
        tables = {
            name: {m: method(m) for m in SIMULATED_LINKS}
            for name, method in methods.items()
            if name in settings.metrics
        }
        return tables | {"distance_m": {"dl": link.dl_distance_m, "ul": link.ul_distance_m}}

    forms, whole = analysis.expect(net, of_link), analysis.evaluate(net)
    joint, of_stations = whole.joint_association, net.tier.density_per_km2 / net.tier.density_per_km2.sum()
    forms["association"] = {
        "dl": joint.sum(1),
        "ul": joint.sum(0),
        "joint": joint,
        "decoupled": joint.sum() - joint.trace(),
    }
    forms["active_ue_power_w"] = (of_stations * whole.mean_ue_power_w).sum()
    per_tier = {"mean_w": whole.mean_ue_power_w, "share_at_max": whole.share_at_max_power}
    forms["ue_power"] = {name: (joint.sum(0) * values).sum() for name, values in per_tier.items()}
    if "cost" in settings.metrics:
        forms |= {"cost": whole.cost, "utility": whole.utility}
    if "interference" in settings.metrics:
        forms["interference_w"] = analysis.mean_interference(net)
    return forms


def closed_forms(net: Network, settings: Settings) -> dict[str, Any]:
    jitted = jax.jit(lambda ideal: _closed_forms(ideal, settings))
    name = f"closed forms of {settings.metrics} at {settings.thresholds_db}"
    return dict(jax.device_get(programs.run(name, jitted, net.idealised(), brief=True)))


def _row(label: str, estimate: Estimate, model: Any) -> list[str]:
    cells = [label + " *" * (not estimate.reliable), number(estimate.mean), number(estimate.se, 2)]
    if model is None:
        return cells
    gap = estimate.mean - model
    if not math.isfinite(model) or abs(model) < 1e-300 or not estimate.se:
        return [*cells, number(model), "", ""]
    return [*cells, number(model), f"{gap / abs(model):+.1%}", f"{gap / estimate.se:+.1f}"]


def _rows(run: Simulation, name: str, model: dict[str, Any]) -> Iterator[list[str]]:
    order = [*SIMULATED_LINKS] if name in ("coverage", "rate", "log_coverage") else list(getattr(run, name))
    for item in order:
        estimate = getattr(run, name)[item]
        if np.ndim(estimate.mean) == 0:
            yield _row(item, estimate, model.get(item))
        elif np.ndim(estimate.mean) == 1:
            for index, tier in enumerate(run.network.tier.name):
                yield _row(
                    f"{item} {tier}",
                    Estimate(*(part[index] for part in estimate)),
                    model[item][index] if model else None,
                )


def _show(run: Simulation, forms: dict[str, Any], seed: int, sites: Sites | None) -> None:
    window = "" if run.window_m is None else f", window {run.window_m / 1e3:.3g} km"
    display.say(f"{run.drops:,} drops of the {run.settings.geometry} geometry, seed {seed}{window}.")
    if sites is not None:
        tiers = zip(run.network.tier.name, run.network.tier.density_per_km2, strict=True)
        densities = ", ".join(f"{name} {density:.4g}" for name, density in tiers)
        display.say(
            f"{len(sites):,} sites on {sites.area_km2:.4g} km², probed on the inner {run.interior_km2:.4g} km². "
            f"BSs per km²: {densities}."
        )
    if forms and (sites is not None or run.network.simulation_only_keys()):
        display.say("The analysis is for Poisson tiers of these densities, without shadowing.")
    display.say()
    header = ["", "simulation", "std. error", *(["analysis", "gap", "gap / error"] if forms else [])]
    for name, title in _TITLES.items():
        rows = list(_rows(run, name, forms.get(name, {}))) if getattr(run, name) else []
        if name == "ue_power":
            rows.append(_row("active_ue_power_w", run.active_ue_power_w, forms.get("active_ue_power_w")))
        if rows:
            display.table(title, header, rows)
    if run.curve:
        cells = (
            [f"{number(mean)} ± {number(se, 2)}" for mean, se in zip(*run.curve[mode][:2], strict=True)]
            for mode in SIMULATED_LINKS[:4]
        )
        display.table(
            "Coverage curve",
            ["dB", *SIMULATED_LINKS[:4]],
            zip((f"{db:g}" for db in run.settings.thresholds_db), *cells, strict=True),
        )


def report(run: Simulation, forms: dict[str, Any], seed: int, sites: Sites | None, as_json: bool) -> None:
    tables = {name: getattr(run, name) for name in (*_TITLES, "curve") if getattr(run, name)}
    doubtful = [
        f"{name}.{item}" for name in _TITLES for item, e in getattr(run, name).items() if not np.all(e.reliable)
    ]
    if as_json:
        about = {
            "drops": run.drops,
            "finished": run.finished,
            "seed": seed,
            "settings": dataclasses.asdict(run.settings),
        }
        about |= {
            "window_m": run.window_m,
            "interior_km2": run.interior_km2,
            "sites": None if sites is None else len(sites),
        }
        model = {name: forms[name] for name in (*tables, "active_ue_power_w") if name in forms}
        result = tables | {"active_ue_power_w": run.active_ue_power_w, "health": run.health, "analysis": model}
        print(to_json(result | about, run.network.to_dict()))
    else:
        _show(run, forms, seed, sites)
    if doubtful:
        names = ", ".join(doubtful[:8]) + (f" and {len(doubtful) - 8} more" if len(doubtful) > 8 else "")
        warn(f"* too few drops, or too heavy a tail, to trust the error of {names}; run more drops")

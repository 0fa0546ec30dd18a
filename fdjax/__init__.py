"""Analysis, optimisation and simulation of multi-tier full-duplex cellular networks, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from fdjax._version import __version__

# Loaded on first use, so that `fdjax --help` and the site reader start without JAX.
_EXPORTS = {
    "analysis": (
        "Link break_even_sic_db costs coverage coverage_moment ergodic_rate evaluate expect log_coverage "
        "meta_distribution sensitivity throughput utility"
    ),
    "batching": "batched",
    "errors": "FdjaxWarning InputError",
    "files.scenario": "load save",
    "files.site_list": "load_sites",
    "network": "Network stack",
    "optimization.joint_design": "at_least at_most design",
    "optimization.solver": "optimize",
    "optimization.theorem2": "check_theorem2 impose_theorem2_assumptions theorem2_rule",
    "optimization.tuning": "tune",
    "simulation.comparison": "compare",
    "simulation.estimator": "Estimate",
    "simulation.run": "simulate",
    "simulation.samples": "coverage_map sample_drop sample_links",
    "sites": "Sites",
    "sweeps": "sweep",
}
_MODULES = {"analysis": "analysis", "objectives": "optimization.objectives", "plots": "plots"}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from fdjax import analysis, plots
    from fdjax.analysis import (
        Link,
        break_even_sic_db,
        costs,
        coverage,
        coverage_moment,
        ergodic_rate,
        evaluate,
        expect,
        log_coverage,
        meta_distribution,
        sensitivity,
        throughput,
        utility,
    )
    from fdjax.batching import batched
    from fdjax.errors import FdjaxWarning, InputError
    from fdjax.files.scenario import load, save
    from fdjax.files.site_list import load_sites
    from fdjax.network import Network, stack
    from fdjax.optimization import objectives
    from fdjax.optimization.joint_design import at_least, at_most, design
    from fdjax.optimization.solver import optimize
    from fdjax.optimization.theorem2 import check_theorem2, impose_theorem2_assumptions, theorem2_rule
    from fdjax.optimization.tuning import tune
    from fdjax.simulation.comparison import compare
    from fdjax.simulation.estimator import Estimate
    from fdjax.simulation.run import simulate
    from fdjax.simulation.samples import coverage_map, sample_drop, sample_links
    from fdjax.sites import Sites
    from fdjax.sweeps import sweep

__all__ = [
    "Estimate",
    "FdjaxWarning",
    "InputError",
    "Link",
    "Network",
    "Sites",
    "__version__",
    "analysis",
    "at_least",
    "at_most",
    "batched",
    "break_even_sic_db",
    "check_theorem2",
    "compare",
    "costs",
    "coverage",
    "coverage_map",
    "coverage_moment",
    "design",
    "ergodic_rate",
    "evaluate",
    "expect",
    "impose_theorem2_assumptions",
    "load",
    "load_sites",
    "log_coverage",
    "meta_distribution",
    "objectives",
    "optimize",
    "plots",
    "sample_drop",
    "sample_links",
    "save",
    "sensitivity",
    "simulate",
    "stack",
    "sweep",
    "theorem2_rule",
    "throughput",
    "tune",
    "utility",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"fdjax.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"fdjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'fdjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

"""Pictures of drops, site lists and sweeps. Each function returns a Matplotlib figure; `save` writes it."""

from fdjax.plots.cells import drop
from fdjax.plots.curves import coverage_curves
from fdjax.plots.figures import SUFFIXES as SUFFIXES
from fdjax.plots.figures import panels, save
from fdjax.plots.maps import coverage_map, sites
from fdjax.plots.rates import schemes
from fdjax.plots.site_design import site_design
from fdjax.plots.sweeps import check_sweep_plot as check_sweep_plot
from fdjax.plots.sweeps import sweep

__all__ = ["coverage_curves", "coverage_map", "drop", "panels", "save", "schemes", "site_design", "sites", "sweep"]

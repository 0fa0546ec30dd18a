"""Simulated coverage over the threshold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from fdjax.plots.figures import literal, panels

if TYPE_CHECKING:
    from fdjax.simulation.run import Simulation


def coverage_curves(runs: Mapping[str, Simulation]) -> Figure:
    """Coverage over the threshold with 95% bands, for named simulations that include the `curve` metric."""
    figure, axes = panels(1, 2)
    for axis, direction in zip(axes, ("dl", "ul"), strict=True):
        for index, (name, run) in enumerate(runs.items()):
            for duplex, style in (("hd", "--"), ("fd", "-")):
                thresholds, (mean, se, _) = run.settings.thresholds_db, run.curve[f"{duplex}_{direction}"]
                axis.plot(thresholds, mean, style, color=f"C{index}", label=f"{literal(name)}, {duplex.upper()}")
                axis.fill_between(thresholds, mean - 1.96 * se, mean + 1.96 * se, color=f"C{index}", alpha=0.25, lw=0)
        axis.set(xlabel="SINR threshold (dB)", ylabel=f"{direction.upper()} coverage", ylim=(0, 1))
    axes[1].legend(fontsize=8)
    return figure

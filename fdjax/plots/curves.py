"""Coverage over the threshold, simulated and by analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np
from matplotlib.artist import Artist
from matplotlib.container import Container
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fdjax.errors import InputError, check_choice
from fdjax.model.schemes import LINK_MODES, SCHEMES
from fdjax.model.tables import DIRECTIONS
from fdjax.plots.figures import COLUMN_INCHES, Given, canvas, legend
from fdjax.plots.labels import label, literal
from fdjax.plots.marks import line, points

if TYPE_CHECKING:
    from fdjax.simulation.run import Simulation

Runs: TypeAlias = "Mapping[str, Simulation]"
Curves: TypeAlias = Mapping[str, ArrayLike]


@overload
def coverage_curves(
    runs: Runs, axes: None = None, *, analysis: Curves | None = None, schemes: Sequence[str] = ...
) -> Figure: ...
@overload
def coverage_curves(
    runs: Runs, axes: Given, *, analysis: Curves | None = None, schemes: Sequence[str] = ...
) -> Given: ...
def coverage_curves(
    runs: Runs, axes: Given | None = None, *, analysis: Curves | None = None, schemes: Sequence[str] = ("hd", "fd")
) -> Figure | Given:
    """DL and UL coverage over the SINR threshold, with 95% intervals.

    Args:
        runs: simulations that include the `curve` metric, by their names in the legend.
        axes: two axes to draw on. Without them, it makes a new figure.
        analysis: the coverage of modes such as `fd_ul` at the first run's thresholds, which is drawn as lines.
        schemes: the duplex schemes to draw.

    Examples:
        >>> import fdjax
        >>> run = fdjax.simulate(fdjax.load("paper"), drops=16, metrics=["curve"])
        >>> figure = fdjax.plots.coverage_curves({"simulation": run})
    """
    if not isinstance(runs, Mapping):
        raise InputError('give each simulation its name for the legend, as in {"simulation": run}')
    if not runs or not all(run.curve for run in runs.values()):
        raise InputError("a coverage plot needs simulations with curves; include `curve` in their metrics")
    for scheme in schemes:
        check_choice("scheme", scheme, SCHEMES)
    count = len(next(iter(runs.values())).settings.thresholds_db)
    for mode, values in (analysis or {}).items():
        check_choice("mode of the analysis:", mode, LINK_MODES)
        if np.shape(values) != (count,):
            raise InputError(
                f"the analysis of {mode} has the shape {np.shape(values)}, but the first run has {count} thresholds; "
                "evaluate it at that run's settings.thresholds_db, or draw a finer curve with plots.line"
            )
    drawn, both = canvas(axes, 2, 2, (COLUMN_INCHES, 2.9 + 0.15 * len(runs) * len(schemes)))
    for ax, direction in zip(both, DIRECTIONS, strict=True):
        handles: list[Artist | Container] = []
        for column, scheme in enumerate(schemes):
            mode, title = f"{scheme}_{direction}", SCHEMES[scheme].title
            for row, (name, run) in enumerate(runs.items()):
                order, series = np.argsort(run.settings.thresholds_db), row * len(schemes) + column
                db, mean, se = (np.asarray(part)[order] for part in (run.settings.thresholds_db, *run.curve[mode][:2]))
                handles.append(points(ax, db, mean, se, series, f"{title}, {literal(name)}"))
                if not row and analysis and mode in analysis:
                    poisson = run.interior_km2 is None and not run.network.simulation_only_keys()
                    source = "analysis" if poisson else "if Poisson"
                    handles.append(line(ax, db, np.asarray(analysis[mode])[order], series, f"{title}, {source}"))
        ax.set(xlabel="SINR threshold (dB)", ylabel=f"{label('coverage')}, {direction.upper()}", ylim=(-0.03, 1.03))
        legend(ax, handles)
    return drawn

"""The duplex schemes' user rates, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fdjax.model.schemes import SCHEMES, SOURCE_TITLES
from fdjax.model.tables import DIRECTIONS
from fdjax.plots.figures import panels

if TYPE_CHECKING:
    from fdjax.sweeps.schemes import SchemeComparison

_MARKS = {"median": ("o", "#0072B2", "median"), "p5": ("<", "#D55E00", "cell edge (5%)")}
_DECADES = 4  # below half duplex's edge rate, a direction is as good as dead


def schemes(found: SchemeComparison) -> Figure:
    """Median and edge rates of each scheme in DL and UL, with half duplex's as lines and what limits each."""
    figure, axes = panels(1, 2, size=(4.6, 3.4))
    rows = np.arange(len(SCHEMES))
    for axis, direction in zip(axes, DIRECTIONS, strict=True):
        results = [found.modes[f"{scheme}_{direction}"] for scheme in SCHEMES]
        floor = results[0].p5.mean / 10 ** (_DECADES - 1)
        for name, (marker, colour, label) in _MARKS.items():
            mean, se = np.array([getattr(result, name)[:2] for result in results]).T
            shown = mean >= floor
            error = 1.96 * se[shown] if found.drops else None
            axis.errorbar(mean[shown], rows[shown], xerr=error, fmt=marker, color=colour, label=label, capsize=2)
            axis.axvline(mean[0], color=colour, linewidth=0.8, linestyle=":")
        for row, result in zip(rows, results, strict=True):
            if result.p5.mean >= floor:
                axis.plot([result.p5.mean, result.median.mean], [row, row], color="0.7", zorder=0)
            else:
                note = f"off the scale: median {result.median.mean:.1g}"
                axis.text(0.02, row - 0.22, note, transform=axis.get_yaxis_transform(), fontsize=8, va="center")
        labels = [f"{s.title}\n({SOURCE_TITLES[r.limit]})" for s, r in zip(SCHEMES.values(), results, strict=True)]
        axis.set_yticks(rows, labels, fontsize=9)
        axis.set(xscale="log", xlabel=f"{direction.upper()} user rate (Mbit/s)", ylim=(len(rows) - 0.5, -0.5))
    axes[0].set_ylabel("scheme (and what limits it)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure

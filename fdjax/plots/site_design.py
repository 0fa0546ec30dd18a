"""Maps of each site's own weights, and of its load before and after."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from fdjax.model.tables import DIRECTIONS
from fdjax.plots.figures import panels
from fdjax.plots.maps import draw_study_area

if TYPE_CHECKING:
    from fdjax.optimization.per_site import SiteDesign


def site_design(found: SiteDesign) -> Figure:
    """A row for each direction that the design changed: the offsets, then the load with weights by tier and by site."""
    km, users = found.sites.points_m / 1e3, found.network.ue.density_per_km2
    rows = [row for row in range(len(DIRECTIONS)) if found.offsets_db[row].any()] or [0]
    figure, axes = panels(
        len(rows), 3, size=(4.4, float(np.clip(3.6 * np.ptp(km[:, 1]) / np.ptp(km[:, 0]), 2, 5)) + 0.7)
    )
    per_km2, unit = (1.0, "area served (km²)") if users is None else (float(users), "mean number of users")
    style = {"s": np.clip(9000 / len(km), 1, 40), "edgecolors": "0.3", "linewidths": 0.3, "rasterized": len(km) > 5000}
    for row, (first, *others) in zip(rows, axes.reshape(-1, 3), strict=True):
        side, loads = (
            DIRECTIONS[row].upper(),
            [per_km2 * area[row] for area in (found.served_km2_before, found.served_km2)],
        )
        dots = first.scatter(*km.T, c=found.offsets_db[row], cmap="PuOr_r", norm=CenteredNorm(), **style)
        first.set_title(f"{side} weight of each site")
        figure.colorbar(dots, ax=first, label="over its tier's (dB)", shrink=0.8)
        scale = Normalize(0, np.percentile(loads[0].compressed(), 98))
        for axis, load, by in zip(others, loads, ("tier", "site"), strict=True):
            dots = axis.scatter(*km.T, c=load, cmap="viridis", norm=scale, **style)
            axis.set_title(f"{side} load, with weights by {by}")
        figure.colorbar(dots, ax=others, label=unit, extend="max", shrink=0.8)
    for axis in axes:
        draw_study_area(axis, found.sites)
        axis.set(aspect="equal", xlabel="km east", ylabel="km north")
        axis.grid(False)
    return figure

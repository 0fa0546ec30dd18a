"""Maps of real sites, and of the coverage around them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from fdjax.plots.figures import literal, panels

if TYPE_CHECKING:
    from fdjax.model.sites import Sites
    from fdjax.simulation.samples import CoverageMap


def draw_study_area(axis: Axes, found: Sites, fill: str = "none") -> None:
    """Outline the study area, with its holes, on axes in km."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(found.study_area)))
    if len(rings):
        path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring) / 1e3, closed=True) for ring in rings))
        label = f"study area, {found.area_km2:,.1f} km²"
        axis.add_patch(PathPatch(path, facecolor=fill, edgecolor="0.4", linewidth=0.8, label=label))


def sites(found: Sites) -> Figure:
    """A map of a site list and its study area."""
    figure, (axis,) = panels(size=(7.5, 6.5))
    draw_study_area(axis, found, fill="#e9f0e4")
    km, labels = found.points_m / 1e3, np.full(len(found), "sites") if found.tier is None else found.tier
    for label in np.unique(labels)[:20]:
        own = km[labels == label]
        size = np.clip(8000 / len(found), 0.5, 18)
        axis.scatter(
            *own.T, s=size, linewidths=0, label=f"{literal(label)} ({len(own):,})", rasterized=len(own) > 20_000
        )
    axis.set(aspect="equal", xlabel="km east", ylabel="km north")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def coverage_map(field: CoverageMap, found: Sites) -> Figure:
    """Full-duplex DL and UL coverage, and where users are decoupled."""
    figure, axes = panels(
        1, 3, size=(5.2, float(np.clip(4.2 * np.ptp(field.y_edges_m) / np.ptp(field.x_edges_m), 2.4, 6)) + 0.6)
    )
    low, high = np.reshape(found.study_area.bounds, (2, 2)) / 1e3
    limits = np.stack([low - 0.02 * (high - low), high + 0.02 * (high - low)], axis=1)
    layers = {
        "DL coverage": field.dl_coverage,
        "UL coverage": field.ul_coverage,
        "share of users decoupled": field.decoupled,
    }
    for axis, (title, values), colours in zip(axes, layers.items(), ("viridis", "viridis", "YlOrRd"), strict=True):
        mesh = axis.pcolormesh(
            field.x_edges_m / 1e3,
            field.y_edges_m / 1e3,
            values.T,
            cmap=colours,
            vmin=0,
            vmax=values.max() or 1,
            rasterized=True,
        )
        axis.scatter(
            *(found.points_m / 1e3).T,
            s=np.clip(600 / len(found), 0.05, 5),
            color="black",
            linewidths=0,
            rasterized=True,
        )
        draw_study_area(axis, found)
        axis.set(aspect="equal", title=title, xlabel="km east", ylabel="km north", xlim=limits[0], ylim=limits[1])
        axis.grid(False)
        figure.colorbar(mesh, ax=axis, shrink=0.8)
    return figure

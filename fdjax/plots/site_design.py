"""Maps of each site's own weights, and of its load before and after."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fdjax.model.tables import DIRECTIONS
from fdjax.plots.figures import Given, canvas, colour_bar, legend
from fdjax.plots.labels import with_unit
from fdjax.plots.maps import MOST_VECTOR_DOTS, draw_study_area, map_size
from fdjax.plots.marks import east_north

if TYPE_CHECKING:
    from fdjax.optimization.per_site import SiteDesign

_PERCENTILE_SHOWN = 98  # of the loads, so that a few huge cells do not take the whole scale


def _dots(
    ax: Axes, found: SiteDesign, values: np.ndarray, norm: Normalize, colours: str, marker: str = "o"
) -> PathCollection:
    """Sites whose value is masked are left out."""
    km, shown = found.sites.points_m / 1e3, ~np.ma.getmaskarray(values)
    size = np.clip(3000 / len(km), 0.5, 24)
    return ax.scatter(
        *east_north(km[shown]),
        c=np.asarray(values)[shown],
        norm=norm,
        cmap=colours,
        marker=marker,
        s=size,
        edgecolors="0.3",
        linewidths=size / 60,
        rasterized=len(km) > MOST_VECTOR_DOTS,
    )


@overload
def site_design(found: SiteDesign, axes: None = None) -> Figure: ...
@overload
def site_design(found: SiteDesign, axes: Given) -> Given: ...
def site_design(found: SiteDesign, axes: Given | None = None) -> Figure | Given:
    """Maps of a design: each site's weight, then its load with weights by tier and by site.

    Args:
        found: the result of `design_sites`.
        axes: three axes for each direction that the design changed, the DL first. Without them, it makes a new figure.

    Examples:
        >>> import fdjax, numpy as np
        >>> sites = fdjax.Sites(*np.random.default_rng(0).uniform(0, 5000, (2, 125)))
        >>> net = fdjax.only_site_tiers(fdjax.load("paper"), sites)
        >>> found = fdjax.design_sites(net, sites, objective="coverage.hd_dl", steps=2, drops=16)  # far too few for use
        >>> type(fdjax.plots.site_design(found)).__name__
        'Figure'
    """
    rows = [row for row in range(len(DIRECTIONS)) if found.offsets_db[row].any()] or [0]
    drawn, maps = canvas(axes, 3 * len(rows), 3, map_size(found.sites, 2.2))
    users = found.network.ue.density_per_km2
    per_km2, quantity, unit = (1.0, "area served", "km²") if users is None else (float(users), "users of a site", "")
    for index, row in enumerate(rows):
        weights, *loads = maps[3 * index : 3 * index + 3]
        side, offsets_db = DIRECTIONS[row].upper(), found.offsets_db[row]
        scale = CenteredNorm(halfrange=np.abs(offsets_db).max() or 1)
        # In grey, both ends of these colours are dark, so the marker shows the sign.
        kinds = (("^", "sheds users", offsets_db > 0), ("v", "draws users", offsets_db < 0), ("o", "", offsets_db == 0))
        dots = [
            _dots(weights, found, np.ma.masked_where(~own, offsets_db), scale, "PuOr_r", marker)
            for marker, _, own in kinds
        ]
        legend(weights, [Line2D([], [], color="0.3", ls="", marker=shape, label=name) for shape, name, _ in kinds[:2]])
        colour_bar(weights, dots[0], with_unit(f"{side} weight over its tier's", "dB"))
        before, after = (per_km2 * area[row] for area in (found.served_km2_before, found.served_km2))
        shared = Normalize(0, np.percentile(before.compressed(), _PERCENTILE_SHOWN))
        for ax, load, by in zip(loads, (before, after), ("tier", "site"), strict=True):
            colour_bar(ax, _dots(ax, found, load, shared, "viridis"), with_unit(f"{side} {quantity}", unit), True)
            ax.set_title(f"with weights by {by}", fontsize="medium")
    for ax in maps:
        draw_study_area(ax, found.sites)
    return drawn

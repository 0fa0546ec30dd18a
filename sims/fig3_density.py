"""Fig. 3: utility over density. The paper's 70 dB of cancellation drowns the FD curves, so a second row has 120 dB."""

import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)


def curves(net):
    net = net.set({"ue.sic_db": net.tier.sic_db[0]})
    result = fdjax.evaluate(net)
    return {
        "HD DL": result.utility["hd_dl"],
        "HD UL": result.utility["hd_ul"],
        "legacy, three-node DL": result.legacy_dl[0],
        "legacy UL, macro": result.legacy_ul[0],
        "three-node UL": result.utility["three_node_ul"],
        "decoupled": result.utility["fd"],
        "coupled": fdjax.utility(net.set({"association.ul": "coupled"})),
    }


paper, macro = fdjax.load("paper"), np.geomspace(1, 1e4, 3 if TINY else 161)
data = fdjax.sweep(paper, {"tier.sic_db": [70, 120], "tier.total_density_per_km2": 5 * macro}, curves)

figure, axes = plots.panels(2, 2, size=(3.5, 3.2))
for (left, right), sic in zip(axes.reshape(2, 2), (70, 120), strict=True):
    utility = data.sel({"tier.sic_db": sic})
    for series, name in enumerate(name for name in utility if "coupled" not in name):
        plots.line(left, macro, utility[name], series, name)
    for series, name in enumerate(("decoupled", "coupled")):
        plots.line(right, macro, utility[name], series, name)
    best = utility["decoupled"].values.argmax()
    plots.star(right, macro[best], utility["decoupled"][best], 0, "best density")
    print(f"{sic} dB: the best density is {macro[best]:.0f} macro BSs per km²")
    for ax, title in ((left, "(a) DL and UL"), (right, "(b) Full duplex")):
        ax.set(xscale="log", xlabel=plots.label("tier.macro.density_per_km2", paper), ylabel=plots.label("utility"))
        if sic == 70:
            ax.set_yscale("symlog", linthresh=1)
            ax.autoscale()
        plots.legend(ax, title=f"{title}, {sic} dB of cancellation")
plots.save(figure, "results/fig3_density.png")

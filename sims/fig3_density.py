"""Fig. 3: utility over density. The paper's 70 dB of cancellation drowns the FD curves, so a second row has 120 dB."""

import sys

import jax
import numpy as np

import fdjax

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)


def curves(net):
    net = net.set({"ue.sic_db": net.tier.sic_db[0]})
    result = fdjax.evaluate(net)
    return {
        "HD DL": result.utility["hd_dl"],
        "HD UL": result.utility["hd_ul"],
        "legacy and three-node DL": result.legacy_dl[0],
        "legacy UL, macro tier": result.legacy_ul[0],
        "three-node UL": result.utility["three_node_ul"],
        "decoupled": result.utility["fd"],
        "coupled": fdjax.utility(net.set({"association.ul": "coupled"})),
    }


macro = np.geomspace(1, 1e4, 3 if TINY else 80)
data = fdjax.sweep(fdjax.load("paper"), {"tier.sic_db": [70, 120], "tier.total_density_per_km2": 5 * macro}, curves)

figure, axes = fdjax.plots.panels(2, 2)
for (left, right), sic in zip(axes.reshape(2, 2), (70, 120), strict=True):
    for name, values in data.sel({"tier.sic_db": sic}).items():
        axis = right if "coupled" in name else left
        axis.loglog(macro, -values, "--" if name in ("coupled", "three-node UL") else "-", label=name)
    for axis, title in ((left, "(a) DL and UL"), (right, "(b) full duplex")):
        axis.set(title=f"{title}, {sic} dB cancellation", xlabel="macro BSs per km²", ylabel="−utility (up is better)")
        axis.invert_yaxis()
        axis.legend(fontsize=8)
fdjax.plots.save(figure, "results/fig3_density.png")

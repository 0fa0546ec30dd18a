"""Fig. 2: mean interference over density, by Lemmas 6 and 7 and in both simulated geometries."""

import sys

import jax
import numpy as np

import fdjax

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

net = fdjax.load("paper")
key, totals = "tier.total_density_per_km2", 5 * np.geomspace(1, 100, 2 if TINY else 9)
model = fdjax.sweep(net, {key: totals}, fdjax.analysis.mean_interference)
runs = {
    geometry: fdjax.sweep(
        net, {key: totals}, ["interference_w"], of="simulation", geometry=geometry, drops=16 if TINY else 8000
    )
    for geometry in ("assumed", "physical")
}

figure, axes = fdjax.plots.panels(1, 2)
for axis, receiver in zip(axes, ("bs", "ue"), strict=True):
    lines = []
    for colour, source in (("C0", "bs"), ("C1", "ue")):
        name = f"{source}_at_{receiver}"
        lines += axis.loglog(totals / 5, model[name], colour, label=f"from {source.upper()}s: analysis")
        for (geometry, data), marker in zip(runs.items(), "xo", strict=True):
            mean, se = data[f"interference_w.{name}"], data[f"interference_w.{name}.se"]
            lines += [axis.errorbar(totals / 5, mean, 1.96 * se, fmt=marker, color=colour, mfc="none", label=geometry)]
            print(f"{name} {geometry:9} over analysis:", (mean / model[name]).values.round(2))
    axis.set(xlabel="macro BSs per km²", ylabel="mean interference (W)", title=f"At a typical {receiver.upper()}")
    axis.legend(handles=lines, fontsize=8, ncols=2, loc="upper left" if receiver == "ue" else "lower right")
fdjax.plots.save(figure, "results/fig2_interference.png")

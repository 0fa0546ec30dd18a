"""Fig. 2: mean interference over density, by Lemmas 6 and 7 and in both simulated geometries."""

import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

net, key = fdjax.load("paper"), "tier.total_density_per_km2"
totals = 5 * np.geomspace(1, 100, 2 if TINY else 5)
model = fdjax.sweep(net, {key: 5 * np.geomspace(1, 100, 41)}, fdjax.analysis.mean_interference)
runs = {
    geometry: fdjax.sweep(
        net, {key: totals}, ["interference_w"], of="simulation", geometry=geometry, drops=16 if TINY else 1000
    )
    for geometry in ("assumed", "physical")
}

figure, axes = plots.panels(1, 2, size=(3.5, 3.4))
for ax, receiver in zip(axes, ("bs", "ue"), strict=True):
    handles = []
    for series, source in enumerate(("bs", "ue")):
        name = f"{source}_at_{receiver}"
        handles.append(plots.line(ax, model[key] / 5, model[name], series, f"from {source.upper()}s: analysis"))
        for geometry, data in runs.items():
            mean, se = data[f"interference_w.{name}"], data[f"interference_w.{name}.se"]
            handles.append(plots.points(ax, totals / 5, mean, se, series, geometry))
            if geometry == "assumed":
                handles[-1][0].set(marker="x+"[series], markersize=6)
            ratio = mean / model[name].sel({key: totals}, method="nearest").values
            print(f"{name} {geometry:9} over analysis:", ratio.values.round(2))
    ax.set(xscale="log", yscale="log", xlabel=plots.label("tier.macro.density_per_km2", net))
    ax.set_ylabel(plots.label("interference_w"))
    plots.legend(ax, handles, title=f"At a typical {receiver.upper()}")
plots.save(figure, "results/fig2_interference.png")

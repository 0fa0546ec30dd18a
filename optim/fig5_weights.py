"""Fig. 5: utility over the ratio of DL and of UL weights, with the optimiser's points on the curves."""

import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

paper = fdjax.load("paper")
good = paper.set({"tier.sic_db": 120, "ue.sic_db": 120, "tier.density_per_km2": [20, 80]})
cases = {
    "dl": {f"P₂/P₁ = {x}": {"tier.power_dbm": [33, 33 + 10 * np.log10(x)]} for x in (1, 0.5, 0.2, 0.1)},
    "ul": {f"ρ = {dbm} dBm": {"tier.sensitivity_dbm": dbm} for dbm in (-60, -50, -40)},
}

figure, axes = plots.panels(2, 2, size=(3.5, 3.2))
for row, (title, base) in zip(
    axes.reshape(2, 2), (("the paper's values", paper), ("120 dB, 20 macro BSs per km²", good)), strict=True
):
    for ax, letter, (side, changes) in zip(row, "ab", cases.items(), strict=True):
        ratios_db = np.linspace(-15 if side == "dl" else -35, 20, 3 if TINY else 111)
        for index, (label, change) in enumerate(changes.items()):
            net = base.set(change)
            curve = [fdjax.evaluate(net.set({f"tier.small.{side}_weight_db": db})).utility for db in ratios_db]
            best = fdjax.optimize(net, association=side)
            at_best = getattr(best, f"{side}_weights_db")[1]
            # Each curve is drawn from its own top, since their levels differ by decades.
            full, half = (np.array([one[mode] for one in curve]) for mode in ("fd", f"hd_{side}"))
            plots.line(ax, ratios_db, full - best.utility, index, label)
            plots.line(ax, ratios_db, half - half.max(), index).set(linewidth=0.6, alpha=0.7)
            plots.star(ax, at_best, 0, index)
            print(f"{title}, {label}: best {side.upper()} ratio {at_best:+.3f} dB")
        ax.set(xlabel=plots.label(f"tier.small.{side}_weight_db", base), ylabel="Utility less its maximum")
        ax.set_ylim((-60, 4) if side == "ul" and base is paper else (-1.5, 0.1))
        plots.legend(ax, title=f"({letter}) {title}")
plots.save(figure, "results/fig5_weights.png")

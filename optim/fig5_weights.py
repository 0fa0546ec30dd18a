"""Fig. 5: utility over the ratio of DL and of UL weights, with the optimiser's points on the curves."""

import sys

import jax
import numpy as np

import fdjax

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

paper = fdjax.load("paper")
good = paper.set({"tier.sic_db": 120, "ue.sic_db": 120, "tier.density_per_km2": [20, 80]})
cases = {
    "dl": {f"P₂/P₁ = {x}": {"tier.power_dbm": [33, 33 + 10 * np.log10(x)]} for x in (1, 0.5, 0.2, 0.1)},
    "ul": {f"ρ = {dbm} dBm": {"tier.sensitivity_dbm": dbm} for dbm in (-60, -50, -40)},
}

figure, axes = fdjax.plots.panels(2, 2)
for row, (title, base) in zip(
    axes.reshape(2, 2), (("the paper's values", paper), ("120 dB, 20 macro BSs per km²", good)), strict=True
):
    for axis, letter, (side, changes) in zip(row, "ab", cases.items(), strict=True):
        ratios_db = np.linspace(-15 if side == "dl" else -35, 20, 3 if TINY else 221)
        for index, (label, change) in enumerate(changes.items()):
            net, colour = base.set(change), f"C{index}"
            curve = [fdjax.evaluate(net.set({f"tier.small.{side}_weight_db": db})).utility for db in ratios_db]
            best = fdjax.optimize(net, association=side)
            at_best = getattr(best, f"{side}_weights_db")[1]
            # Each curve is drawn from its own top, since their levels differ by decades.
            for mode, style in (("fd", "-"), (f"hd_{side}", ":")):
                values = np.array([one[mode] for one in curve])
                top = best.utility if mode == "fd" else values.max()
                axis.plot(ratios_db, values - top, style, color=colour, label=label if mode == "fd" else None)
            axis.plot(at_best, 0, "o", color=colour)
            print(f"{title}, {label}: best {side.upper()} ratio {at_best:+.3f} dB")
        symbol = side[0].upper()
        axis.set(title=f"({letter}) {title}", xlabel=f"{symbol}₂/{symbol}₁ (dB)", ylabel="utility below its maximum")
        axis.set_ylim((-60, 4) if side == "ul" and base is paper else (-1.5, 0.1))
        axis.legend(loc="lower left", fontsize=8, title="solid FD, dotted HD", title_fontsize=8)
fdjax.plots.save(figure, "results/fig5_weights.png")

"""Fig. 6: utility over self-interference cancellation, and the cancellation at which FD beats HD."""

import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

paper, sic = fdjax.load("paper"), np.linspace(40, 130, 3 if TINY else 181)
figure, axes = plots.panels(2, 2, size=(3.5, 3.2))
for (left, right), macro in zip(axes.reshape(2, 2), (5, 20), strict=True):
    net = paper.set({"tier.density_per_km2": [macro, 4 * macro]})
    results = [fdjax.evaluate(net.set({"tier.sic_db": db, "ue.sic_db": db})).utility for db in sic]
    for index, side in enumerate(("dl", "ul")):
        full, half = np.array([one[f"fd_{side}"] for one in results]), results[0][f"hd_{side}"] - np.log(2)
        plots.line(left, sic, full, index, f"FD {side.upper()}")
        plots.line(left, sic, np.full_like(sic, half), 2 + index, f"HD {side.upper()}, half the time")
        if full[0] < half < full[-1]:
            left.plot(np.interp(half, full, sic), half, "X", color="black", mfc="white")
    left.set(xlabel="Cancellation at the receiver (dB)", ylabel=plots.label("utility"))
    left.set_ylim(-10, -1)  # further down, the utility is ten times as negative for each 10 dB less
    plots.legend(left, title=f"(a) {macro} macro BSs per km²")

    for series, ratio in enumerate((4, 8)):
        net = paper.set({"tier.density_per_km2": [macro, ratio * macro]})
        needed = [fdjax.break_even_sic_db(net.set({"ue.sic_db": db}), other="scenario")["bs"] for db in sic]
        plots.line(right, sic, needed, series, f"λ₂ = {ratio} λ₁" + ("" if np.isfinite(needed).any() else ": never"))
        least = {
            side: f"{db:.1f} dB" if np.isfinite(db) else "never" for side, db in fdjax.break_even_sic_db(net).items()
        }
        print(f"λ₁ = {macro}, λ₂ = {ratio} λ₁: {least['bs']} at the BS, {least['ue']} at the UE")
    right.set(xlabel=plots.label("ue.sic_db", net), ylabel=plots.label("tier.sic_db", net))
    right.set(xlim=(40, 130), ylim=(75, 130))
    plots.legend(right, title="(b) FD beats HD above the line")
plots.save(figure, "results/fig6_cancellation.png")

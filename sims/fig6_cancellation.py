"""Fig. 6: utility over self-interference cancellation, and the cancellation at which FD beats HD."""

import sys

import jax
import numpy as np

import fdjax

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

paper, sic = fdjax.load("paper"), np.linspace(40, 130, 3 if TINY else 181)
figure, axes = fdjax.plots.panels(2, 2)
for (left, right), macro in zip(axes.reshape(2, 2), (5, 20), strict=True):
    net = paper.set({"tier.density_per_km2": [macro, 4 * macro]})
    results = [fdjax.evaluate(net.set({"tier.sic_db": db, "ue.sic_db": db})).utility for db in sic]
    for colour, side, device in (("C0", "dl", "UE"), ("C1", "ul", "BS")):
        left.semilogy(
            sic, [-one[f"fd_{side}"] for one in results], colour, label=f"FD {side.upper()}, over the {device}'s"
        )
        left.axhline(
            np.log(2) - results[0][f"hd_{side}"], color=colour, ls="--", label=f"HD {side.upper()}, half the time"
        )
    left.set(title=f"(a) {macro} macro BSs per km²", xlabel="cancellation (dB)", ylabel="−utility (up is better)")
    left.invert_yaxis()
    left.legend(fontsize=8)

    for ratio in (4, 8):
        net = paper.set({"tier.density_per_km2": [macro, ratio * macro]})
        needed = [fdjax.break_even_sic_db(net.set({"ue.sic_db": db}), other="scenario")["bs"] for db in sic]
        right.plot(sic, needed, label=f"λ₂ = {ratio} λ₁" + ("" if np.isfinite(needed).any() else ": never"))
        print(
            f"λ₁ = {macro}, λ₂ = {ratio} λ₁:",
            {side: round(float(db), 1) for side, db in fdjax.break_even_sic_db(net).items()},
        )
    right.set(title="(b) FD beats HD above the line", xlabel="cancellation at the UE (dB)", ylabel="at the BS (dB)")
    right.set(xlim=(40, 130), ylim=(70, 120))
    right.legend(fontsize=8)
fdjax.plots.save(figure, "results/fig6_cancellation.png")

"""The DL/UL trade-off: the best DL utility for each required UL utility, over power control and the UL weight."""

import functools
import sys

import jax
import numpy as np

import fdjax

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

net = fdjax.load("paper", {"tier.sic_db": 120, "ue.sic_db": 120, "tier.density_per_km2": [20, 80]})
dl, ul = (functools.partial(fdjax.utility, mode=mode) for mode in ("fd_dl", "fd_ul"))
vary = {"ue.power_control": (0, 1), "tier.sensitivity_dbm": (-80, 0), "tier.small.ul_weight_db": (-20, 20)}
limits = -np.geomspace(1.2, 8, 2 if TINY else 30)
front = [one for limit in limits if (one := fdjax.design(net, vary, dl, [fdjax.at_least(ul, limit)])).converged]
print(f"{len(front)} of {len(limits)} UL requirements can be met")

figure, (axis,) = fdjax.plots.panels(size=(6.5, 4.4))
points = [one.constraints[0] for one in front], [one.utility for one in front]
axis.plot(*points, color="0.7", zorder=0)
dots = axis.scatter(*points, c=[one.values["ue.power_control"] for one in front], label="best designs")
own = fdjax.evaluate(net).utility
axis.plot(own["fd_ul"], own["fd_dl"], "r*", ms=12, label="the paper's ρ and ε")
axis.set(xlabel="UL utility", ylabel="DL utility", title="120 dB cancellation, 20 macro BSs per km²")
axis.legend()
figure.colorbar(dots, label="power-control factor ε")
fdjax.plots.save(figure, "results/tradeoff_front.png")

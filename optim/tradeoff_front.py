"""The DL/UL trade-off: the best DL utility for each required UL utility, over power control and the UL weight."""

import functools
import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

net = fdjax.load("paper", {"tier.sic_db": 120, "ue.sic_db": 120, "tier.density_per_km2": [20, 80]})
dl, ul = (functools.partial(fdjax.utility, mode=mode) for mode in ("fd_dl", "fd_ul"))
vary = {"ue.power_control": (0, 1), "tier.sensitivity_dbm": (-80, 0), "tier.small.ul_weight_db": (-20, 20)}
limits = -np.geomspace(1.2, 8, 2 if TINY else 16)
front = [one for limit in limits if (one := fdjax.design(net, vary, dl, [fdjax.at_least(ul, limit)])).converged]
print(f"{len(front)} of {len(limits)} UL requirements can be met")

figure, (ax,) = plots.panels(size=(3.5, 3.1))
points = [one.constraints[0] for one in front], [one.utility for one in front]
plots.line(ax, *points, label="best designs")
for one in front[:: max(len(front) // 2, 1)] + front[-1:]:
    place = one.constraints[0], one.utility
    ax.plot(*place, ".", color="black")
    ax.annotate(
        f"ε = {one.values['ue.power_control']:.2f}",
        place,
        (0, -13),
        textcoords="offset points",
        ha="left" if one is front[-1] else "right",
        size="small",
    )
own = fdjax.evaluate(net).utility
ax.plot(own["fd_ul"], own["fd_dl"], "X", color="black", label="the paper's ρ and ε")
ax.set(xlabel=f"{plots.label('utility')}, UL", ylabel=f"{plots.label('utility')}, DL")
ax.margins(0.08)
plots.legend(ax, title="120 dB, 20 macro BSs per km²")
plots.save(figure, "results/tradeoff_front.png")

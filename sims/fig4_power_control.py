"""Fig. 4: utility over the sensitivity ρ and the power-control factor ε, as stated and in a network where FD works."""

import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

paper, points = fdjax.load("paper"), 3 if TINY else 81
networks = {
    "the paper's values": paper,
    "120 dB, 20 macro BSs per km²": paper.set({"tier.sic_db": 120, "ue.sic_db": 120, "tier.density_per_km2": [20, 80]}),
}
keys = {"tier.sensitivity_dbm": np.linspace(-80, 0, points), "ue.power_control": np.linspace(0, 1, points)}
modes = {"fd": "FD, decoupled", "fd_dl": "FD DL", "fd_ul": "FD UL", "hd_dl": "HD DL", "hd_ul": "HD UL"}

figure, axes = plots.panels(2, 2, size=(3.5, 3.4))
for row, (title, net) in zip(axes.reshape(2, 2), networks.items(), strict=True):
    for ax, letter, (key, values) in zip(row, "ab", keys.items(), strict=True):
        decoupled = [fdjax.evaluate(net.set({key: value})).utility for value in values]
        coupled = [fdjax.evaluate(net.set({key: value, "association.ul": "coupled"})).utility for value in values]
        curves = {name: [one[mode] for one in decoupled] for mode, name in modes.items()}
        curves["FD, coupled"] = [one["fd"] for one in coupled]
        for series, (name, utility) in enumerate(curves.items()):
            plots.line(ax, values, utility, series, name)
            if name in ("FD, decoupled", "HD UL"):
                plots.star(ax, values[np.argmax(utility)], max(utility), series)
                print(f"{title}, {name}: best {key} {values[np.argmax(utility)]:.2f}")
        ax.set(xlabel=plots.label(key, net), ylabel=plots.label("utility"))
        ax.set_yscale("symlog", linthresh=1)
        ax.set_ylim(-1e4 if net is paper else -100, -0.9)
        plots.legend(ax, title=f"({letter}) {title}")
plots.save(figure, "results/fig4_power_control.png")

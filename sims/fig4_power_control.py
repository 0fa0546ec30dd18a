"""Fig. 4: utility over the sensitivity ρ and the power-control factor ε, as stated and in a network where FD works."""

import sys

import jax
import numpy as np

import fdjax

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

paper, points = fdjax.load("paper"), 3 if TINY else 100
networks = {
    "the paper's values": paper,
    "120 dB, 20 macro BSs per km²": paper.set({"tier.sic_db": 120, "ue.sic_db": 120, "tier.density_per_km2": [20, 80]}),
}
panels = {
    "tier.sensitivity_dbm": ("(a)", "sensitivity ρ (dBm)", np.linspace(-80, 0, points)),
    "ue.power_control": ("(b)", "power-control factor ε", np.linspace(0, 1, points)),
}
modes = {"fd": "FD, decoupled", "fd_dl": "FD DL", "fd_ul": "FD UL", "hd_dl": "HD DL", "hd_ul": "HD UL"}

figure, axes = fdjax.plots.panels(2, 2)
for row, (title, net) in zip(axes.reshape(2, 2), networks.items(), strict=True):
    for axis, (key, (letter, label, values)) in zip(row, panels.items(), strict=True):
        decoupled = [fdjax.evaluate(net.set({key: value})).utility for value in values]
        coupled = [fdjax.evaluate(net.set({key: value, "association.ul": "coupled"})).utility for value in values]
        for mode, name in modes.items():
            axis.semilogy(values, [-one[mode] for one in decoupled], lw=3 if mode == "fd" else 1.2, label=name)
        axis.semilogy(values, [-one["fd"] for one in coupled], "k--", lw=1, label="FD, coupled")
        axis.set(title=f"{letter} {title}", xlabel=label, ylabel="−utility (up is better)")
        axis.invert_yaxis()
axes[0].legend(fontsize=8)
fdjax.plots.save(figure, "results/fig4_power_control.png")

"""What does designing power control and powers add to choosing the weights? Under the scenario's own power budget."""

import sys

import jax
import numpy as np

import fdjax
from fdjax import plots

TINY = "--tiny" in sys.argv  # a quick run, for testing
jax.config.update("jax_enable_x64", True)

net = fdjax.theorem2_rule(fdjax.load("paper"))
budget = fdjax.at_most(fdjax.objectives.power_per_km2, float(fdjax.objectives.power_per_km2(net)))
vary = {
    "ue.power_control": (0, 1),
    "tier.macro.sensitivity_dbm": (-80, 0),
    "tier.small.sensitivity_dbm": (-80, 0),
    "tier.macro.power_dbm": (30, 46),
    "tier.small.power_dbm": (20, 36),
    "tier.small.dl_weight_db": (-20, 30),
    "tier.small.ul_weight_db": (-20, 20),
}
joint = fdjax.design(net, vary, constraints=[budget], starts=4 if TINY else 16)
print(f"joint design ({joint.status}):", *(f"\n  {key} = {value:.2f}" for key, value in joint.values.items()))

designs = {"Theorem 2's rule": net, "best weights": fdjax.optimize(net).network, "joint design": joint.network}
results = {name: fdjax.evaluate(one) for name, one in designs.items()}
figure, (ax,) = plots.panels(size=(3.5, 3.3))
costs = ["dl_from_bs", "dl_from_ue", "dl_self", "ul_from_bs", "ul_from_ue", "ul_self"]
for index, (shade, (name, result)) in enumerate(zip(("0.15", "0.55", "white"), results.items(), strict=True)):
    label, rows = f"{name}: utility {result.utility['fd']:.1f}", np.arange(len(costs)) + 0.27 * (index - 1)
    ax.barh(rows, [result.cost[cost] for cost in costs], 0.27, color=shade, edgecolor="black", lw=0.5, label=label)
    print(label)
ax.set_yticks(range(len(costs)), [plots.label(f"cost.{cost}").removeprefix("Cost, ") for cost in costs])
ax.set(xscale="log", xlabel=plots.label("cost"))
ax.invert_yaxis()
plots.legend(ax, columns=1)
plots.save(figure, "results/joint_design.png")

"""What does designing power control and powers add to choosing the weights? Under the scenario's own power budget."""

import sys

import jax

import fdjax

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
figure, (axis,) = fdjax.plots.panels(size=(8, 4))
costs = ["dl_from_bs", "dl_from_ue", "dl_self", "ul_from_bs", "ul_from_ue", "ul_self"]
for index, (name, result) in enumerate(results.items()):
    label = f"{name}: utility {result.utility['fd']:.1f}"
    axis.bar(
        [place + 0.27 * (index - 1) for place in range(6)], [result.cost[cost] for cost in costs], 0.27, label=label
    )
    print(label)
axis.set(xticks=range(6), xticklabels=costs, yscale="log", ylabel="cost")
axis.legend()
fdjax.plots.save(figure, "results/joint_design.png")

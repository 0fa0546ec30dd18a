"""Fig. 1: one drop, with its DL and UL cells. The small cells are weaker than the paper's, to set the two apart."""

import fdjax

net = fdjax.load("paper", {"tier.small.power_dbm": 24})
fdjax.plots.save(fdjax.plots.drop(fdjax.sample_drop(net, key=3)), "results/fig1_drop.png")

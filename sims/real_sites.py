"""Does the Poisson result survive on real sites? Compares them with Poisson and lattice layouts of the same density."""

import argparse
from pathlib import Path

import numpy as np

import fdjax
from fdjax import plots

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", default=Path(__file__).with_name("example_sites.csv"))
parser.add_argument("--where", action="append", default=[], metavar="COLUMN=VALUE")
parser.add_argument("--tiny", action="store_true", help="a quick run, for testing")
arguments = parser.parse_args()

sites = fdjax.load_sites(arguments.file, where=dict(pair.split("=", 1) for pair in arguments.where))
# Few small cells, so that the macro layout matters; and enough cancellation for the FD uplink to work.
density = sites.density_per_km2
net = fdjax.load("paper", {"tier.density_per_km2": [density, density], "tier.sic_db": 110, "ue.sic_db": 110})
settings = {"metrics": ["curve"], "drops": 8 if arguments.tiny else 200}
runs = {
    "Poisson": fdjax.simulate(net, **settings),
    "real sites": fdjax.simulate(net, sites=sites, **settings),
    "lattice": fdjax.simulate(net.set({"tier.macro.layout": "lattice"}), **settings),
}
print(f"{len(sites)} sites, {density:.3g} per km², and as many Poisson small cells")
for name, run in runs.items():
    print(
        f"{name:11}",
        *(f"{mode} {e.mean:.4f} ± {e.se:.4f} " for mode, e in run.coverage.items() if mode.startswith(("hd", "fd"))),
    )

field = fdjax.coverage_map(net, sites, users_per_pixel=1 if arguments.tiny else 60)
thresholds_db = np.array(runs["Poisson"].settings.thresholds_db)
analysis = {mode: fdjax.coverage(net, mode, thresholds_db) for mode in ("fd_dl", "fd_ul")}
plots.save(plots.coverage_curves(runs, analysis=analysis, schemes=["fd"]), "results/real_sites_curves.png")
plots.save(plots.coverage_map(field, sites), "results/real_sites_map.png")

"""Warm time and peak process memory at the usual size and at ten times it. Each case has a process of its own."""

import json
import os
import resource
import subprocess
import sys

import jax
import numpy as np

import fdjax
from benchmarks.workloads import networks, poisson_paper, timed

SIZES = {
    "simulation: drops": (3_000, 30_000),
    "simulation: batch": (48, 480),
    "simulation: tiers": (1, 10),
    "simulation: window area": (1, 10),
    "sites: simulation of 256 drops": (200, 2_000, 20_000),
    "sites: coverage map": (200, 2_000, 20_000),
    "utility of 10,000 networks: tiers": (1, 10),
    "sweep of the utility: points": (100_000, 1_000_000),
}


def _job(case, size):
    net, quick = poisson_paper(), {"metrics": ["coverage"], "drops": 2_048}
    if case.startswith("sites"):
        sites = fdjax.Sites(*np.random.default_rng(0).uniform(0, 1e3 * np.sqrt(size / 20), (2, size)))
        net = net.set({"tier.small.density_per_km2": 5})
        if "map" in case:
            return lambda: fdjax.coverage_map(net, sites, users_per_pixel=4).dl_coverage.mean()
        return lambda: fdjax.simulate(net, sites=sites, **quick | {"drops": 256}).drops
    if case.startswith("utility"):
        function, nets = fdjax.batched(fdjax.utility), networks(10_000, size)
        return lambda: function(nets)
    if case.startswith("sweep"):
        axes = {"tier.sic_db": np.linspace(60, 120, size // 1000), "ue.power_control": np.linspace(0, 1, 1000)}
        return lambda: fdjax.sweep(net, axes)["utility"].values
    if case.endswith("tiers"):
        net = fdjax.Network.from_dict({"tier": [{"density_per_km2": 25 / size, "power_dbm": 33}] * size})
    settings = {
        "drops": {"drops": size},
        "batch": quick | {"batch": size},
        "tiers": quick,
        "area": quick | {"window": size**0.5},
    }
    return lambda: fdjax.simulate(net, **settings[case.split()[-1]]).drops


def measure():
    for case, sizes in SIZES.items():
        for size in sizes:
            done = subprocess.run([sys.executable, "-m", __name__, case, str(size)], capture_output=True, check=True)
            yield {"case": case, "size": size} | json.loads(done.stdout)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    job = _job(sys.argv[1], int(sys.argv[2]))
    job()
    seconds = timed(job)[0]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(json.dumps({"warm_s": seconds, "peak_mb": peak_mb}))

"""Inputs and timing shared by the benchmarks."""

import operator
import time

import jax
import numpy as np

import fdjax


def networks(count, tiers=2):
    """A batch in which every parameter differs, so that nothing can be computed once for all."""
    tier = [{"density_per_km2": 5 * 2**k, "power_dbm": 37 - 10 * k / tiers, "sic_db": 95} for k in range(tiers)]
    base = fdjax.Network.from_dict({"tier": tier, "ue": {"sic_db": 90}})
    random = np.random.default_rng(0)
    base = base.with_weights_db(base.weights_db("dl"), 0.0)
    return jax.tree.map(lambda leaf: leaf * random.uniform(0.9, 1.1, (count, *leaf.shape)), base)


def unstack(nets):
    return [jax.tree.map(operator.itemgetter(index), nets) for index in range(len(nets.ue.sic_db))]


def poisson_paper():
    return fdjax.load("paper", {"channel.bs_bs.repulsion": 0})


def timed(function):
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def fastest(*functions, repeats=5):
    """The least time of each function. They take turns, so that a slow spell of the machine hits all alike."""
    return np.min([[timed(function)[0] for function in functions] for _ in range(repeats)], axis=0).tolist()

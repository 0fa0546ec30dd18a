import jax
import numpy as np
import pytest

import fdjax
from fdjax.runtime.batching import fitting
from tests.helpers import close


@pytest.mark.parametrize(("chunk", "devices"), [(None, 4), (1, 4), (2, 1), (3, 2)])
def test_batched_gives_each_network_its_own_value_and_gradient_in_order(paper, chunk, devices):
    def watts_per_km2(net):
        return (net.tier.density_per_km2 * 10 ** (net.tier.power_dbm / 10 - 3)).sum()

    powers = np.random.default_rng(0).uniform(10, 40, (11, 2))  # no chunk divides 11
    nets = fdjax.stack([paper.set({"tier.power_dbm": pair}) for pair in powers])
    value, slope = fdjax.batched(jax.value_and_grad(watts_per_km2), chunk=chunk, devices=jax.devices()[:devices])(nets)
    watts = 10 ** (powers / 10) / 1000
    close(value, watts @ [5, 20], 1e-12)
    close(slope.tier.density_per_km2, watts, 1e-12)


def test_batched_refuses_a_single_network(paper):
    with pytest.raises(fdjax.InputError, match=r"fdjax\.stack"):
        fdjax.batched(fdjax.utility)(paper)


def test_a_chunk_of_utilities_is_large_enough_to_repay_its_call(paper):
    assert fitting(fdjax.utility, (paper,), jax.devices("cpu")[:1]) > 2000

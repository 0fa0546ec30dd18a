"""Gradient loops of a user's own."""

import runpy

import jax
import numpy as np
import optax
import pytest

import fdjax
from tests.helpers import ROOT, close, reference

STUDY = ROOT / "optim" / "shares_by_optax.py"


@pytest.mark.parametrize(
    ("name", "si", "ul_db"),
    [("paper", "joint", -3.991), ("theorem2-holds", "joint", 0), ("theorem2-holds", "factorised", 1.229)],
)
def test_projected_shares_reach_the_interior_optima(study, name, si, ul_db):
    best, converged = study["best_network"](reference(name)[0].set({"si": si}))
    assert converged and len(STUDY.read_text("utf-8").splitlines()) <= 40
    close([best.weights_db("dl")[1], best.weights_db("ul")[1]], [4, ul_db], 0, 0.01)


@pytest.fixture(scope="module")
def study():
    return runpy.run_path(str(STUDY))


@pytest.mark.parametrize("double", [True, False])
def test_training_finds_an_optimum_inside_and_stops_at_a_bound(paper, double):
    def loss(net):
        return (
            (net.get("tier.small.density_per_km2") / 50 - 1) ** 2 - net.ue.power_control + net.tier.power_dbm.sum() / 10
        )

    with jax.enable_x64(double):
        bounds = {"tier.small.density_per_km2": (1, 1000), "ue.power_control": (0.3, 0.95), "tier.power_dbm": (20, 37)}
        params, network = fdjax.trainable(paper, bounds)
        close(network(params).tier.power_dbm, [37, 33], 1e-4)  # the first starts at its upper bound, and must leave it
        optimiser = optax.adam(0.05)

        def step(_, carry):
            updates, state = optimiser.update(jax.grad(lambda params: loss(network(params)))(carry[0]), carry[1])
            return optax.apply_updates(carry[0], updates), state

        trained = network(jax.lax.fori_loop(0, 400, step, (params, optimiser.init(params)))[0])
    close(
        [*trained.tier.density_per_km2, trained.ue.power_control, *trained.tier.power_dbm], [5, 50, 0.95, 20, 20], 1e-4
    )


def test_any_parameters_give_a_valid_network(paper):
    params, network = fdjax.trainable(paper, ["ue.power_control", "duplex.dl_time_share", "tier.full_duplex_share"])
    for angle in (-1e3, -np.pi / 2, np.pi / 2, 7.0):
        network({key: np.full(np.shape(value), angle) for key, value in params.items()}).check()


@pytest.mark.parametrize(
    ("keys", "message"),
    [({}, "at least one"), (["si"], "not a continuous"), ({"ue.power_control": (0, 0.5)}, "outside its bounds")],
)
def test_refusals(paper, keys, message):
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.trainable(paper, keys)


def test_the_compiled_gradient_in_the_shares_is_finite_everywhere(study, paper):
    for dl, ul in np.random.default_rng(0).dirichlet([2, 2], (100, 2)):
        shares = {"dl": jax.numpy.asarray(dl), "ul": jax.numpy.asarray(ul)}
        assert np.isfinite(study["step"](paper, shares, study["optimiser"].init(shares))[2])

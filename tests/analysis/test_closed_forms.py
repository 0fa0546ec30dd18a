"""Lemmas 1 to 7, Theorem 1 and its corollaries."""

import dataclasses

import jax
import jax.flatten_util
import numpy as np
import pytest

import fdjax
from fdjax import analysis
from tests.definitions import Definitions, rule
from tests.helpers import REFERENCES, close, random_network, reference

CORNERS = {
    "fixed power": {"ue.power_control": 0},
    "fixed power above the cap": {"ue.power_control": 0, "tier.sensitivity_dbm": [30, 10]},
    "almost fixed power": {"ue.power_control": 1e-5, "tier.sensitivity_dbm": [30, 10]},
    "full inversion": {"ue.power_control": 1},
    "no cap": {"ue.max_power_dbm": np.inf},
    "no noise": {"channel.noise_dbm": -np.inf},
    "perfect cancellation": {"tier.sic_db": np.inf, "ue.sic_db": np.inf},
    "integer exponents": {"channel.bs_ue.exponent": 6, "channel.bs_bs.exponent": 4, "channel.ue_ue.exponent": 6},
    "a pole of K2": {"ue.power_control": 0.5, "channel.bs_ue.exponent": 8, "channel.bs_ue.min_distance_m": 3},
    "no minimum distance": {"channel.bs_ue.min_distance_m": 0},
    "no repulsion": {"channel.bs_bs.repulsion": 0},
    "equal weights": {"association.dl": "min-distance"},
    "coupled": {"association.ul": "coupled"},
    "extreme weights": {"association.dl": [1, 1e6], "association.ul": [1, 1e-6], "channel.bs_ue.exponent": 2.5},
    "a real intercept": {"channel.bs_ue.loss_db": 38, "tier.density_per_km2": [0.01, 0.1]},
}
value_and_gradient = jax.jit(jax.value_and_grad(fdjax.utility))


def fixed(net):
    return net.with_weights_db(net.weights_db("dl"), net.weights_db("ul"))


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize(("double", "rtol"), [(True, 1e-8), (False, 1e-3)])
def test_reference_values(name, double, rtol):
    net, right = reference(name)
    with jax.enable_x64(double):
        result = fdjax.evaluate(net)._asdict()
    assert result["legacy_dl"].dtype == (np.float64 if double else np.float32)
    for table in ("utility", "cost"):
        for key, value in right[table].items():
            close(result[table][key], value, rtol)
    for key in ("legacy_dl", "legacy_ul", "mean_ue_power_w", "joint_association"):
        close(result[key], right[key], rtol)


@pytest.mark.parametrize("name", REFERENCES)
def test_factorised_self_interference(name):
    net, right = reference(name)
    close(fdjax.costs(net.set({"si": "factorised"})).dl_self, right["dl_self_factorised"], 1e-8)


def check_costs(net):
    expected = Definitions(net).costs()
    for double, rtol in ((True, 1e-8), (False, 1e-3)):
        with jax.enable_x64(double):
            for name, value in fdjax.evaluate(net).cost.items():
                close(value, expected[name], rtol)


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_match_the_definitions(seed):
    check_costs(random_network(seed, 2 + seed % 2))


@pytest.mark.parametrize("corner", CORNERS)
def test_corners_match_the_definitions(paper, corner):
    with np.errstate(over="ignore"):
        check_costs(paper.set(CORNERS[corner]))


def test_one_tier_value_and_gradient():
    net = random_network(1, 1)
    value, slope = jax.jit(
        jax.value_and_grad(lambda density: sum(fdjax.costs(net.set({"tier.density_per_km2": density}))))
    )(9.0)
    low, middle, high = (
        sum(Definitions(net.set({"tier.density_per_km2": x})).costs().values()) for x in (8.999, 9, 9.001)
    )
    close(value, middle, 1e-8)
    close(slope, (high - low) / 0.002, 1e-6)


def test_association_and_distance_laws():
    net = random_network(3, 3)
    truth = Definitions(net)
    pairs = np.array([[truth.pair(j, k, lambda r, t: 1) for k in range(3)] for j in range(3)])
    close(analysis.joint_association(net), pairs, 1e-8)
    moment = np.array([[truth.pair(j, k, lambda r, t: r**1.5 * t**2) for k in range(3)] for j in range(3)])
    close(analysis.joint_distance_moment(net, 1.5, 2.0) * pairs, moment, 1e-8)
    for side, shares in (("dl", pairs.sum(1)), ("ul", pairs.sum(0))):
        close(analysis.association_probability(net, side), shares, 1e-8)
        close(analysis.effective_density_per_km2(net, side), net.tier.density_per_km2 / shares, 1e-8)
        close(
            analysis.distance_moment(net, side, 3.0) * shares,
            [r**3 @ w for r, w in (truth.served(side, j) for j in range(3))],
            1e-8,
        )
        r, w = rule(1e-6, 40)
        close(w @ analysis.distance_pdf(net, side, r), analysis.distance_cdf(net, side, 40.0), 1e-9)
        close(
            analysis.distance_cdf(net, side, 40.0),
            [-np.expm1(-truth.area_rate(side, j) * 1600) for j in range(3)],
            1e-9,
        )


def test_the_joint_density_integrates_to_the_association_probability(paper):
    (t, w), (ratio, v) = rule(1e-2, 2000), rule(1, 10**0.1)
    density = jax.vmap(lambda r, t: analysis.joint_distance_pdf(paper, r, t))
    right = np.array(reference("paper")[1]["joint_association"])
    close(np.diag(np.tensordot(w, density(t, t), 1)), np.diag(right), 1e-7)
    apart = sum(weight * np.tensordot(w * t, density(x * t, t), 1) for x, weight in zip(ratio, v, strict=True))
    close([apart[0, 1], apart[1, 0]], [right[0, 1], 0], 1e-7)


def test_power_law_and_mean_interference():
    net = random_network(2, 2)
    truth = Definitions(net)
    close(analysis.ue_power_moment(net, 2.0), [truth.power_moment(k, 2) for k in range(2)], 1e-8)
    for k in range(2):
        r, w = truth.given_tier(k)
        close(analysis.share_at_max_power(net)[k], w[r > truth.knee(k)].sum(), 1e-8, 1e-20)
        half = min(truth.knee(k) / 2, 50)
        cdf = analysis.ue_power_cdf(net, np.array([0, truth.ue_power(k, half), truth.cap]))[:, k]
        close(cdf, [0, -np.expm1(-truth.area_rate("ul", k) * half**2), 1], 1e-9)

    at_bs, at_ue, means = (
        analysis.mean_ul_interference(net),
        analysis.mean_dl_interference(net, 70.0),
        analysis.mean_interference(net),
    )
    close(np.array(at_bs), [[truth.bs_at_bs()] * 2, [truth.ue_at_bs(k) for k in range(2)], truth.bs_self], 1e-8)
    close(at_ue.from_bs, [truth.bs_at_ue(j, 70.0) for j in range(2)], 1e-8)
    close(at_ue.self_interference, [truth.leak * truth.power_moment(k) for k in range(2)], 1e-8)
    close([at_ue.from_ue, means["ue_at_ue"]], truth.ue_at_ue(), 1e-8)
    served = [truth.served("dl", j, step=0.01) for j in range(2)]
    cut = net.channel.bs_ue.min_distance_m
    close(means["bs_at_ue"], sum(w @ truth.bs_at_ue(j, r, cut) for j, (r, w) in enumerate(served)), 1e-5)


def test_the_interference_limited_corollaries(paper):
    """(29) with its two misprints corrected, and (33)."""
    net = paper.set({"channel.noise_dbm": -np.inf, "ue.max_power_dbm": np.inf, "channel.bs_ue.min_distance_m": 0})
    net = net.set({"channel.bs_ue.loss_db": 20, "ue.power_control": 1, "association.ul": [1, 3]})
    share, ratio = np.array([5, 20 / 3**0.5]) / (5 + 20 / 3**0.5), np.array([[1, 3], [1 / 3, 1]])
    result = fdjax.evaluate(net).utility
    close(result["hd_ul"], np.log(np.log(2)) - share @ ratio ** (0.5 - 1) @ share, 1e-10)
    close(result["hd_dl"], np.log(np.log(2)) - 1, 1e-10)


@pytest.mark.parametrize("corner", [None, *CORNERS])
def test_gradients_match_finite_differences(paper, corner):
    net = fixed(random_network(4, 2) if corner is None else paper.set(CORNERS[corner]))
    point, rebuild = jax.flatten_util.ravel_pytree(net)
    point = np.array(point)
    value, gradient = value_and_gradient(rebuild(point))
    gradient = np.array(jax.flatten_util.ravel_pytree(gradient)[0])
    assert np.isfinite(gradient).all()
    on_limit = np.array(jax.flatten_util.ravel_pytree(jax.tree.map(np.zeros_like, net).set({"ue.power_control": 1}))[0])
    for index, own in enumerate(point):
        # One-sided, of second order, so that ε stays in [0, 1]; a distance or repulsion of 0 is not a smooth point.
        step = (
            np.eye(len(point))[index]
            * 1e-5
            * (min(abs(own), 1) if abs(own) > 1e-3 else 1)
            * (-1 if on_limit[index] and own > 0.5 else 1)
        )
        if not np.isfinite(own):
            assert gradient[index] == 0
        elif corner not in ("no minimum distance", "no repulsion") or own != 0:
            near, far = (value_and_gradient(rebuild(point + n * step))[0] for n in (1, 2))
            difference = (4 * near - far - 3 * value) / (2 * step[index])
            close(gradient[index], difference, 2e-5, 1e-12 * abs(value / step[index]))


def test_at_a_kink_the_value_is_continuous_and_the_slope_is_one_side_s(paper):
    net = paper.set({"tier.sensitivity_dbm": [-60, -40], "tier.sic_db": np.inf, "ue.sic_db": 50})
    tie, below, above = (
        value_and_gradient(net.with_weights_db([0, -5], [0, -5 + shift])) for shift in (0, -1e-7, 1e-7)
    )
    close([below[0], above[0]], tie[0], 1e-7)
    slopes = [one[1].association.ul_offset_db[1] for one in (tie, below, above)]
    assert abs(slopes[1] / slopes[2] - 1) > 0.01
    close(slopes[0], slopes[1], 1e-5)


@pytest.mark.slow
def test_hessian_in_exponents_and_power_control(paper):
    keys = ("channel.bs_ue.exponent", "channel.ue_ue.exponent", "ue.power_control")

    def at(values):
        return fixed(paper).set(dict(zip(keys, values, strict=True)))

    hessian = jax.jit(jax.hessian(lambda values: fdjax.utility(at(values))))
    for point in np.array([[4, 4, 0.9], [4, 4, 1.0], [4, 6, 0.0]]):
        steps = np.diag([1e-5, 1e-5, 1e-5 if point[2] < 0.5 else -1e-5])
        slope = np.array(
            [
                [[value_and_gradient(at(point + n * step))[1].get(key) for key in keys] for step in steps]
                for n in range(3)
            ]
        )
        close(
            hessian(point),
            (4 * slope[1] - slope[2] - 3 * slope[0]) / (2 * np.diag(steps)[:, None]),
            1e-4,
            1e-10 * np.abs(slope).max() / 1e-5,
        )


def test_float32_gradients_under_vmap(paper):
    nets = [fixed(paper.set(changes)) for changes in CORNERS.values()]
    with jax.enable_x64(False):
        _, single = jax.jit(jax.vmap(jax.value_and_grad(fdjax.utility)))(fdjax.stack(nets))
    for index, net in enumerate(nets):
        value, double = value_and_gradient(net)
        for rough, exact in zip(jax.tree.leaves(single), jax.tree.leaves(double), strict=True):
            close(rough[index], exact, 1e-3, 1e-4 * abs(value))


def all_costs(net):
    cost = fdjax.evaluate(net).cost
    return np.array([cost[name] for name in sorted(cost)])


@pytest.mark.parametrize("seed", range(3))
def test_invariances(seed):
    net = random_network(seed, 3)
    tables, before = net.to_dict(), all_costs(net)
    weights = tables["association"]
    turned = tables | {"tier": tables["tier"][::-1], "association": {side: w[::-1] for side, w in weights.items()}}
    close(all_costs(fdjax.Network.from_dict(turned)), before, 1e-10)
    close(all_costs(net.set({f"association.{side}": [7 * x for x in w] for side, w in weights.items()})), before, 1e-10)
    powers = ("tier.power_dbm", "tier.sensitivity_dbm", "ue.max_power_dbm", "channel.noise_dbm")
    close(all_costs(net.set({key: net.get(key) + 17 for key in powers})), before, 1e-10)

    whole = random_network(seed, 2).set({"channel.bs_bs.repulsion": 0})
    tables = whole.to_dict()
    first, second = tables["tier"]
    parts = [
        second | {"name": name, "density_per_km2": share * second["density_per_km2"]}
        for name, share in (("a", 0.3), ("b", 0.7))
    ]
    split = tables | {
        "tier": [first, *parts],
        "association": {side: [*w, w[1]] for side, w in tables["association"].items()},
    }
    close(all_costs(fdjax.Network.from_dict(split)), all_costs(whole), 1e-10)


def test_divergence_names_its_cause(paper):
    with pytest.warns(fdjax.FdjaxWarning, match=r"bs_ue\.min_distance_m.*power_control"):
        result = fdjax.evaluate(paper.set({"channel.bs_ue.min_distance_m": 0, "ue.power_control": 0}))
    assert result.utility["fd"] == -np.inf
    assert np.isfinite(result.utility["fd_dl"])


@pytest.mark.parametrize("change", [{"tier.small.layout": "lattice"}])
def test_what_the_closed_forms_do_not_model_is_refused_even_under_jit(paper, change):
    for function in (jax.jit(fdjax.utility), fdjax.evaluate, fdjax.optimize, fdjax.objectives.sum_rate):
        with pytest.raises(fdjax.InputError, match=next(iter(change))):
            function(paper.set(change))


def test_a_value_smuggled_past_set_is_still_checked(paper):
    with pytest.raises(fdjax.InputError, match=r"ue\.power_control is 1\.5.*\[0, 1\]"):
        fdjax.utility(dataclasses.replace(paper, ue=dataclasses.replace(paper.ue, power_control=1.5)))

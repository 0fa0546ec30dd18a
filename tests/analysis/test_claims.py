"""Each claim of the paper's Section VI, with the numbers that docs/figures.md gives. Claim B is in test_simulation."""

import numpy as np
import pytest

import fdjax
from tests.helpers import close

DENSITY, RHO, EPSILON = "tier.total_density_per_km2", "tier.sensitivity_dbm", "ue.power_control"
AXES = {DENSITY: 5 * np.geomspace(1, 1e4, 41), RHO: np.linspace(-80, 0, 41), EPSILON: np.linspace(0, 1, 51)}


def along(net, key, values=None):
    """Each mode's utility over one key; the legacy ones are the macro tier's."""
    results = [fdjax.evaluate(net.set({key: value})) for value in (AXES[key] if values is None else values)]
    rows = [one.utility | {"legacy_dl": one.legacy_dl[0], "legacy_ul": one.legacy_ul[0]} for one in results]
    return {mode: np.array([row[mode] for row in rows]) for mode in rows[0]}


def peak(curve, values):
    """Where a curve that rises and then falls has its top."""
    top = curve.argmax()
    assert 0 < top < len(curve) - 1 and (np.diff(curve[: top + 1]) > 0).all() and (np.diff(curve[top:]) < 0).all()
    return values[top]


@pytest.fixture(scope="module")
def over():
    paper = fdjax.load("paper")
    return {key: along(paper, key) for key in AXES}


def test_c1_hd_dl_does_not_depend_on_density(over):
    close(over[DENSITY]["hd_dl"], np.log(np.log(2)) - 1, 0, 2e-4)


def test_c2_hd_ul_rises_with_density_and_levels_off(over):
    curve = over[DENSITY]["hd_ul"]
    assert (np.diff(curve[:18]) > 0).all()
    close(curve[0], -6.39, 0, 0.005)
    close(curve[20:], -1.21, 0, 0.015)


def test_c3_legacy_dl_approaches_hd_dl_from_below(over):
    gap = over[DENSITY]["hd_dl"] - over[DENSITY]["legacy_dl"]
    assert (gap > 0).all() and (np.diff(gap) < 0).all()
    close(gap[[0, 30]], [1.78, 0.001], 0, 0.005)


def test_c4_legacy_ul_falls_only_in_dense_networks(over):
    close(peak(over[DENSITY]["legacy_ul"], AXES[DENSITY] / 5), 50, 0.12)


def test_c5_three_node_against_legacy(over, paper):
    close(over[DENSITY]["three_node_dl"], over[DENSITY]["legacy_dl"], 1e-10)
    result = fdjax.evaluate(paper)
    close(result.legacy_ul[0] - result.utility["three_node_ul"], 423.8, 0, 0.05)
    close(result.cost["ul_self"], 423.7, 0, 0.05)


def test_c6_fd_has_a_best_density(over, paper):
    close(peak(over[DENSITY]["fd"], AXES[DENSITY] / 5), 700, 0.15)
    good = paper.set({"tier.sic_db": 120, "ue.sic_db": 120})
    close(peak(along(good, DENSITY)["fd"], AXES[DENSITY] / 5), 85, 0.12)


def test_d1_fd_dl_falls_with_rho(over):
    assert (np.diff(over[RHO]["fd_dl"]) < 0).all()
    close(over[RHO]["fd_dl"][[0, -1]], [-1.40, -5.55], 0, 0.005)


def test_d2_ul_and_fd_have_a_best_rho(over):
    close([peak(over[RHO][mode], AXES[RHO]) for mode in ("hd_ul", "fd_ul", "fd")], [-60, -38, -38], 0, 1)


def test_d3_and_a_best_power_control_factor(over):
    close([peak(over[EPSILON][mode], AXES[EPSILON]) for mode in ("hd_ul", "fd")], [0.66, 0.93], 0, 0.011)


def test_d4_decoupling_beats_the_paper_s_coupled_rule_but_not_the_best_one(over, paper):
    coupled = paper.set({"association.ul": "coupled"})
    for key in (DENSITY, RHO):
        assert (over[key]["fd"] > along(coupled, key)["fd"]).all()
    best = fdjax.optimize(paper, association="coupled").utility
    close([fdjax.evaluate(coupled).utility["fd"], best], [-662.0, -390.1], 0, 0.05)


@pytest.mark.parametrize("ratio", [1, 0.5, 0.2, 0.1])
def test_e1_the_best_dl_weights_are_the_inverse_powers(paper, ratio):
    net, best_db = paper.set({"tier.power_dbm": [33, 33 + 10 * np.log10(ratio)]}), -10 * np.log10(ratio)
    close(fdjax.optimize(net, association="dl").dl_weights_db[1], best_db, 0, 1e-3)
    assert along(net, "tier.small.dl_weight_db", best_db + np.array([-0.01, 0, 0.01]))["hd_dl"].argmax() == 1


def test_e2_ul_does_not_depend_on_dl_weights(paper):
    assert np.ptp(along(paper, "tier.small.dl_weight_db", [-20, 0, 20])["fd_ul"]) < 1e-10


@pytest.mark.parametrize(("rho", "fd_db"), [(-60, -25.3), (-50, -4.2), (-40, -4.0)])
def test_e3_equal_ul_weights_are_best_only_in_half_duplex(paper, rho, fd_db):
    net = paper.set({RHO: rho})
    assert along(net, "tier.small.ul_weight_db", [-20, -3, -0.01, 0, 0.01, 3, 20])["hd_ul"].argmax() == 3
    close(fdjax.optimize(net, association="ul").ul_weights_db[1], fd_db, 0, 0.05)


def test_f1_self_interference_hurts_the_ul_more(paper):
    cost = fdjax.evaluate(paper).cost
    close([cost["ul_self"], cost["dl_self"]], [423.7, 2.6], 0, 0.05)


def test_f2_hd_can_beat_fd(paper):
    good = paper.set({"tier.sic_db": 120, "ue.sic_db": 120, DENSITY: 100})
    assert fdjax.analysis.full_duplex_gain(paper) < 0 < fdjax.analysis.full_duplex_gain(good)


@pytest.mark.parametrize(
    ("density", "needed"),
    [([5, 20], [np.inf, np.inf]), ([5, 40], [113.1, 91.8]), ([20, 80], [87.6, 64.7]), ([20, 160], [82.1, 57.9])],
)
def test_f3_to_f5_break_even_cancellation(paper, density, needed):
    found = fdjax.break_even_sic_db(paper.set({"tier.density_per_km2": density}))
    np.testing.assert_allclose([found["bs"], found["ue"]], needed, atol=0.05)

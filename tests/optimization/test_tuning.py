"""The search in simulation."""

import pytest

import fdjax
from tests.helpers import agrees


def test_tuning_without_sites_beats_the_theorem_s_rule(cli):
    command = "optimize", "hetnet", "--objective", "median-rate.hd_dl", "--tune", "--drops", 32, "--json"
    result = cli(*command, "--set", "tier.ul_weight_db=0,3").json
    gain = result["simulated"]["gain"]
    assert gain["mean"] > 5 * gain["se"] > 0 and not result["simulated"]["within_noise"]
    assert 14 < result["bias_db"][1] < 24 and result["ul_weights_db"] == [0, 3]


@pytest.mark.slow
def test_tuning_leaves_a_start_that_is_poor_for_the_layout(monkeypatch):
    """Whatever the analysis says, the search itself must find the gain, and a separate simulation must see it."""
    net = fdjax.load("hetnet", {"tier.macro.layout": "lattice"})
    search = fdjax.optimize
    monkeypatch.setattr(
        "fdjax.optimization.tuning.optimize", lambda *given, **_: search(*given, max_ratio_db=30, association="ul")
    )
    found = fdjax.tune(net, objective="median-rate.hd_dl", drops=64)
    tuned, start = (fdjax.simulate(one, 5, drops=512, metrics="user_rate") for one in (found.network, found.start))
    tuned, start = (run.user_rate_mbps["hd_dl"]["median"] for run in (tuned, start))
    assert found.bias_db[1] > 12 and tuned.mean - start.mean > 5 * (tuned.se + start.se)
    agrees(found.utility, tuned.mean, tuned.se)

"""`fdjax duplex`, and the verdict of `fdjax evaluate`."""

import pytest

import fdjax
from tests.helpers import agrees, close, network

LOADED = ["paper", "--set", "ue.density_per_km2=50", "--set", "tier.sic_db=100"]


def said(run):
    return " ".join(run.out.split())


def test_evaluate_says_when_the_measures_disagree(cli):
    text = said(cli("evaluate", "paper", "--set", "tier.sic_db=100", "--set", "ue.sic_db=100"))
    assert "The measures disagree" in text and "wins by ergodic rate (2.59 against 1.45" in text
    assert "loses by the paper's utility" in text and "What limits" not in text


def test_the_report_is_the_analysis(cli, tmp_path):
    found = cli("duplex", *LOADED, "--plot", "rates.svg", "--json").json
    net = fdjax.load("paper", {"ue.density_per_km2": 50, "tier.sic_db": 100})
    own, half = (fdjax.user_rate_mbps(net, mode) for mode in ("three_node_ul", "hd_ul"))
    close(list(found["user_rate_mbps"]["three_node_ul"].values()), own, 1e-6)
    close(found["gain"]["three_node_ul"]["p5"], own.p5 / half.p5 - 1, 1e-5)
    close([sum(shares.values()) for shares in found["limits"].values()], 1, 1e-3)
    assert max(found["limits"]["hd_dl"], key=found["limits"]["hd_dl"].get) == "from_bs"
    assert found["best"] == max(found["fair_gain"], key=found["fair_gain"].get) and (tmp_path / "rates.svg").exists()


@pytest.mark.slow
def test_the_break_even_is_a_tie(cli):
    needed = cli("duplex", *LOADED, "--break-even", "--json").json["break_even_db"]["three_node"]["tier.sic_db"]
    below, above = (
        cli("duplex", *LOADED, "--set", f"tier.sic_db={needed + step}", "--json").json for step in (-0.1, 0.1)
    )
    assert below["fair_gain"]["three_node"] < 0 < above["fair_gain"]["three_node"]
    assert "Duplex does not help here" in said(
        cli(
            "duplex",
            *LOADED,
            "--set",
            "tier.sic_db=20",
            "--set",
            "duplex.ul_band_share=0.02",
            "--set",
            "duplex.dl_time_share=0.5",
            "--set",
            "channel.bs_bs.loss_db=-30",
        )
    )


@pytest.mark.slow
def test_the_report_by_simulation(cli):
    net, right = network("paper-loaded")
    fdjax.save(net, "loaded.toml")
    found = cli("duplex", "loaded.toml", "--by", "simulation", "--drops", 256, "--json").json
    for mode, rates in right["simulated"]["user_rate_mbps"].items():
        agrees(fdjax.Estimate(**found["user_rate_mbps"][mode]["median"]), *rates["median"].values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("paper", "set ue.density_per_km2"), ("--drops 64", "--by simulation"), ("--break-even --measure sum", "measure")],
)
def test_bad_requests(cli, arguments, message):
    run = cli("duplex", *arguments.split())
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1) and message in run.err

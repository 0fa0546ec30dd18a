"""The benchmarks' logic. No test here looks at how long anything takes."""

import os

import jax
import numpy as np
import pytest

import fdjax
from benchmarks import channels, kernels, ratios, report, workloads
from benchmarks.peers import closed_forms
from tests.helpers import close, random_network


def test_the_numpy_peer_computes_the_same_utility(paper):
    for net in (paper, random_network(0, 2), random_network(1, 2)):
        close(
            closed_forms.utility(net, net.weights_db("dl"), net.weights_db("ul")),
            fdjax.evaluate(net).utility["fd"],
            1e-8,
        )


def test_a_second_device_gets_its_columns_and_its_answers_are_checked(tmp_path, capsys):
    def roots_of(numbers):
        return lambda size, _, device: kernels.compiled_figures(jax.numpy.sqrt, (numbers(size),), device)

    drift = iter(range(100))
    cases = {
        "steady": (roots_of(lambda size: np.arange(1.0, size)), (8, 64)),
        "drifting": (roots_of(lambda size: np.ones(size) + next(drift)), (8,)),
    }
    rows = list(kernels.measure(dict(zip(("cpu", "other"), jax.devices("cpu"), strict=False)), cases))
    assert [row["devices"]["other"]["same"] for row in rows] == [True] * 4 + [False] * 2
    first, second = rows[0]["devices"].values()
    assert second["speed_up"] == first["warm_s"] / second["warm_s"] and "speed_up" not in first

    report.show("kernels", rows)
    report.plot(rows, tmp_path / "plot.png")
    assert "other" in capsys.readouterr().out and (tmp_path / "plot.png").exists()
    alone = [rows[0] | {"devices": {"cpu": second | {"warm_s": 3 * second["warm_s"]}}}]
    (only,) = report.compare({"kernels": alone}, {"kernels": rows})
    close(only["speed_up"], 3, 1e-12)


def test_the_threaded_peer_keeps_the_networks_in_order():
    nets = workloads.networks(11)
    close(ratios.threaded_peer(nets, 2, 3)(), closed_forms.utility(nets, *map(nets.weights_db, ("dl", "ul"))), 1e-12)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_one_core_means_one_core(tmp_path, monkeypatch):
    (tmp_path / "count_cores.py").write_text("import os\nprint(len(os.sched_getaffinity(0)))")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    counts = [workloads.in_own_process("count_cores", one_core=pinned) for pinned in (True, False)]
    assert counts == [1, len(workloads.cores())]


@pytest.mark.slow
def test_the_scipy_peer_finds_the_paper_s_optimum(paper):
    close(ratios.scipy_optimum(paper, np.zeros((1, 2))), -388.420, 0, 1e-3)


@pytest.mark.slow
def test_the_release_and_the_present_take_turns():
    (row,) = channels.against_release(["utility"], size=8, turns=1)
    assert row["over_release"] == row["fdjax_s"] / row["release_s"]

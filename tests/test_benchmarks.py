"""The benchmarks' logic. No test here looks at how long anything takes."""

import jax
import numpy as np

import fdjax
from benchmarks import kernels, report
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
    drift = iter(range(100))
    cases = {
        "steady": (lambda size, _: (jax.numpy.sqrt, (np.arange(1.0, size),)), (8, 64)),
        "drifting": (lambda size, _: (jax.numpy.sqrt, (np.ones(size) + next(drift),)), (8,)),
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

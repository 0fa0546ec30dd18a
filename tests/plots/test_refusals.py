"""Slips in the arguments of a plot get a message, and never a wrong picture."""

from types import SimpleNamespace

import numpy as np
import pytest

import fdjax
from fdjax import plots

CURVE = fdjax.Estimate(np.array([0.9, 0.5, 0.1]), np.full(3, 0.01))


@pytest.fixture
def run(paper):
    curves = dict.fromkeys(["hd_dl", "hd_ul", "fd_dl", "fd_ul"], CURVE)
    settings = SimpleNamespace(thresholds_db=(-10, 0, 10))
    return SimpleNamespace(curve=curves, settings=settings, interior_km2=None, network=paper)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda run, ax: plots.coverage_curves({"a": run}, analysis={"hd_dl": np.ones(51)}), "has 3 thresholds"),
        (lambda run, ax: plots.coverage_curves({"a": run}, analysis={"hd": np.ones(3)}), "unknown mode"),
        (lambda run, ax: plots.coverage_curves(run), "its name for the legend"),
        (lambda run, ax: plots.line(ax, [0], [0], "mine"), "goes in label="),
        (lambda run, ax: plots.points(ax, [0], [0], None, "mine"), "goes in label="),
        (lambda run, ax: plots.save(ax, "axes.pdf"), "give ax.figure"),
        (lambda run, ax: plots.label("target.dl_sinr_db"), "give its network too"),
    ],
)
def test_a_slip_gets_its_remedy(run, slip, message):
    with pytest.raises(fdjax.InputError, match=message):
        slip(run, plots.panels()[1][0])


def test_long_names_keep_the_legends_apart_and_inside(run):
    figure = plots.coverage_curves({"the sites of Münster": run}, analysis={"hd_dl": CURVE.mean})
    figure.draw_without_rendering()
    left, right = (ax.get_legend().get_window_extent() for ax in figure.axes)
    assert 0 <= left.x0 < left.x1 <= right.x0 < right.x1 <= figure.bbox.x1


def test_each_parameter_of_a_law_has_a_label_of_its_own(paper):
    class Leafy(fdjax.Law):
        slope: float = 3.0

    assert plots.label("channel.bs_ue.slope", paper.set({"channel.bs_ue.model": Leafy()})) == "BS–UE: slope of Leafy"

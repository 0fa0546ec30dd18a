import re
import runpy
import sys

import pytest

from tests.helpers import ROOT

STUDIES = sorted(path for folder in ("sims", "optim") for path in (ROOT / folder).glob("*.py"))
QUICK = {"fig4_power_control", "fig5_weights", "fig6_cancellation", "shares_by_optax"}  # the others compile for long
NOT_FINITE = re.compile(r"(?<![a-z_])(nan|inf)(?![a-z_])", re.IGNORECASE)


def test_the_check_sees_every_spelling_of_a_value_that_is_not_finite():
    assert all(map(NOT_FINITE.search, ["nan", "+nan dB", "nan%", "[1. nan]", "gain=-inf,", "NaN"]))
    assert not NOT_FINITE.search("dominant, infeasible, 1.0e+03")


def test_every_picture_of_the_docs_is_drawn_by_a_study():
    drawn = {name for study in STUDIES for name in re.findall(r'"results/(\w+\.png)"', study.read_text("utf-8"))}
    assert drawn == {path.name for path in (ROOT / "docs" / "figures").glob("*.png")}


@pytest.mark.parametrize(
    "study",
    [pytest.param(path, marks=[] if path.stem in QUICK else [pytest.mark.slow]) for path in STUDIES],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_study_runs_at_a_tiny_size(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(study), "--tiny"])
    runpy.run_path(str(study), run_name="__main__")
    printed = capsys.readouterr().out
    assert not NOT_FINITE.search(printed)
    assert list(tmp_path.glob("results/*.png")) if "plots.save" in study.read_text() else "converged: True" in printed

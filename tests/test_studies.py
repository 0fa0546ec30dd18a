import re
import runpy
import sys

import pytest

from tests.helpers import ROOT

STUDIES = sorted(path for folder in ("sims", "optim") for path in (ROOT / folder).glob("*.py"))
NOT_FINITE = re.compile(r"(?<![a-z_])(nan|inf)(?![a-z_])", re.IGNORECASE)


def test_the_check_sees_every_spelling_of_a_value_that_is_not_finite():
    assert all(map(NOT_FINITE.search, ["nan", "+nan dB", "nan%", "[1. nan]", "gain=-inf,", "NaN"]))
    assert not NOT_FINITE.search("dominant, infeasible, 1.0e+03")


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_study_runs_at_a_tiny_size(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(study), "--tiny"])
    runpy.run_path(str(study), run_name="__main__")
    printed = capsys.readouterr().out
    assert not NOT_FINITE.search(printed)
    assert list(tmp_path.glob("results/*.png")) if "plots.save" in study.read_text() else "converged: True" in printed

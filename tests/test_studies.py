import runpy
import sys

import pytest

from tests.helpers import ROOT

STUDIES = sorted(path for folder in ("sims", "optim") for path in (ROOT / folder).glob("*.py"))


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_study_runs_at_a_tiny_size(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(study), "--tiny"])
    runpy.run_path(str(study), run_name="__main__")
    printed = capsys.readouterr().out
    assert "nan" not in printed.split()
    assert list(tmp_path.glob("results/*.png")) if "plots.save" in study.read_text() else "converged: True" in printed

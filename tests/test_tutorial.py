"""The tutorial's cells run, and give the outputs that are stored with them."""

import ast
import json
import re

import pytest

from tests.helpers import ROOT

NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?)")


def run(source, namespace):
    """As a notebook does: the value of a cell is that of its last expression."""
    cell = ast.parse(source)
    last = cell.body.pop() if isinstance(cell.body[-1], ast.Expr) else None
    exec(compile(cell, "cell", "exec"), namespace)
    return last and eval(compile(ast.Expression(last.value), "cell", "eval"), namespace)


def assert_alike(found, stored):
    """Another processor may round a decimal's last digit the other way."""
    found, stored = NUMBER.split(found), NUMBER.split(stored)
    assert found[::2] == stored[::2]
    for number, pasted in zip(found[1::2], stored[1::2], strict=True):
        mantissa, _, exponent = pasted.partition("e")
        decimals = len(mantissa.partition(".")[2])
        last_digit = 10.0 ** (int(exponent or 0) - decimals) if decimals else 0
        assert float(number) == pytest.approx(float(pasted), rel=1e-4, abs=1.01 * last_digit), "run `make pages`"


@pytest.mark.slow
def test_the_cells_give_their_stored_outputs(capsys):
    notebook, namespace = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text("utf-8")), {}
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        value = run("".join(cell["source"]), namespace)
        printed = "".join(line for output in cell["outputs"] for line in output.get("text", []))
        shown = {kind: "".join(lines) for output in cell["outputs"] for kind, lines in output.get("data", {}).items()}
        assert_alike(capsys.readouterr().out, printed)
        assert_alike("" if value is None else value._repr_html_(), shown.get("text/html", ""))

    # What the text concludes from those outputs.
    gain = namespace["found"].difference
    assert gain.reliable and gain.mean > 5 * gain.se

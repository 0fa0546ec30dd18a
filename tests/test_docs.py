"""The examples in the README and the docs run, and print what they say."""

import re
import shlex

import pytest

import fdjax
from docs.tools import keys_page
from fdjax.model.keys import slots
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMPILE_FOR_LONG = {"channels", "optimization", "simulation"}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] if page.stem in COMPILE_FOR_LONG else []) for page in PAGES],
    ids=lambda path: path.stem,
)
def test_examples(page, cli, capsys, tmp_path):
    text = page.read_text("utf-8")
    (tmp_path / "sims").symlink_to(ROOT / "sims")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, {})
            assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.MULTILINE)
        elif language == "toml":
            (tmp_path / "example.toml").write_text(code)
            fdjax.load("example.toml")
        for line in re.findall(r"^fdjax (.*)", code, re.MULTILINE):
            assert cli(*shlex.split(line, comments=True)).code == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "$ fdjax" in page.read_text("utf-8")], ids=lambda path: path.stem
)
def test_long_commands_print_what_is_pasted(page, cli, tmp_path):
    (tmp_path / "sims").symlink_to(ROOT / "sims")
    for block in re.findall(r"```console\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        for line, pasted in re.findall(r"^\$ fdjax (.*)\n([^$]*)", block, re.MULTILINE):
            run = cli(*shlex.split(line))
            assert run.code == 0 and " ".join(pasted.split()) in " ".join(run.out.split())


def test_the_page_of_keys_is_what_the_code_gives():
    assert keys_page.PAGE.read_text("utf-8") == keys_page.page(), "docs/keys.md is stale; run `make pages`"


def test_the_page_of_keys_leaves_none_out(paper):
    text = keys_page.page()
    for key, _ in slots(paper):
        general = re.sub("bs_ue|bs_bs|ue_ue", "LINK", re.sub(r"(macro|small)\.", "", key))
        assert f"\n| `{key}` |" in text or f"\n| `{general}` |" in text

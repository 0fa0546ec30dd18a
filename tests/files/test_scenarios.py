"""Scenario files and keys."""

import codecs

import jax
import numpy as np
import pytest

import fdjax
from fdjax.files.builtin import builtin_scenarios
from fdjax.files.text import replacing
from tests.helpers import FOLDER, close, finish, random_network, start

TEXT = builtin_scenarios()["paper"]
TIER = "[[tier]]\ndensity_per_km2 = 5\npower_dbm = 37\n"


def test_the_built_in_and_the_defaults_are_the_paper_s(paper):
    assert paper.to_dict() == fdjax.load(FOLDER / "paper.toml").to_dict()
    tiers = [{key: tier[key] for key in ("name", "density_per_km2", "power_dbm")} for tier in paper.to_dict()["tier"]]
    assert fdjax.Network.from_dict({"tier": tiers}).to_dict() == paper.to_dict()


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        f"```toml\n{TEXT}```\n".encode(),
        TEXT.encode("utf-16-be"),
        pytest.param(
            TEXT.encode("cp1252", errors="replace"), marks=pytest.mark.filterwarnings("ignore:.*Windows-1252")
        ),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("power_dbm", "Power_dBm").replace("[ue]", "[UE]").replace('"max-power"', '"Max-Power"').encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, paper, data):
    (tmp_path / "s.toml").write_bytes(data)
    assert fdjax.load(tmp_path / "s.toml").to_dict() == paper.to_dict()


def test_an_accent_in_two_parts_is_the_letter_that_is_typed(tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.replace('"macro"', '"cite\u0301"').encode())
    assert fdjax.load(tmp_path / "s.toml", {"tier.cit\u00e9.power_dbm": 40}).tier.power_dbm[0] == 40


def test_a_guessed_code_page_is_announced(tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.replace('"macro"', '"cité"').encode("cp1252", errors="replace"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert fdjax.load(tmp_path / "s.toml").tier.name[0] == "cité"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TIER + "[ue]\npower_contrl = 1", "did you mean 'ue.power_control'"),
        (TIER + "sic = 1", "did you mean 'tier.tier1.sic_db'"),
        (TIER + "[chanel]\nnoise_dbm = 1", "did you mean 'channel.noise_dbm'"),
        (TIER + "[ue]\npower_control = 1.5", r"ue.power_control is 1.5; it must be a number in \[0, 1\]"),
        (TIER + "[ue]\npower_control = nan", "ue.power_control is nan"),
        (TIER + "[ue]\npower_control = true", "ue.power_control is True"),
        (TIER + "[ue]\npower_control = [0.1, 0.2]", "takes one value"),
        (TIER + '[ue]\nsic_db = "high"', "ue.sic_db is 'high'"),
        (TIER + "[channel.bs_bs]\nexponent = 2", r"bs_bs.exponent is 2; it must be a number in \(2, 10\]"),
        (TIER + "[channel.ue_ue]\nmin_distance_m = 0", r"ue_ue.min_distance_m is 0"),
        (TIER + "[association]\ndl = [1, 2]", "association.dl .* list of 1 positive"),
        (TIER + "[association]\ndl = [-1]", "association.dl is -1"),
        (TIER + '[association]\ndl = "coupled"', "association.dl"),
        (TIER + '[ue]\nsic_db = "70"', "without quotes"),
        (TIER * 11, "1 to 10 tiers"),
        ((TIER + 'name = "a"\n') * 2, "a name of its own"),
        ("[[tier]]\npower_dbm = 3", "density_per_km2 is missing"),
        ("[tier]\npower_dbm = 3", r"\[\[tier\]\]"),
        ("ue = 3\n" + TIER, "ue must be a table"),
        ("", r"\[\[tier\]\]"),
        ("My network\n" + TIER, "line 1"),
        ("format = 2\n" + TIER, "upgrade fdjax"),
    ],
)
def test_bad_files_get_one_message(cli, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(fdjax.InputError, match=message) as error:
        fdjax.load("s.toml")
    assert cli("evaluate", "s.toml") == (2, "", f"error: {error.value}\n")


def test_a_density_per_square_metre_is_warned_of():
    with pytest.warns(fdjax.FdjaxWarning, match="per m², write 5"):
        fdjax.load("paper", {"tier.macro.density_per_km2": 5e-6})


def test_save_and_load_keep_everything(tmp_path):
    tables = (
        random_network(0, 3)
        .set({"ue.max_power_dbm": np.inf, "tier.pico.layout": "cluster", "si": "factorised"})
        .to_dict()
    )
    tables["tier"][0]["name"] = 'µ "cell".1 \\'
    net = fdjax.Network.from_dict(tables)
    fdjax.save(net, tmp_path / "s.toml")
    again = fdjax.load(tmp_path / "s.toml")
    assert jax.tree.structure(again) == jax.tree.structure(net)
    for one, other in zip(jax.tree.leaves(again), jax.tree.leaves(net), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-14)


def test_rules_follow_the_powers_until_weights_are_set(paper):
    close(paper.set({"tier.small.power_dbm": 20}).weights_db("dl"), [0, 17], 1e-12)
    close(
        paper.set({"tier.small.ul_weight_db": 3, "tier.small.dl_weight_db": 1, "tier.small.power_dbm": 20}).weights_db(
            "dl"
        ),
        [0, 1],
        1e-12,
    )
    close(paper.set({"association.ul": "coupled"}).weights_db("ul"), [0, 4], 1e-12)
    close(
        paper.set({"association.ul": "min-tx-power", "tier.sensitivity_dbm": [-40, -50]}).weights_db("ul"),
        [0, -10],
        1e-12,
    )
    close(paper.set({"tier.total_density_per_km2": 100}).tier.density_per_km2, [20, 80], 1e-12)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "kept") as scratch:
        scratch.write_text("half")
        raise ZeroDivisionError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_importing_is_light_and_changes_no_setting():
    script = """
import sys, fdjax.cli.main
assert not {"jax", "numpy"} & set(sys.modules)
import jax
before = dict(jax.config.values)
fdjax.utility, fdjax.optimize, fdjax.simulate, fdjax.sweep
assert not {"pandas", "matplotlib", "xarray", "pyproj", "pydantic"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in before.items())
assert all(getattr(fdjax, name) is not None for name in fdjax.__all__)
import fdjax.objectives
"""
    assert finish(start("-c", script)) == (0, "", "")

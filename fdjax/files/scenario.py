"""Scenario files: TOML, or the scenario recorded in a JSON result."""

import json
import os
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from fdjax.errors import InputError, warn
from fdjax.files.builtin import builtin_scenarios
from fdjax.files.text import PathLike, about, read_text, write_text
from fdjax.model.network import Network
from fdjax.model.parameters import FORMAT

_MAX_BYTES = 16 * 2**20


def _lower_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_lower_keys(item) for item in value] if isinstance(value, list) else value
    lowered = {key.strip().lower(): _lower_keys(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise InputError(f"a key stands twice, in different letter case, among: {', '.join(value)}; keep one")
    return lowered


def _parse(text: str) -> Any:
    is_json = text.lstrip().startswith("{")
    try:
        if not is_json:
            return tomllib.loads(text.replace("\u00a0", " "))
        document = json.loads(text)
        return document.get("scenario", document)
    except (ValueError, RecursionError) as error:
        if is_json:
            raise InputError(f"not valid JSON: {error}; use the output of --json unchanged, or a TOML file") from None
        raise InputError(
            f"not valid TOML: {error}; write key = value, with a decimal point, and # before comments"
        ) from None


def _read(source: PathLike) -> Network:
    built_in = builtin_scenarios()
    if isinstance(source, str) and source in built_in:
        text = built_in[source]
    elif not os.path.exists(source):
        raise InputError(f"there is no file {source}, and no built-in scenario of that name ({', '.join(built_in)})")
    else:
        text = unicodedata.normalize("NFC", read_text(source, _MAX_BYTES))  # as a tier's name is typed
    with about(source):
        document = _lower_keys(_parse(text))
        if not isinstance(document, dict):
            raise InputError("the scenario must be a table of [[tier]] and other tables")
        if (version := document.pop("format", FORMAT)) != FORMAT:
            raise InputError(f"format is {version!r}, but this fdjax reads format {FORMAT}; upgrade fdjax")
        return Network.from_dict(document)


def unit_slips(net: Network) -> list[str]:
    """Values that are allowed, but far more likely to be in the wrong unit."""
    slips = []
    for name, density, power in zip(net.tier.name, net.tier.density_per_km2, net.tier.power_dbm, strict=True):
        if density < 1e-3:
            slips.append(f"tier.{name}.density_per_km2 is {density:g}; if that is per m², write {density * 1e6:g}")
        if power > 70:
            slips.append(f"tier.{name}.power_dbm is {power:g}, over 10 kW; is it in watts or milliwatts?")
    for key in ("tier.sic_db", "ue.sic_db"):
        if np.any((net.get(key) > 0) & (net.get(key) < 1)):
            slips.append(f"{key} is below 1 dB; is it a linear factor? A leakage of 1e-7 is 70")
    if net.channel.noise_dbm > -30:
        slips.append(f"channel.noise_dbm is {net.channel.noise_dbm:g}; is it in watts, or missing its minus sign?")
    if 0 < net.ue.max_power_dbm < 1 or 60 < net.ue.max_power_dbm < np.inf:
        slips.append(f"ue.max_power_dbm is {net.ue.max_power_dbm:g}; is it in watts or milliwatts? 0.2 W is 23")
    for key in (f"channel.{link}.loss_db" for link in ("bs_ue", "bs_bs", "ue_ue")):
        if net.get(key) is not None and not -20 <= net.get(key) <= 100:
            slips.append(f"{key} is {net.get(key):g}; it is the loss at 1 m, not a gain or the loss at 1 km")
    return slips


def load(source: PathLike, changes: Mapping[str, Any] | None = None) -> Network:
    """Read a network from a scenario, and check it. A value that seems to be in the wrong unit gives a warning.

    Args:
        source: the name of a built-in scenario such as `"paper"`, or the path of a TOML scenario or a JSON result.
        changes: new values by scenario key, each in its key's unit, as in `Network.set`.

    Examples:
        >>> import fdjax
        >>> net = fdjax.load("paper", {"tier.small.density_per_km2": 40})
        >>> print(net.get("tier.density_per_km2"))
        [ 5. 40.]
    """
    net = _read(source).set(changes or {})
    net.check()
    for slip in unit_slips(net):
        warn(slip)
    return net


def save(net: Network, path: PathLike) -> None:
    """Write a scenario file that `load` reads back to the same network.

    Args:
        net: the network.
        path: the TOML file, which is replaced only once it is complete.

    Examples:
        >>> import tempfile, fdjax
        >>> net = fdjax.load("paper", {"ue.sic_db": 90})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fdjax.save(net, f"{folder}/mine.toml")
        ...     fdjax.load(f"{folder}/mine.toml") == net
        True
    """
    net.check()
    write_text(path, tomli_w.dumps({"format": FORMAT} | net.to_dict()))

"""`fdjax optimize --per-site`: the gain of a weight for each site over the best weights for whole tiers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jax import Device

import fdjax
from fdjax.cli.reports import display
from fdjax.cli.reports.confirmation import label, rates_as_json, verdict, with_error
from fdjax.cli.reports.display import decibels
from fdjax.errors import warn
from fdjax.files.results import to_json
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.model.tables import DIRECTIONS
from fdjax.objectives import unit_of
from fdjax.optimization.per_site import SiteDesign
from fdjax.optimization.scores import OBJECTIVE

_SENTENCES = {
    "confirmed": "A weight for each site beats the best weights by tier: the gain in {name} is {gain}.",
    "contradicted": "These weights are worse than the best weights by tier: {gain}. Raise --steps, or keep to tiers.",
    "within noise": "The gain in {name} over the best weights by tier, {gain}, is within noise. "
    "More --drops measure it better, and more --steps may raise it.",
    "unreliable": "The gain in {name} is {gain}, but its error cannot be trusted; raise --drops.",
}


def design(
    net: Network, sites: Sites, seed: int, objective: str, devices: Sequence[Device], limits: Mapping[str, Any]
) -> SiteDesign:
    given = {name: value for name, value in limits.items() if value is not None}
    with display.progress_bar("steps") as update:
        return fdjax.design_sites(net, sites, seed, objective=objective, devices=devices, progress=update, **given)


def write(found: SiteDesign, output: Path | None, map_file: Path | None, scenario: Path | None) -> None:
    if output is not None:
        fdjax.save_sites(found.sites, output)
    if scenario is not None:
        fdjax.save(found.network, scenario)
    if map_file is not None:
        fdjax.plots.save(fdjax.plots.site_design(found), map_file)


def _uneven(areas: np.ma.MaskedArray) -> list[float]:
    """By direction, the standard deviation of the sites' loads over their mean."""
    return list((areas.std(1) / areas.mean(1)).tolist())


def _as_json(found: SiteDesign, objective: str) -> dict[str, object]:
    own = found.compared[OBJECTIVE]
    simulated = {"utility": own.first, "per_tier_utility": own.second, "gain": own.difference}
    return {
        "objective": objective,
        "unit": unit_of(objective),
        "utility": own.first.mean,
        "per_tier": {f"{side}_weights_db": np.asarray(found.by_tier.weights_db(side)) for side in DIRECTIONS},
        "per_site": {"dl_weight_db": found.sites.dl_weight_db, "ul_weight_db": found.sites.ul_weight_db},
        "simulated": simulated | {"within_noise": found.within_noise, "drops": found.drops, "sites": len(found.sites)},
    } | rates_as_json(found.compared, "per_site", "per_tier")


def _show(found: SiteDesign, objective: str) -> None:
    gain = f"{with_error(found.gain)} {unit_of(objective)}".strip()
    display.say(_SENTENCES[verdict(found.gain)].format(name=objective, gain=gain))
    display.say()
    rows = (
        [
            label(name),
            *map(with_error, one),
            "" if name == OBJECTIVE else f"{one.difference.mean / one.second.mean:+.1%}",
        ]
        for name, one in found.compared.items()
    )
    title = f"{len(found.sites):,} sites, simulated in {found.drops:,} fresh drops, with standard errors"
    display.table(title, ["", "by site", "by tier", "gain", ""], rows)
    if found.by_tier.tiers > 1:
        weights = (map(decibels, found.by_tier.weights_db(side)) for side in DIRECTIONS)
        header = ["tier", "DL weight, dB", "UL weight, dB"]
        display.table("The best weights by tier", header, zip(found.by_tier.tier.name, *weights, strict=True))
    uneven = zip(_uneven(found.served_km2_before), _uneven(found.served_km2), strict=True)
    spreads = (
        [
            side.upper(),
            f"{own.min():+.1f} to {own.max():+.1f}",
            f"{(np.abs(own) > 0.98 * found.max_offset_db).sum():,}",
            f"{before:.0%}",
            f"{after:.0%}",
        ]
        for side, own, (before, after) in zip(DIRECTIONS, found.offsets_db, uneven, strict=True)
    )
    header = ["", "offsets, dB", "at --max-offset-db", "spread of load before", "after"]
    display.table("The sites, against their tier (a larger weight sheds users)", header, spreads)


def report(
    found: SiteDesign, objective: str, as_json: bool, output: Path | None, scenario: Path | None, kept_weights: bool
) -> None:
    if as_json:
        print(to_json(_as_json(found, objective), found.network.to_dict()))
    else:
        _show(found, objective)
        again = f"To use them, give fdjax simulate the same scenario and options, with --sites {output}."
        display.say(
            "Add --output weights.csv to keep the weights."
            if output is None
            else f"The weights are in {output}. {again}"
        )
    if not kept_weights and scenario is None:
        warn("the design also changed the weights of tiers without sites, which the CSV cannot hold; add --save FILE")

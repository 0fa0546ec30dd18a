"""The report that answers "does duplex help here?", as text and as JSON."""

import math
from typing import Any

import numpy as np

from fdjax.analysis.measures import MEASURES, least_db_to_win
from fdjax.cli.reports import display
from fdjax.errors import check_choice
from fdjax.model.network import Network
from fdjax.model.schemes import LINK_MODES, SCHEMES, SOURCE_TITLES
from fdjax.model.tables import DIRECTIONS
from fdjax.simulation.estimator import Estimate, within_noise
from fdjax.sweeps.schemes import STATISTICS, SchemeComparison, analyse

BreakEven = dict[str, dict[str, float]]  # by scheme, then by key
_FIELDS = {name: measure.statistic for name, measure in MEASURES.items() if measure.statistic}
_LEVEL = 0.01  # a gain that the load law cannot vouch for


def check_measure(measure: str) -> None:
    check_choice("measure", measure, _FIELDS)


def break_even(net: Network, measure: str) -> BreakEven:
    """For each key that shields a scheme from its other direction. It reuses the comparison's compiled program."""

    def needed(scheme: str, key: str) -> float:
        def gain(db: Any) -> Any:
            modes = analyse(net.set({key: db}))
            own, half = (
                sum(getattr(modes[f"{one}_{side}"], _FIELDS[measure]).mean for side in DIRECTIONS)
                for one in (scheme, "hd")
            )
            return own - half

        return float(least_db_to_win(gain, halvings=13))

    return {
        name: {key: needed(name, key) for key in scheme.shields} for name, scheme in SCHEMES.items() if scheme.shields
    }


def _change(gain: float) -> str:
    return f"{gain:+.0%}" if -0.99 < gain < 9 else f"×{gain + 1:.2g}"


def _rate(estimate: Estimate) -> str:
    error = f" ± {estimate.se:.1g}" if estimate.se else ""
    return f"{display.number(estimate.mean, 3)}{error}{'' if estimate.reliable else ' *'}"


def answer(found: SchemeComparison) -> str:
    best, gain = found.best, found.fair_gain(found.best)
    if gain.mean < _LEVEL or within_noise(gain):
        rival = max((name for name in SCHEMES if name != "hd"), key=lambda name: found.fair_gain(name).mean)
        lead, best = (
            f"Duplex does not help here: no scheme clearly beats half duplex. The nearest is {SCHEMES[rival].title}",
            rival,
        )
    else:
        lead = f"Duplex helps here. The best scheme is {SCHEMES[best].title}"
    medians = " and ".join(f"{_change(found.gain(f'{best}_{side}'))} in the {side.upper()}" for side in DIRECTIONS)
    return (
        f"{lead}, at {_change(found.fair_gain(best).mean)} in the geometric mean of all rates; its median is {medians}."
    )


def show(found: SchemeComparison, needed: BreakEven | None, measure: str) -> None:
    display.say(answer(found))
    display.say()

    def row(mode: str) -> list[str]:
        own, (scheme, direction) = found.modes[mode], LINK_MODES[mode]
        gains = [_change(found.gain(mode, statistic)) if scheme != "hd" else "" for statistic in ("median", "p5")]
        limit = f"{SOURCE_TITLES[own.limit]}, {own.limits[own.limit]:.0%}"
        return [
            f"{SCHEMES[scheme].title} {direction.upper()}",
            _rate(own.median),
            gains[0],
            _rate(own.p5),
            gains[1],
            limit,
        ]

    source = "by analysis" if found.drops is None else f"from {found.drops:,} simulated drops"
    header = ["scheme", "median", "gain", "edge (5%)", "gain", "limited by"]
    display.table(f"User rates in Mbit/s {source}, and their gain over half duplex", header, map(row, LINK_MODES))
    overall = (
        f"{scheme.title} {_change(found.fair_gain(name).mean)}" for name, scheme in SCHEMES.items() if name != "hd"
    )
    display.say(f"Geometric mean of all DL and UL rates: {', '.join(overall)}.")
    if found.drops is None:
        display.say(
            "The analysis's rates can be a fifth off, as its load law is rough. Add --by simulation to confirm."
        )
    else:
        display.say("The limits are shares of interference and noise, by the analysis of Poisson tiers.")
    if needed is not None:
        display.say()
        rows = (
            [SCHEMES[scheme].title, key, ", ".join(f"{own:g}" for own in np.ravel(found.network.get(key))), _needed(db)]
            for scheme, by_key in needed.items()
            for key, db in by_key.items()
        )
        title = f"Break-even against half duplex by {MEASURES[measure].title}, DL plus UL, one key at a time (analysis)"
        display.table(title, ["scheme", "key", "now, dB", "wins"], rows)
        display.say("A key without a tier's name is given one value in all tiers.")


def _needed(db: float) -> str:
    return "never" if db == math.inf else f"above {db:.1f} dB" if db else "always"


def as_json(found: SchemeComparison, needed: BreakEven | None, measure: str) -> dict[str, Any]:
    def plain(estimate: Estimate) -> Estimate | float:
        return estimate.mean if found.drops is None else estimate

    modes = found.modes
    result = {
        "by": found.by,
        "drops": found.drops,
        "answer": answer(found),
        "best": found.best,
        "fair_gain": {scheme: plain(found.fair_gain(scheme)) for scheme in SCHEMES},
        "user_rate_mbps": {m: {name: plain(getattr(modes[m], name)) for name in STATISTICS} for m in modes},
        "gain": {mode: {name: found.gain(mode, name) for name in STATISTICS} for mode in modes},
        "coverage": {mode: plain(own.coverage) for mode, own in modes.items()},
        "limits": {mode: own.limits for mode, own in modes.items()},
    }
    if needed is None:
        return result
    spelled = {
        name: {key: "never" if db == math.inf else db for key, db in own.items()} for name, own in needed.items()
    }
    return result | {"measure": measure, "break_even_db": spelled}

"""`fdjax optimize --confirm`: the optimum and its rivals in the simulator, on common random numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jax import Device

from fdjax.cli.reports import display
from fdjax.cli.reports.display import number
from fdjax.model.network import Network
from fdjax.optimization.scores import Score, drops_for, user_rates_behind
from fdjax.simulation.comparison import Comparison, compare_all
from fdjax.simulation.estimator import Estimate, within_noise
from fdjax.simulation.settings import has_users

_USERS, _LEAST_DROPS = 200_000, 128  # with fewer drops, the standard errors are themselves in doubt
_OBJECTIVE = "objective"
_STATISTICS = {"mean": "mean", "median": "median", "p5": "5th percentile"}


class Rival(NamedTuple):
    title: str
    network: Network
    predicted_gain: float  # NaN if the search did not give one


class Confirmation(NamedTuple):
    result: dict[str, object]
    show: Callable[[], None]


def verdict(gain: Estimate) -> str:
    if not gain.reliable:
        return "unreliable"
    if within_noise(gain):
        return "within noise"
    return "confirmed" if gain.mean > 0 else "contradicted"


_SENTENCES = {
    "confirmed": "The simulation confirms a gain over {rival}: {gain}.",
    "contradicted": "The simulation finds the optimum worse than {rival}: {gain}. Use --tune to search in simulation.",
    "within noise": "The simulated gain over {rival}, {gain}, is within noise. More --drops may tell the two apart.",
    "unreliable": "The simulated gain over {rival} is {gain}, but its error cannot be trusted; raise --drops.",
}
_SAME = "The optimum and {rival} simulate exactly alike."


def with_error(estimate: Estimate) -> str:
    return f"{number(estimate.mean, 4)} ± {number(estimate.se, 2)}"


def label(name: str) -> str:
    if name == _OBJECTIVE:
        return "the objective"
    _, mode, statistic = name.split(".")
    return f"{mode} {_STATISTICS[statistic]}, Mbit/s"


def _entry(rival: Rival, compared: Mapping[str, Comparison]) -> dict[str, object]:
    rates: dict[str, dict[str, dict[str, Estimate]]] = {}
    for name, one in compared.items():
        if name != _OBJECTIVE:
            _, mode, statistic = name.split(".")
            rates.setdefault(mode, {})[statistic] = {"optimum": one.first, "rival": one.second, "gain": one.difference}
    _, utility, gain = compared[_OBJECTIVE]
    entry = {"utility": utility, "gain": gain, "verdict": verdict(gain)}
    return entry | ({"user_rate_mbps": rates} if rates else {})


def confirm(
    best: Network,
    rivals: Mapping[str, Rival],
    score: Score,
    unit: str,
    *,
    seed: int,
    drops: int | None,
    devices: Sequence[Device],
) -> Confirmation:
    """With a density of users, the user rates of the objective's scheme are compared too."""
    scores = {_OBJECTIVE: score} | {name: {name: 1.0} for name in user_rates_behind(score) if has_users(best)}
    networks = [rival.network for rival in rivals.values()]
    drops = drops_for(best, score, _USERS, _LEAST_DROPS) if drops is None else drops
    with display.progress_bar("networks") as update:
        each = compare_all(best, networks, scores, seed, drops, devices=devices, progress=update)
    compared = dict(zip(rivals, each, strict=True))
    result = {"drops": drops, "utility": each[0][_OBJECTIVE].first}

    def show() -> None:
        for name, rival in rivals.items():
            rows = (
                [label(quantity), *map(with_error, one), "" if one.difference.reliable else "unreliable"]
                for quantity, one in compared[name].items()
            )
            header = ["", "the optimum", rival.title, "gain", ""]
            display.table(f"Simulated in {drops:,} drops, with standard errors", header, rows)
        for name, rival in rivals.items():
            gain = compared[name][_OBJECTIVE].difference
            sizes = f"{with_error(gain)} {unit}".strip()
            if np.isfinite(rival.predicted_gain):
                sizes += f" (the analysis gives {number(rival.predicted_gain, 4)})"
            sentence = _SENTENCES[verdict(gain)] if gain.mean or gain.se else _SAME
            display.say(sentence.format(rival=rival.title, gain=sizes))

    return Confirmation(result | {name: _entry(rivals[name], compared[name]) for name in rivals}, show)

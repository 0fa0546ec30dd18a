"""Simulate several networks on common random numbers, so that their differences are far less noisy than they are."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdjax.errors import check_choice
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.simulation import estimator
from fdjax.simulation.estimator import Estimate
from fdjax.simulation.plan import Plan, plans
from fdjax.simulation.run import strides
from fdjax.simulation.settings import Settings

_METRIC_OF_TABLE = {
    "coverage": "coverage",
    "rate": "rate",
    "log_coverage": "log_coverage",
    "cost": "cost",
    "utility": "cost",
}


class Comparison(NamedTuple):
    first: Estimate
    second: Estimate
    difference: Estimate  # first − second


def settings_for(score: Mapping[str, float], drops: int) -> Settings:
    tables = [name.partition(".")[0] for name in score]
    for table in tables:
        check_choice("simulated quantity", table, _METRIC_OF_TABLE)
    return Settings(drops=drops, metrics=[_METRIC_OF_TABLE[table] for table in tables])


def scores(
    chosen: Sequence[Plan],
    settings: Settings,
    score: Mapping[str, float],
    key: Any,
    devices: Sequence[Any] | None = None,
) -> list[Estimate]:
    """The score of each plan, then that of the first minus that of the last."""
    moments = None
    for together in zip(*(strides(plan, settings, key, devices) for plan in chosen), strict=True):
        names = together[0][0].names.tolist()
        for name in score:
            check_choice("simulated quantity", name, names)
        columns, factors = [names.index(name) for name in score], np.array(list(score.values()))
        tops = [rows[0][:, columns] @ factors for _, _, rows in together]
        bottoms = [rows[1][:, columns[0]] for _, _, rows in together]
        # The probes stand in the same places in every plan, so the denominators are equal.
        numerator, denominator = np.stack([*tops, tops[0] - tops[-1]], 1), np.stack([*bottoms, bottoms[0]], 1)
        moments = estimator.accumulate(moments, numerator, denominator, np.zeros((len(numerator), 0)))
    assert moments is not None
    parts = estimator.estimate(moments, np.zeros(len(chosen) + 1, bool))
    return [Estimate(*row) for row in zip(*(part.tolist() for part in parts), strict=True)]


def compare(
    first: Network,
    second: Network,
    score: Mapping[str, float],
    key: Any = 0,
    drops: int = 2000,
    *,
    sites: Sites | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """A weighted sum of simulated quantities, such as `{"rate.fd_dl": 1, "rate.fd_ul": 1}`, in two networks."""
    settings = settings_for(score, drops)
    return Comparison(*scores(list(plans([first, second], settings, sites)), settings, score, key, devices))

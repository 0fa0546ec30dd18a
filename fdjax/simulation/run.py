"""`simulate`: run drops until the estimates are precise enough."""

import dataclasses
import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax._version import __version__
from fdjax.errors import InputError, check_choice, warn
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.simulation import batches, estimator, statistics
from fdjax.simulation.estimator import Estimate, Moments
from fdjax.simulation.plan import Plan, plans
from fdjax.simulation.radio import Radio, spacing_m, unit_gain
from fdjax.simulation.reception import Outcome
from fdjax.simulation.settings import GROUP, MAX_DROPS, Settings
from fdjax.simulation.shape import Shape
from fdjax.simulation.tails import heavy_tailed

_STRIDE = 16  # groups between looks at the errors; fixed, so that the batch size cannot move the stopping point
_MIN_GROUPS = 48
_CLOSE_PAIR_TOLERANCE, _CLOSE_PAIR_PATIENCE = 25, 30
_NEGLIGIBLE = 1e-4
_CONTROLLED = ("coverage", "curve", "rate", "log_coverage")
Table = dict[str, Estimate]


class State(NamedTuple):
    """All that a run needs to go on: pass it back as `resume`."""

    fingerprint: str
    drops: int
    moments: Moments


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`. A table is empty when its metric was not asked for.

    `coverage`, `curve`, `rate` and `log_coverage` have the modes `hd_dl`, `hd_ul`, `fd_dl`, `fd_ul` and
    `three_node_dl`. `finished` is false in a progress report and after Ctrl-C.
    """

    network: Network
    settings: Settings
    drops: int
    expected_drops: int
    finished: bool
    state: State
    window_m: float | None
    interior_km2: float | None
    active_ue_power_w: Estimate
    coverage: Table
    curve: Table = field(default_factory=dict)
    rate: Table = field(default_factory=dict)
    log_coverage: Table = field(default_factory=dict)
    cost: Table = field(default_factory=dict)
    utility: Table = field(default_factory=dict)
    association: Table = field(default_factory=dict)
    distance_m: Table = field(default_factory=dict)
    ue_power: Table = field(default_factory=dict)
    interference_w: Table = field(default_factory=dict)
    health: dict[str, float] = field(default_factory=dict)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Columns:
    """The names and shapes of the statistics that are packed side by side, to cross from the device as one array."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def names(self) -> np.ndarray:
        return np.array([name for name, shape in self.shapes for _ in range(math.prod(shape))])


def packed_sums(key: Array, shape: Shape, radio: Radio, outcome: Outcome) -> tuple[Columns, Array]:
    ratios = statistics.sums(key, shape, radio, outcome)
    tops = [top.astype(float).ravel() for top, _ in ratios.values()]
    bottoms = [jnp.broadcast_to(bottom.astype(float), top.size) for top, bottom in ratios.values()]
    columns = Columns(tuple((name, top.shape) for name, (top, _) in ratios.items()))
    return columns, jnp.concatenate([*tops, *bottoms, outcome.controls])


def strides(
    plan: Plan, settings: Settings, key: Any, devices: Sequence[Any] | None, done: int = 0
) -> Iterator[tuple[Columns, int, list[np.ndarray]]]:
    """The drops so far, and the next groups' numerators, denominators and controls."""
    waiting, last = np.zeros((0, 0)), settings.drops or MAX_DROPS
    for columns, chunk in batches.chunks(plan, settings, packed_sums, key, devices, done // GROUP):
        rows, width = chunk.reshape(-1, chunk.shape[-1]), len(columns.names)
        waiting = np.concatenate([waiting, rows]) if len(waiting) else rows
        while len(waiting) >= (count := min(_STRIDE * GROUP, last - done)):
            taken, waiting, done = waiting[:count], waiting[count:], done + count
            if not np.isfinite(taken).all():
                raise InputError(
                    f"the powers in a drop overflow {settings.precision}; check units, or use precision float64"
                )
            groups = np.add.reduceat(taken.astype(np.float64), np.arange(0, count, GROUP))
            yield columns, done, np.split(groups, [width, 2 * width], axis=1)
            if done == last:
                return


class _Tally:
    """The estimates of one run as it goes."""

    def __init__(self, plan: Plan, settings: Settings, columns: Columns) -> None:
        self.plan, self.settings, self.columns, self.names = plan, settings, columns, columns.names
        self.tables = np.array([name.partition(".")[0] for name in self.names])
        self.controlled = np.isin(self.tables, _CONTROLLED)

    def expected_drops(self, state: State) -> int:
        """The drops that the stopping rule needs, by the errors so far."""
        if self.settings.drops is not None:
            return self.settings.drops
        mean, se, _ = estimator.estimate(state.moments, self.controlled)
        tolerance = self.settings.tolerance
        needed = max(state.drops * (se[self.tables == "coverage"].max() / tolerance) ** 2, _MIN_GROUPS * GROUP)
        for index in np.flatnonzero((self.names == "cost.dl_from_ue") & (mean > 0)):
            close_pairs = state.drops * (se[index] / mean[index] / (_CLOSE_PAIR_TOLERANCE * tolerance)) ** 2
            needed = max(needed, min(close_pairs, _CLOSE_PAIR_PATIENCE * needed))
        return min(math.ceil(needed), MAX_DROPS)

    def result(self, state: State, finished: bool) -> Simulation:
        net, window, region = self.plan.net, self.plan.window, self.plan.region
        mean, se, reliable = estimator.estimate(state.moments, self.controlled)
        scale = np.select(
            [self.tables == "distance_m", self.tables == "interference_w"], [spacing_m(net), unit_gain(net)], 1
        )
        # Rounding is the only error of an estimate that does not vary between drops.
        se = np.hypot(se, 8 * np.finfo(self.settings.precision).eps * mean)
        probability = np.isin(self.tables, ("coverage", "curve"))
        parts = np.where(probability, np.clip(mean, 0, 1), mean * scale), se * scale
        reliable = reliable & ~np.isin(self.names, heavy_tailed(self.plan, state.drops))
        tables: dict[str, Any] = {}
        for name, shape in self.columns.shapes:
            picked = (part[self.names == name].reshape(shape) for part in (*parts, reliable))
            entry = Estimate(*(part if shape else part.item() for part in picked))
            table, _, item = name.partition(".")
            tables[table] = (
                tables.get(table, {}) | {item: entry.mean if table == "health" else entry} if item else entry
            )
        return Simulation(
            network=net,
            settings=self.settings,
            drops=state.drops,
            expected_drops=max(self.expected_drops(state), state.drops),
            finished=finished,
            state=state,
            window_m=None if window is None else window.side * spacing_m(net),
            interior_km2=None if region is None else region.interior_km2,
            **tables,
        )


def _fingerprint(plan: Plan, settings: Settings, key: Any) -> str:
    digest = hashlib.sha256(repr((__version__, plan.net.to_dict(), dataclasses.replace(settings, batch=None))).encode())
    listed = None if plan.window is None or plan.window.terrain is None else plan.window.terrain.listed
    for leaf in jax.tree.leaves((batches.as_key_data(key), listed)):
        digest.update(leaf.tobytes())
    return digest.hexdigest()


def _warn_of_health(result: Simulation) -> None:
    empty, overflowed = (result.health.get(name, 0) for name in ("empty_cells", "overflowed_drops"))
    if empty > _NEGLIGIBLE:
        warn(f"{empty:.2%} of the cells got no active UE, so UE interference is too low; bring the UL weights closer")
    if overflowed > _NEGLIGIBLE:
        warn(f"{overflowed:.2%} of the drops had more BSs than their arrays hold, and lost some; raise window")


def run_plan(
    plan: Plan,
    settings: Settings,
    key: Any,
    devices: Sequence[Any] | None = None,
    progress: Callable[[Simulation], None] | None = None,
    resume: State | None = None,
) -> Simulation:
    fingerprint, state, tally = _fingerprint(plan, settings, key), resume, None
    if resume is not None and resume.fingerprint != fingerprint:
        raise InputError(
            "the checkpoint is of another scenario, seed, settings or version; delete it or name a new one"
        )
    finished = False
    try:
        # A finished checkpoint still runs one stride, which tells it the names of its columns.
        start = 0 if state is None or state.drops == settings.drops else state.drops
        for columns, done, rows in strides(plan, settings, key, devices, start):
            tally = tally or _Tally(plan, settings, columns)
            if state is None or state is not resume or state.drops < tally.expected_drops(state):
                state = State(fingerprint, done, estimator.accumulate(state and state.moments, *rows))
            if finished := state.drops >= tally.expected_drops(state):
                break
            if progress is not None:
                progress(tally.result(state, False))
    except KeyboardInterrupt:
        if state is None or tally is None:
            raise
        warn(f"interrupted after {state.drops:,} drops; these are the estimates so far")
    assert state is not None and tally is not None
    result = tally.result(state, finished)
    _warn_of_health(result)
    return result


def parse_settings(options: dict[str, Any]) -> Settings:
    for name in options:
        check_choice("simulation setting", name, [setting.name for setting in dataclasses.fields(Settings)])
    return Settings(**options)


def simulate(
    net: Network,
    key: Any = 0,
    *,
    sites: Sites | None = None,
    devices: Sequence[Any] | None = None,
    progress: Callable[[Simulation], None] | None = None,
    resume: State | None = None,
    **settings: Any,
) -> Simulation:
    """Estimate coverage, rate, the eight costs and more by Monte Carlo, each with a standard error.

    `key` is a JAX key or a seed, and `settings` are the fields of `Settings`. `sites` fixes the BSs of one or more
    tiers. `progress` is called with the estimates so far, whose `state` can be given as `resume` to a later call.
    Ctrl-C returns the estimates so far, with a warning.

    >>> import fdjax
    >>> run = fdjax.simulate(fdjax.load("paper"), 1, metrics=["coverage"])
    >>> round(run.coverage["hd_dl"].mean, 2)
    0.56
    """
    options = parse_settings(settings)
    return run_plan(next(plans([net], options, sites)), options, key, devices, progress, resume)

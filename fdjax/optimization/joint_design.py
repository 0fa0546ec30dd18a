"""Optimise any scenario keys within bounds, under inequality constraints, by an augmented Lagrangian."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.analysis.entry import require_modelled
from fdjax.analysis.rate_utility import utility
from fdjax.errors import InputError
from fdjax.model.keys import specification
from fdjax.model.network import Network
from fdjax.numerics.ranges import real_number, whole_number
from fdjax.optimization import ascent
from fdjax.optimization.solver import Objective, scalar_objective
from fdjax.optimization.starts import starting_box

_INNER_ROUNDS, _OUTER_ROUNDS = 80, 14
_MAX_PENALTY = 1e7


class Constraint(NamedTuple):
    """sign·(function(net) − limit) ≥ 0. Make one with `at_least` or `at_most`."""

    function: Objective
    limit: float
    sign: int


def at_least(function: Objective, limit: float) -> Constraint:
    return Constraint(function, real_number("a constraint's limit", limit, -1e30, 1e30), 1)


def at_most(function: Objective, limit: float) -> Constraint:
    return at_least(function, limit)._replace(sign=-1)


@dataclass(frozen=True)
class Design:
    """The result of `design`.

    `status` is `optimal`, `infeasible` (no start met the constraints; the fields then describe the nearest miss) or
    `not converged`. `constraints` holds each constrained function's value, and `residual` the steepest slope of the
    scaled Lagrangian that the bounds allow.
    """

    status: str
    network: Network
    values: dict[str, float]
    utility: float
    constraints: tuple[float, ...]
    at_bound: tuple[str, ...]
    residual: float

    @property
    def feasible(self) -> bool:
        return self.status != "infeasible"

    @property
    def converged(self) -> bool:
        return self.status == "optimal"


class _Problem(NamedTuple):
    objective: Objective
    constraints: tuple[Objective, ...]
    keys: tuple[str, ...]


class _Merit(NamedTuple):
    """asinh((objective − middle)/spread), less a penalty on each constraint's slack (value − limit)·factor."""

    middle: Any
    spread: Any
    limits: Any
    factors: Any
    multipliers: Any  # [start, constraint]
    penalty: Any  # [start]


class _Reading(NamedTuple):
    box: Array
    objective: Array
    constrained: Array
    slope: Array


def _values(keys: tuple[str, ...], bounds: Any, box: Any) -> dict[str, Any]:
    """From [−1, 1] to each key's range. Densities span decades, so they move on a log scale."""
    values = {}
    for key, (low, high), share in zip(keys, bounds, (box + 1) / 2, strict=True):
        values[key] = low * (high / low) ** share if key.endswith("per_km2") else low + (high - low) * share
    return values


@functools.partial(jax.jit, static_argnames="problem")
def _maximise(problem: _Problem, net: Network, bounds: Array, merit: _Merit, angles: Array, rounds: Array) -> _Reading:
    def lagrangian(box: Array, multipliers: Array, penalty: Array) -> tuple[Array, tuple[Array, Array]]:
        changed = net.set(_values(problem.keys, bounds, box))
        objective, *constrained = (scalar_objective(f, changed) for f in (problem.objective, *problem.constraints))
        held = jnp.array(constrained, float)
        pressure = jnp.maximum(multipliers - penalty * (held - merit.limits) * merit.factors, 0)
        value = jnp.arcsinh((objective - merit.middle) / merit.spread) - (pressure**2 - multipliers**2).sum() / (
            2 * penalty
        )
        return value, (objective, held)

    def step(
        state: ascent.Ascent, best: _Reading, multipliers: Array, penalty: Array
    ) -> tuple[ascent.Ascent, _Reading]:
        box = ascent.bounded(state.trial)
        (value, (objective, held)), slope = jax.value_and_grad(lagrangian, has_aux=True)(box, multipliers, penalty)
        moved = ascent.advance(state, value, slope * jnp.cos(state.trial))
        return moved, ascent.select(moved.value == value, _Reading(box, objective, held, slope), best)

    def unfinished(carry: tuple[Array, ascent.Ascent, _Reading]) -> Array:
        lengths = jax.vmap(lambda one: one.step_length)(carry[1])
        return (carry[0] < rounds) & (lengths > jnp.finfo(angles.dtype).eps ** 0.6).any()

    def one_round(carry: tuple[Array, ascent.Ascent, _Reading]) -> tuple[Array, ascent.Ascent, _Reading]:
        return carry[0] + 1, *jax.vmap(step)(*carry[1:], merit.multipliers, merit.penalty)

    unknown = _Reading(
        ascent.bounded(angles), jnp.full(len(angles), jnp.nan), 0 * merit.multipliers + jnp.nan, 0 * angles
    )
    return jax.lax.while_loop(unfinished, one_round, (0 * rounds, jax.vmap(ascent.start)(angles), unknown))[2]


def _checked_bounds(net: Network, vary: Mapping[str, Sequence[float]]) -> np.ndarray:
    if not vary:
        raise InputError('give at least one key to vary, with its bounds: {"ue.power_control": (0, 1)}')
    bounds = []
    for key, pair in vary.items():
        if (spec := specification(net, key)).static:
            raise InputError(f"{key} is not a continuous parameter; vary tier.NAME.ul_weight_db, a power or the like")
        limits: Any = spec.parse(key, pair)
        if limits.shape != (2,) or not np.isfinite(limits).all() or limits[0] >= limits[1]:
            raise InputError(f"the bounds of {key} are {pair!r}; give two finite numbers, the lower one first")
        bounds.append(limits)
    return np.array(bounds)


def design(
    net: Network,
    vary: Mapping[str, Sequence[float]],
    objective: Objective = utility,
    constraints: Sequence[Constraint] = (),
    *,
    starts: int = 16,
    seed: int = 0,
) -> Design:
    """Maximise `objective` over the scenario keys in `vary`, each between its (low, high).

    A key without a tier name, such as `tier.sensitivity_dbm`, moves all tiers together. Association rules follow the
    powers unless their weights are varied. The search is local from each of `starts` points in the box and its corners.
    """
    require_modelled(net)
    if not all(isinstance(constraint, Constraint) for constraint in constraints):
        raise InputError("constraints must be a list of fdjax.at_least(function, limit) and fdjax.at_most(...)")
    bounds, count = _checked_bounds(net, vary), whole_number("starts", starts, 4, 1024)
    problem = _Problem(objective, tuple(constraint.function for constraint in constraints), tuple(vary))
    limits = np.array([constraint.limit for constraint in constraints])
    factors = np.array([constraint.sign for constraint in constraints]) / np.where(limits == 0, 1, np.abs(limits))
    tolerance, flat = (1e-6, 1e-4) if jax.config.jax_enable_x64 else (3e-4, 2e-2)  # type: ignore[attr-defined]

    def run(merit: _Merit, box: np.ndarray, rounds: int) -> Any:
        # Off the faces of the box, where the angles' gradient vanishes.
        angles = np.arcsin(np.clip(box, -0.9999, 0.9999))
        return jax.device_get(
            _maximise(problem, net, bounds, jax.tree.map(np.float64, merit), angles, np.int32(rounds))
        )

    # The limits are aimed a little inside, so that a result meets them outright.
    merit = _Merit(
        0.0, 1.0, limits + 1.5 * tolerance / factors, factors, np.zeros((count, len(limits))), np.full(count, 10.0)
    )
    found = run(merit, starting_box(len(bounds), count, seed), 1)
    finite = np.sort(found.objective[np.isfinite(found.objective)])[::-1]
    if not len(finite):
        raise InputError("the objective or a constraint is not finite anywhere in the bounds; narrow them")
    merit = merit._replace(
        middle=finite[0], spread=(finite[0] - finite[min(2, len(finite) - 1)]) or abs(finite[0]) or 1.0
    )

    before = np.full(count, np.inf)
    for _ in range(_OUTER_ROUNDS):
        found = run(merit, found.box, _INNER_ROUNDS)
        slack = np.nan_to_num((found.constrained - merit.limits) * factors, nan=-1e30)
        error = np.abs(np.minimum(slack, merit.multipliers / merit.penalty[:, None])).max(1, initial=0)
        residual = np.abs(np.clip(found.box + found.slope, -1, 1) - found.box).max(1)
        miss = np.maximum(-(slack + 1.5 * tolerance), 0).max(1, initial=0)
        merits = np.nan_to_num(np.arcsinh((found.objective - merit.middle) / merit.spread), nan=-np.inf)
        done = (error <= tolerance) & (residual <= flat)
        # A start that is not done yet may still be on its way to something better.
        if done.any() and merits[done].max() >= merits[miss < 1e-2].max() - 100 * tolerance * (
            1 + merit.multipliers.max(initial=0)
        ):
            break
        if (merit.penalty >= _MAX_PENALTY).all() and (miss > 0).all():
            break
        multipliers = np.clip(merit.multipliers - merit.penalty[:, None] * slack, 0, 1e12)
        slow = (error > tolerance) & (error > before / 5)
        merit = merit._replace(
            multipliers=multipliers, penalty=np.minimum(merit.penalty * np.where(slow, 10, 1), _MAX_PENALTY)
        )
        before = error

    leading = done & (merits >= merits[miss == 0].max(initial=-np.inf) - 1e-3)
    status = "optimal" if leading.any() else "not converged" if (miss < 100 * tolerance).any() else "infeasible"
    best = np.argmax(np.where(leading, merits, -np.inf)) if leading.any() else np.lexsort((-merits, miss))[0]
    box = found.box[best].astype(float)
    values = {
        key: float(np.clip(value, *pair))
        for (key, value), pair in zip(_values(problem.keys, bounds, box).items(), bounds, strict=True)
    }
    at_bound = tuple(key for key, place in zip(vary, box, strict=True) if abs(place) > 1 - 10 * tolerance)
    held = tuple(found.constrained[best].tolist())
    return Design(status, net.set(values), values, float(found.objective[best]), held, at_bound, float(residual[best]))

"""The best association weights: Section V, for any objective.

The shares λ_k/Λ_k are a softmax of the weights in dB. So searching the weights freely is searching Λ^DL and Λ^UL
under the two simplex constraints, with no projection.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.analysis.association import association_probability, effective_density_per_km2
from fdjax.analysis.entry import require_modelled
from fdjax.analysis.rate_utility import utility
from fdjax.errors import InputError, check_choice
from fdjax.model.network import Network, PerTier, Scalar
from fdjax.numerics.ranges import real_number
from fdjax.numerics.tracing import is_traced
from fdjax.optimization import ascent, polish
from fdjax.optimization.starts import starting_angles
from fdjax.runtime import programs

Objective = Callable[[Network], Scalar]
_Laws = tuple[PerTier, PerTier, PerTier, PerTier]
MAX_RATIO_DB = 60.0
_EXPLORE_ROUNDS, _POLISH_ROUNDS = 40, 60

# Which block of variables sets the DL weights (first row) and the UL weights (second row).
_SETS = {
    "decoupled": [[1, 0], [0, 1]],
    "coupled": [[1, 0], [1, 0]],
    "dl": [[1, 0], [0, 0]],
    "ul": [[0, 0], [0, 1]],
}
ASSOCIATIONS = tuple(_SETS)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Optimum:
    """The result of `optimize`. Weights are relative to the first tier.

    `converged` says that no move of the weights, within the bound, improves the objective. If it is false, do not use
    the numbers: switch to float64, add starts, or smooth the objective. `residual` is the steepest remaining slope per
    dB. `curvature` is the largest second derivative per dB² along the bounds and ties that hold: negative at a strict
    maximum, and 0 if nothing is free to move.
    """

    network: Network
    utility: Scalar
    dl_weights_db: PerTier
    ul_weights_db: PerTier
    dl_share: PerTier
    ul_share: PerTier
    dl_effective_density_per_km2: PerTier
    ul_effective_density_per_km2: PerTier
    converged: Array
    on_boundary: Array
    residual: Scalar
    curvature: Scalar


def scalar_objective(objective: Objective, net: Network) -> Scalar:
    value = objective(net)
    if not isinstance(value, Array | float | int) or jnp.shape(value) != ():
        shape = getattr(value, "shape", type(value).__name__)
        raise InputError(f"an objective or constraint must return one number, but this one returns {shape}")
    return jnp.asarray(value, float)


class _Search(NamedTuple):
    starts: ascent.Ascent
    polishing: polish.Polish
    exploring: Array
    rounds: Array


def _search(
    objective: Objective, net: Network, space: polish.Space, angles: Array, point: Array, explore: Array
) -> polish.Survey:
    """Climb from every start and polish the best; or, unless `explore`, only survey `point`.

    Both stages share one evaluation of the objective, and all kinds of search share one compiled program.
    """
    half_range = space.max_ratio_db / 2
    evaluate = jax.vmap(
        jax.value_and_grad(lambda point: scalar_objective(objective, net.with_weights_db(*space.weights_db(point))))
    )

    def climb(state: _Search, values: Array, gradients: Array) -> _Search:
        in_angles = gradients * half_range * jnp.cos(state.starts.trial)
        starts = jax.vmap(ascent.advance)(state.starts, values, in_angles)
        moving = (jax.vmap(lambda one: one.step_length)(starts) * half_range > 0.01).any()
        leader = half_range * ascent.bounded(starts.point[jnp.argmax(starts.value)])
        return _Search(starts, polish.start(leader), moving & (state.rounds + 1 < _EXPLORE_ROUNDS), state.rounds + 1)

    def refine(state: _Search, values: Array, gradients: Array) -> _Search:
        return state._replace(polishing=polish.advance(space, state.polishing, values, gradients))

    def one_round(state: _Search) -> _Search:
        around = polish.probes(state.polishing.trial)
        around = jnp.pad(around, ((0, len(angles) - len(around)), (0, 0)), mode="edge")
        points = jnp.where(state.exploring, half_range * ascent.bounded(state.starts.trial), around)
        return jax.lax.cond(state.exploring, climb, refine, state, *evaluate(points))

    def unfinished(state: _Search) -> Array:
        return ~state.polishing.finished & (state.polishing.rounds < jnp.where(explore, _POLISH_ROUNDS, 1))

    first = _Search(jax.vmap(ascent.start)(angles), polish.start(point), explore, jnp.zeros((), jnp.int32))
    return jax.lax.while_loop(unfinished, one_round, first).polishing.best


@functools.lru_cache(maxsize=32)
def _compiled_search(objective: Objective) -> Callable[..., polish.Survey]:
    return jax.jit(functools.partial(_search, objective))


def _run(
    net: Network, objective: Objective, association: str, bound_db: float, angles: np.ndarray, explore: bool
) -> tuple[polish.Survey, polish.Space, Array]:
    require_modelled(net)
    arrays = jnp if is_traced(net) else np
    own = arrays.concatenate([net.weights_db("dl"), net.weights_db("ul")])
    mapping = np.kron(_SETS[association], np.eye(net.tiers))
    space = polish.Space(*(arrays.asarray(x, float) for x in (own * (1 - mapping.sum(1)), mapping, bound_db)))
    # The weights reach the search through `space`, so that one program serves every rule.
    neutral = net.with_weights_db(0.0, 0.0)
    # Only fdjax's own source is known not to change between runs.
    own_code = getattr(objective, "__module__", "").startswith("fdjax.") and inspect.isfunction(objective)
    name = f"search {objective.__qualname__}" if own_code else None
    arguments = neutral, space, angles, own, np.asarray(explore)
    return programs.run(name, _compiled_search(objective), *arguments, brief=objective is utility), space, own


@jax.jit
def _describe(net: Network, found: polish.Survey, space: polish.Space, own: Array) -> tuple[Array, Array, _Laws]:
    matters = (space.mapping * jnp.repeat(found.matters, net.tiers)[None, :]).any(1)
    weights = jnp.where(matters.reshape(2, -1), space.weights_db(found.point), own.reshape(2, -1))
    dl, ul = weights - weights[:, :1]
    best = net.with_weights_db(dl, ul)
    shares = association_probability(best, "dl"), association_probability(best, "ul")
    return dl, ul, (*shares, effective_density_per_km2(best, "dl"), effective_density_per_km2(best, "ul"))


def optimize(
    net: Network,
    objective: Objective = utility,
    *,
    association: str = "decoupled",
    max_ratio_db: float = MAX_RATIO_DB,
    starts: int | None = None,
    seed: int = 0,
) -> Optimum:
    """Maximise `objective`, any differentiable function from a `Network` to a number, over the association weights.

    `association` is `decoupled`, `coupled` (U = D), or `dl` or `ul` alone with the other weights as in `net`. No two
    weights of a direction differ by more than `max_ratio_db`. By default there are 2^tiers + 8 `starts`, between 16
    and 72; there are never fewer than 4·tiers + 1. Weights on which the objective does not depend stay as in `net`.
    Works under `jax.vmap`.

    >>> import fdjax
    >>> round(float(fdjax.optimize(fdjax.load("paper")).ul_weights_db[1]), 1)
    -4.0
    """
    check_choice("association", association, _SETS)
    bound_db = real_number("max_ratio_db", max_ratio_db, 0.1, 120)
    require_modelled(net)
    angles = starting_angles(net.tiers, starts, seed)
    if association in ("coupled", "dl"):
        angles = np.roll(angles, net.tiers, axis=1)  # the first block is then the only one searched
    found, space, own = _run(net, objective, association, bound_db, angles, True)
    described: tuple[Array, Array, _Laws] = programs.run(
        "describe", _describe, net.with_weights_db(0.0, 0.0), found, space, own, brief=True
    )
    dl, ul, laws = described
    status = found.converged, found.on_boundary, found.residual, found.curvature
    return Optimum(net.with_weights_db(dl, ul), found.value, dl, ul, *laws, *status)


def examine(net: Network, objective: Objective, starts: int | None = None) -> polish.Survey:
    """The value, slope and curvature at the network's own weights. With equal `starts`, nothing is compiled anew."""
    return _run(net, objective, "decoupled", 1e4, starting_angles(net.tiers, starts, 0), False)[0]

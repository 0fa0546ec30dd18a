"""Newton's method on the best start, to pin the weights down and certify them.

The variables are the DL and then the UL weights in dB. Two kinds of wall hold them: the bound on a ratio of weights,
and a tie of U/D between two tiers, where the objective has a kink. A step stops at a wall and then slides along it,
until the slope just beside the wall says to leave. The Hessian is a central difference of gradients, so the objective
needs only one derivative.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.optimization.ascent import select

_LONGEST_STEP_DB = 10.0


def resolution_db(like: Array) -> float:
    """The distance of the probes, and the accuracy of a converged point."""
    return 2e-4 if like.dtype == jnp.float64 else 2e-2


class Space(NamedTuple):
    """weights = `fixed` + `mapping` · variables, each [DL tiers, UL tiers]."""

    fixed: Array
    mapping: Array
    max_ratio_db: Array

    def weights_db(self, variables: Array) -> Array:
        return (self.fixed + _apply(self.mapping, variables)).reshape(2, -1)

    @property
    def free(self) -> Array:
        return jnp.diagonal(self.mapping) > 0


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None, :]).sum(1)


def _product(left: Array, right: Array) -> Array:
    # Written out, since a GPU's matrix product rounds float32 to ten bits.
    return (left[:, :, None] * right[None, :, :]).sum(1)


class Survey(NamedTuple):
    """What the probes around one point say. Slopes are per dB."""

    point: Array
    value: Array
    step: Array  # the next move, before any shortening
    stationary: Array
    converged: Array
    on_boundary: Array
    residual: Array
    curvature: Array
    matters: Array  # [DL, UL]: whether the objective depends on those weights at all


def probes(point: Array) -> Array:
    moves = np.concatenate([np.zeros((1, len(point))), np.eye(len(point)), -np.eye(len(point))])
    return point[None, :] + jnp.asarray(moves * resolution_db(point), point.dtype)


def _walls(space: Space, point: Array) -> tuple[Array, Array, Array, Array]:
    """Rows and values of the weight ratios, then of the differences in D/U."""
    tiers = len(point) // 2
    first, second = np.triu_indices(tiers, 1)
    pairs = np.eye(tiers)[first] - np.eye(tiers)[second]
    ratios = jnp.where(space.free[None, :], jnp.asarray(np.kron(np.eye(2), pairs), point.dtype), 0)
    across = jnp.asarray(np.hstack([pairs, -pairs]), point.dtype)
    tie_gaps = _apply(across, space.weights_db(point).ravel())
    return ratios, _apply(ratios, point), _product(across, space.mapping), tie_gaps


def survey(space: Space, point: Array, values: Array, gradients: Array) -> Survey:
    size, h, number = len(point), resolution_db(point), jnp.finfo(point.dtype)
    scale = jnp.abs(gradients[: 2 * size + 1]).max() + number.tiny
    gradient, above, below = gradients[0] / scale, gradients[1 : size + 1] / scale, gradients[size + 1 :][:size] / scale

    ratios, ratio_db, ties, tie_gaps = _walls(space, point)
    at_bound, at_tie = jnp.abs(ratio_db) > space.max_ratio_db - h / 4, jnp.abs(tie_gaps) < 1.5 * h
    shifts = jnp.asarray(np.kron(np.eye(2), np.ones(size // 2)), point.dtype)  # only ratios of weights matter
    held = jnp.concatenate([shifts, jnp.diag(~space.free), ratios * at_bound[:, None], ties * at_tie[:, None]])
    firmness, basis = jnp.linalg.eigh(_product(held.T, held))
    basis = jnp.where(firmness[None, :] < 1e-2, basis, 0)

    change = _product(_product(basis.T, above - below), basis)
    steepest_bend = jnp.abs(change).max() / (2 * h)
    # Held directions get a curvature below every real one, so they sort first.
    hessian = (change + change.T) / (4 * h) - jnp.diag(jnp.where(firmness < 1e-2, 0, (size + 1) * steepest_bend + h))
    curvatures, turn = jnp.linalg.eigh(hessian)
    axes = _product(basis, turn)
    along = _apply(axes.T, gradient)
    noise = number.eps * jnp.maximum(300 * steepest_bend + 30, 0.1 * jnp.abs(values[0]) / scale)
    along = jnp.where(jnp.abs(along) > noise, along, 0)
    newton = _apply(axes, along / jnp.maximum(jnp.abs(curvatures), jnp.abs(along) / _LONGEST_STEP_DB + number.tiny))
    settled = jnp.abs(newton).max() <= h / 2

    # Moving one weight up or down: the slope a probe's length away, unless a bound forbids the move.
    moves = jnp.concatenate([jnp.eye(size), -jnp.eye(size)]).astype(point.dtype)
    outward = _product(ratios * (jnp.sign(ratio_db) * at_bound)[:, None], moves.T)
    gains = jnp.where((outward > 0).any(0), 0, jnp.concatenate([jnp.diagonal(above), -jnp.diagonal(below)]))
    gain = jnp.maximum(gains.max(), 0)
    can_leave = (at_bound.any() | at_tie.any()) & (gain > noise)
    curvature = jnp.where((firmness < 1e-2).any(), curvatures[-1], 0)
    curves_up = curvature > 30 * noise * jnp.maximum(1, 1e-3 / h)
    # A kink of the objective's own makes the differences meaningless.
    skew = jnp.abs(_product(above + below - 2 * gradient[None, :], basis)).max()
    smooth = skew <= 0.5 * h * steepest_bend + 30 * noise + h * (at_bound.any() | at_tie.any())

    finite = jnp.isfinite(values[0]) & jnp.isfinite(scale)
    return Survey(
        point=point,
        value=values[0],
        step=jnp.where(~settled, newton, jnp.where(can_leave, 0.2 * moves[jnp.argmax(gains)], axes[:, -1])),
        stationary=finite & settled & (gain <= noise + 50 * h * steepest_bend),
        converged=finite & settled & smooth & ~can_leave & ~curves_up,
        on_boundary=at_bound.any(),
        residual=scale * jnp.maximum(jnp.abs(_apply(basis, _apply(basis.T, gradient))).max(), gain * can_leave),
        curvature=scale * curvature,
        matters=(gradients != 0).any(0).reshape(2, -1).any(1),
    )


class Polish(NamedTuple):
    best: Survey
    trial: Array
    radius_db: Array
    rounds: Array

    @property
    def finished(self) -> Array:
        stuck = ~(self.radius_db > resolution_db(self.trial) / 20) | ~jnp.isfinite(self.best.value)
        return (self.rounds > 0) & (self.best.converged | stuck)


def start(point: Array) -> Polish:
    no, zero = jnp.zeros((), bool), jnp.zeros((), point.dtype)
    nothing = Survey(point, zero, point, no, no, no, zero, zero, jnp.zeros(2, bool))
    return Polish(nothing, point, jnp.full((), _LONGEST_STEP_DB, point.dtype), jnp.zeros((), jnp.int32))


def _stop_at_walls(space: Space, point: Array, step: Array) -> Array:
    h = resolution_db(point)
    ratios, ratio_db, ties, tie_gaps = _walls(space, point)
    ratio_change, tie_change = _apply(ratios, step), _apply(ties, step)
    room = space.max_ratio_db - jnp.sign(ratio_change) * ratio_db
    to_bound = jnp.where((room >= h / 4) & (jnp.abs(ratio_change) > room), room / jnp.abs(ratio_change), 1)
    crosses = (jnp.abs(tie_gaps) >= 1.5 * h) & (tie_gaps * (tie_gaps + tie_change) < 0)
    return point + step * jnp.concatenate([to_bound, jnp.where(crosses, -tie_gaps / tie_change, 1)]).min(initial=1)


def advance(space: Space, state: Polish, values: Array, gradients: Array) -> Polish:
    """Take the trial point unless it is worse, and plan the next one."""
    number, found = jnp.finfo(values.dtype), survey(space, state.trial, values, gradients)
    accept = (state.rounds == 0) | (found.value >= state.best.value - 64 * number.eps * jnp.abs(state.best.value))
    best = select(accept, found, state.best)
    travelled = jnp.abs(state.trial - state.best.point).max()
    radius = jnp.where(accept, jnp.minimum(2 * state.radius_db, _LONGEST_STEP_DB), 0.3 * travelled)
    step = best.step * jnp.minimum(1, radius / (jnp.abs(best.step).max() + number.tiny))
    return Polish(best, _stop_at_walls(space, best.point, step), radius, state.rounds + 1)

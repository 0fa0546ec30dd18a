"""Coverage and rate under the paper's interference model, with all fading averaged.

`mode` is `hd`, `fd`, `three_node`, `dynamic` or `subband`, with `_dl` or `_ul`. A threshold may be an array;
it defaults to the scenario's target.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from fdjax.analysis.entry import analytical
from fdjax.analysis.link import Link, links_for, mean_over, mode_of, over_thresholds
from fdjax.errors import check_choice
from fdjax.model.network import Network, Scalar, target_rate
from fdjax.model.parameters import COVERAGE_MOMENT, THRESHOLD_DB
from fdjax.model.schemes import LINK_MODES, MODES
from fdjax.numerics.ranges import Number
from fdjax.numerics.special import regularised_beta


def _mean(net: Network, mode: str, function: Callable[[Link], Array]) -> Array:
    link, weight = links_for(net, mode)
    return mean_over(weight, function(link))


@analytical("mode", threshold_db=THRESHOLD_DB)
def coverage(net: Network, mode: str, threshold_db: ArrayLike | None = None) -> Array:
    """P(SINR > threshold).

    >>> import fdjax
    >>> round(float(fdjax.coverage(fdjax.load("paper"), "hd_dl")), 3)
    0.56
    """
    return _mean(net, mode, lambda link: link.coverage(mode, threshold_db))


@analytical("mode", order=COVERAGE_MOMENT, threshold_db=THRESHOLD_DB)
def coverage_moment(net: Network, mode: str, order: float | Array, threshold_db: ArrayLike | None = None) -> Array:
    """E[P^order] for 0 < order ≤ 8, where P is the coverage given the positions of all nodes."""
    return _mean(net, mode, lambda link: link.coverage(mode, threshold_db, order))


@analytical("mode", threshold_db=THRESHOLD_DB)
def log_coverage(net: Network, mode: str, threshold_db: ArrayLike | None = None) -> Array:
    """E[ln P], where P is the coverage given the positions. The paper's (14) is a lower bound on it."""
    return _mean(net, mode, lambda link: link.log_coverage(mode, threshold_db))


@analytical("mode", reliability=Number(None, 0, 1), threshold_db=THRESHOLD_DB)
def meta_distribution(net: Network, mode: str, reliability: ArrayLike, threshold_db: ArrayLike | None = None) -> Array:
    """The share of users whose own coverage exceeds `reliability`, by the beta approximation.

    The beta law has the first two moments of the conditional coverage. `reliability` and the threshold broadcast.
    """
    first, second = coverage(net, mode, threshold_db), coverage_moment(net, mode, 2.0, threshold_db)
    eps = jnp.finfo(first.dtype).eps
    mean = jnp.clip(first, eps**2, 1 - eps)
    size = jnp.clip((mean - second) / jnp.maximum(second - mean**2, eps * mean), eps, 1e5)
    reliability, mean, size = jnp.broadcast_arrays(jnp.asarray(reliability, float), mean, size)
    inside = (reliability > 0) & (reliability < 1)
    above = regularised_beta((1 - mean) * size, mean * size, 1 - jnp.where(inside, reliability, 0.5))
    return jnp.where(inside, above, reliability <= 0)


@analytical("mode")
def disturbance_shares(net: Network, mode: str) -> dict[str, Scalar]:
    """What limits a mode: the mean share that each disturbance has in a user's interference and noise.

    The names are `from_bs`, `from_ue`, `self` and `noise`, as far as the mode has them. Turning one down by a small
    number of dB raises the mean SINR in dB by its share of that number.
    """
    weight, exponents = over_thresholds(net, mode)
    # Each disturbance takes, of the users lost between two thresholds, the part by which its exponent grew.
    growth = {name: jnp.maximum(jnp.diff(exponent, prepend=0), 0) for name, exponent in exponents.items()}
    lost = -weight[:, None] * jnp.diff(jnp.exp(-sum(exponents.values())), prepend=1)
    total = sum(growth.values()) + 1e-18
    return {name: (lost * (part / total)).sum() for name, part in growth.items()}


def _over_directions(mode: str, function: Callable[[str], Scalar]) -> Scalar:
    check_choice("mode", mode, {**MODES, **LINK_MODES})
    first, *rest = map(function, MODES.get(mode, [mode]))
    return sum(rest, first)


@analytical("mode")
def ergodic_rate(net: Network, mode: str) -> Scalar:
    """E[ln(1 + SINR)] in nats/s/Hz. `fd` and `three_node` add DL and UL. An HD rate is for the whole channel."""
    return _over_directions(mode, lambda one: _mean(net, one, lambda link: link.rate(one)))


@analytical("mode")
def throughput(net: Network, mode: str) -> Scalar:
    """(12): coverage times the fixed rate ln(1 + τ), in nats/s/Hz. `fd` and `three_node` add DL and UL."""
    return _over_directions(mode, lambda one: coverage(net, one) * target_rate(net, mode_of(one).direction))


@analytical()
def performance(net: Network) -> dict[str, dict[str, Scalar]]:
    """`coverage`, `rate` and `throughput` of every mode, from one pass."""

    covered = {mode: coverage(net, mode) for mode in LINK_MODES}
    return {
        "coverage": covered,
        "rate": {mode: ergodic_rate(net, mode) for mode in LINK_MODES},
        "throughput": {mode: covered[mode] * target_rate(net, mode_of(mode).direction) for mode in LINK_MODES},
    }

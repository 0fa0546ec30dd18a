"""The typical user's link, and the expectation of any function of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from fdjax.analysis import interference, laplace
from fdjax.analysis.association import log_area_rate, log_shares, rays
from fdjax.analysis.entry import require_modelled
from fdjax.analysis.interference import Interference
from fdjax.analysis.power_control import power_law
from fdjax.errors import InputError, check_choice
from fdjax.model.network import Direction, Network, log_density, log_target
from fdjax.model.parameters import COVERAGE_MOMENT, THRESHOLD_DB
from fdjax.model.schemes import LINKS
from fdjax.model.units import LOG_PER_DB, LOG_PI, log_watts
from fdjax.numerics.quadrature import exponential_rule
from fdjax.numerics.tracing import is_traced

PerUser = Float[Array, " users"]
_RAYS = 16
_RATE_POINTS = 112


class _Users(NamedTuple):
    """Quadrature nodes: the tiers, log X and log Y, as in `association`."""

    dl_tier: Array
    ul_tier: Array
    log_x: Array
    log_y: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Link:
    """Many possible typical users at once; every attribute has one entry a user. Powers are means, in watts.

    A `mode` is one direction of one mode: `fd_dl`, `fd_ul`, `hd_dl`, `hd_ul`, `three_node_dl` or `three_node_ul`.
    The methods condition on this user's tiers and distances, and average over fading and all other nodes.
    """

    _net: Network
    _users: _Users
    _transforms: dict[float, laplace.Transforms]  # by order; under `jit`, those not used cost nothing

    @property
    def dl_tier(self) -> Array:
        return self._users.dl_tier

    @property
    def ul_tier(self) -> Array:
        return self._users.ul_tier

    @property
    def decoupled(self) -> Array:
        return self.dl_tier != self.ul_tier

    @property
    def dl_distance_m(self) -> PerUser:
        return jnp.exp(-self._log_inverse_area("dl") / 2)

    @property
    def ul_distance_m(self) -> PerUser:
        return jnp.exp(-self._log_inverse_area("ul") / 2)

    @property
    def ue_power_w(self) -> PerUser:
        return jnp.exp(self._log_power("ul"))

    @property
    def dl_signal_w(self) -> PerUser:
        return jnp.exp(self._log_signal("dl"))

    @property
    def ul_signal_w(self) -> PerUser:
        return jnp.exp(self._log_signal("ul"))

    @property
    def dl_interference_w(self) -> Interference:
        net = self._net
        relative = interference.dl_interference_to_signal(net)[self.dl_tier]
        from_bs = relative * jnp.exp(self._users.log_x + self._log_signal("dl"))
        from_ue = jnp.full_like(from_bs, interference.ue_to_ue(net))
        return Interference(from_bs, from_ue, interference.ue_leakage(net) * self.ue_power_w)

    @property
    def ul_interference_w(self) -> Interference:
        return Interference(*(power[self.ul_tier] for power in interference.mean_ul_interference(self._net)))

    @property
    def noise_w(self) -> Array:
        return interference.noise(self._net)

    def mean_sinr(self, mode: str) -> PerUser:
        """The mean signal over the mean of interference and noise."""
        direction = _direction(mode)
        mean = self.dl_interference_w if direction == "dl" else self.ul_interference_w
        powers = dict(zip(("from_bs", "from_ue", "self", "noise"), (*mean, self.noise_w), strict=True))
        return jnp.exp(self._log_signal(direction)) / sum(powers[name[3:]] for name in LINKS[mode])

    def coverage(self, mode: str, threshold_db: ArrayLike | None = None, moment: ArrayLike = 1.0) -> Array:
        """P(SINR > threshold), [users, *threshold's shape]; the default threshold is the scenario's target.

        `moment` b in (0, 8] gives the mean b-th power of the coverage given the positions of all nodes.
        """
        if not is_traced(moment):
            COVERAGE_MOMENT.parse("moment", moment)
        return jnp.exp(-self._exponent(mode, self._log_threshold(mode, threshold_db), moment) * moment)

    def log_coverage(self, mode: str, threshold_db: ArrayLike | None = None) -> Array:
        """The mean logarithm of the coverage given the positions of all nodes."""
        return -self._exponent(mode, self._log_threshold(mode, threshold_db), 0.0)

    def rate(self, mode: str) -> PerUser:
        """The ergodic rate E[ln(1 + SINR)] in nats/s/Hz, while this direction has the channel."""
        # ∫ coverage(τ) dτ/(1+τ) by the trapezoid rule in log τ, with a map that stretches the far low end.
        top = jax.lax.stop_gradient(7.5 * self._net.channel.bs_ue.exponent + 5)
        t = jnp.linspace(-26.0, top, _RATE_POINTS)
        stretch = jnp.exp(-(t + 20) / 2)
        log_threshold, weight = t - stretch, (top + 26) / (_RATE_POINTS - 1) * (1 + stretch / 2)
        covered = jnp.exp(-self._exponent(mode, log_threshold, 1.0))
        return (covered * (weight * jax.nn.sigmoid(log_threshold))[None, :]).sum(1)

    def _log_inverse_area(self, direction: Direction) -> PerUser:
        if direction == "dl":
            return log_area_rate(self._net, "dl")[self.dl_tier] - self._users.log_x
        return log_area_rate(self._net, "ul")[self.ul_tier] - self._users.log_y

    def _log_power(self, direction: Direction) -> PerUser:
        if direction == "dl":
            return jnp.asarray(log_watts(self._net.tier.power_dbm))[self.dl_tier]
        law = power_law(self._net)
        return law._replace(log_unit=law.log_unit[self.ul_tier]).log_power(self._users.log_y)

    def _log_signal(self, direction: Direction) -> PerUser:
        return self._log_power(direction) + interference.log_unit_gain(self._net, self._log_inverse_area(direction))

    def _log_threshold(self, mode: str, threshold_db: Any) -> Array:
        if threshold_db is None:
            return jnp.asarray(log_target(self._net, _direction(mode)))
        if not is_traced(threshold_db):
            THRESHOLD_DB.parse("threshold_db", threshold_db)
        return jnp.asarray(threshold_db, float) * LOG_PER_DB

    def _exponent(self, mode: str, log_threshold: Array, order: ArrayLike) -> Array:
        """−ln E[coverage^order] / order, as a sum over the mode's disturbances."""
        net, direction = self._net, _direction(mode)
        known = self._transforms.get(order) if isinstance(order, float) else None
        tables = known or laplace.transforms(net, order)
        log_s = log_threshold.reshape(1, -1) - self._log_signal(direction)[:, None]

        def faded(power: Array, m: Array) -> Array:
            return m[:, None] * jnp.log1p(_times(log_s, power[:, None] / m[:, None]))

        def ul_from_ue() -> Array:
            log_rate = log_area_rate(net, "ul")[self.ul_tier][:, None]
            crowding = jnp.exp(LOG_PI + jax.nn.logsumexp(log_density(net)) - log_rate)
            return crowding * tables.ue_to_bs(log_s + interference.log_unit_gain(net, log_rate))

        terms: dict[str, Callable[[], Array]] = {
            "dl_from_bs": lambda: (
                laplace.bs_to_ue(net, log_threshold.ravel(), order)[self.dl_tier] * jnp.exp(self._users.log_x)[:, None]
            ),
            "dl_from_ue": lambda: tables.ue_to_ue(log_s),
            "dl_self": lambda: faded(interference.ue_leakage(net) * self.ue_power_w, net.ue.si_fading_m[None]),
            "ul_from_bs": lambda: tables.bs_to_bs(log_s),
            "ul_from_ue": ul_from_ue,
            "ul_self": lambda: faded(
                interference.bs_self_interference(net)[self.ul_tier], net.tier.si_fading_m[self.ul_tier]
            ),
            f"{direction}_noise": lambda: _times(log_s, self.noise_w),
        }
        first, *rest = (terms[name]() for name in LINKS[mode])
        return sum(rest, first).reshape(-1, *log_threshold.shape)


def _times(log_s: Array, power: Array) -> Array:
    """s·power where s alone would overflow float32 and the power may be 0."""
    log_product = log_s + jnp.log(jnp.where(power > 0, power, 1))
    return jnp.where(power > 0, jnp.exp(jnp.minimum(log_product, 80)), 0)


def _direction(mode: str) -> Direction:
    check_choice("mode", mode, LINKS)
    return "dl" if mode.endswith("dl") else "ul"


def _along_rays(net: Network, dl_tier: Array, ul_tier: Array, ray: tuple[Array, ...]) -> tuple[_Users, PerUser]:
    """Spread users along rays X = s·Y, given each ray's log s, log z, probability, and 1 if it is decoupled."""
    log_s, log_z, mass, decoupled = (part[:, None] for part in ray)
    law = power_law(net)
    log_u, weight = exponential_rule(law._replace(log_unit=law.log_unit[ul_tier] - law.slope * log_z[:, 0]).log_knee)
    tiers = (jnp.repeat(tier, log_u.shape[1]) for tier in (dl_tier, ul_tier))
    users = _Users(*tiers, (log_u - log_z + log_s).ravel(), (log_u - log_z).ravel())  # type: ignore[call-arg]
    return users, (mass * weight * jnp.exp(decoupled * log_u)).ravel()


@jax.jit
def _joint_users(net: Network) -> tuple[_Users, PerUser]:
    law = rays(net)
    log_s, log_z, weight = law.between(1.0, _RAYS)
    triples = [(j, gap, k) for k in range(net.tiers) for gap in range(k) for j in range(gap + 1)]
    j, gap, k = np.array(triples, dtype=int).reshape(-1, 3).T
    mass = (law.dl_share[j] * law.ul_share[k])[:, None] * (weight * jnp.exp(log_s - 2 * log_z))[gap]
    same = (law.log_ratio, jnp.log(law.rate), law.ul_share / law.rate, jnp.zeros(net.tiers))
    apart = (log_s[gap], log_z[gap], mass, jnp.ones_like(mass))
    tier_at = jnp.argmax(law.permutation, axis=1)
    dl_tier, ul_tier = (tier_at[np.concatenate([np.arange(net.tiers), np.repeat(at, _RAYS)])] for at in (j, k))
    ray = tuple(jnp.concatenate([one, two.ravel()]) for one, two in zip(same, apart, strict=True))
    return _along_rays(net, dl_tier, ul_tier, ray)


def expect_one_way(net: Network, function: Callable[[Link], Any], direction: Direction) -> Any:
    """`expect` with far fewer nodes, for a function that reads nothing of the other direction."""
    tier, zero = jnp.arange(net.tiers), jnp.zeros(net.tiers)
    return _mean(net, function, *_along_rays(net, tier, tier, (zero, zero, jnp.exp(log_shares(net, direction)), zero)))


def _mean(net: Network, function: Callable[[Link], Any], users: _Users, weight: PerUser) -> Any:
    def mean(value: ArrayLike) -> Array:
        values = jnp.asarray(value, weight.dtype)
        if values.ndim and values.shape[0] != len(weight):
            raise InputError(f"the function given to expect must return one value a user, not shape {values.shape}")
        spread = weight.reshape(-1, *[1] * max(values.ndim - 1, 0))
        return (spread * jnp.where((spread == 0) & ~jnp.isfinite(values), 0, values)).sum(0)

    link = Link(jax.tree.map(jnp.asarray, net), users, {b: laplace.transforms(net, b) for b in (0.0, 1.0)})
    return jax.tree.map(mean, function(link))


def expect(net: Network, function: Callable[[Link], Any]) -> Any:
    """The mean of `function(link)` over the typical user, by fixed quadrature of Lemma 4.

    `function` returns an array, or a pytree of arrays, with users along the first axis. It should be smooth in the
    distances: the quadrature resolves the power cap, but not a step of your own.

    >>> import fdjax
    >>> round(float(fdjax.expect(fdjax.load("paper"), lambda link: link.decoupled)), 3)
    0.084
    """
    require_modelled(net)
    return _mean(net, function, *_joint_users(net))

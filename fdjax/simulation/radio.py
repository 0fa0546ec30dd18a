"""A network's radio constants in the simulator's units: all that a drop knows of it."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fdjax.model.network import Network
from fdjax.model.tables import DIRECTIONS, UE, Direction
from fdjax.model.units import LOG_PER_DB, M2_PER_KM2, linear, log_watts, watts
from fdjax.simulation import duplexing
from fdjax.simulation.duplexing import Receivers, Senders
from fdjax.simulation.links import Links, Lobes, links, lobes
from fdjax.simulation.propagation import Propagations, Units
from fdjax.simulation.settings import Settings
from fdjax.simulation.shape import ROUTES, Route, Values

FADING_QUANTILES = 4096


class Side(NamedTuple):
    """The receivers of one direction. Arrays are by the serving tier."""

    schemes: Receivers
    log_weight: Values
    target: Values
    noise: Values
    leakage: Values  # of its own transmitter's power
    fading_m: Values  # of that leak
    fading_quantiles: Values | None  # [tier, quantile], if fading is drawn


class Radio(NamedTuple):
    density: Values
    bs_power: Values
    log_ue_power: Values  # what a UE of each tier would send at a loss of 0
    power_control: Values
    repulsion_rate: Values
    mean_cut2: Values  # d_o² by tier, which only the mean interference at a UE has
    ue_cut2: Values
    links: dict[str, Links]
    lobes: dict[str, Lobes | None]
    senders: tuple[Senders, ...]  # by route
    dl: Side
    ul: Side
    curve: Values
    top_log_sinr: Values  # where the rate integral ends
    bandwidth_mhz: Values

    def side(self, direction: Direction) -> Side:
        return self.dl if direction == "dl" else self.ul

    def senders_of(self, route: Route) -> Senders:
        return self.senders[ROUTES.index(route)]

    def wanted_log_power(self, tier: Array, loss: Array) -> Array:
        return self.log_ue_power[tier] + self.power_control * loss

    def ue_power(self, tier: Array, loss: Array, log_cap: Values) -> Array:
        """With the axes of `log_cap` first."""
        wanted = self.wanted_log_power(tier, loss)
        return jnp.exp(jnp.minimum(wanted, log_cap.reshape(log_cap.shape + (1,) * wanted.ndim)))

    def inverse_signal(self, direction: Direction, tier: Array, loss: Array, log_cap: Values) -> Array:
        """[cap, probe]"""
        power = self.bs_power[tier] if direction == "dl" else self.ue_power(tier, loss, log_cap)
        return jnp.broadcast_to(jnp.exp(loss) / power, log_cap.shape + loss.shape)


def log_weight(weights_db: Values) -> np.ndarray:
    return (np.asarray(weights_db, float) - np.min(np.asarray(weights_db))) * LOG_PER_DB


@functools.lru_cache(maxsize=64)
def _nakagami_quantiles(m: float) -> np.ndarray:
    from scipy.special import gammaincinv

    return gammaincinv(m, (np.arange(FADING_QUANTILES) + 0.5) / FADING_QUANTILES) / m


def _side(net: Network, direction: Direction, units: Units, draws_fading: bool) -> Side:
    node, down = net.ue if direction == "dl" else net.tier, direction == "dl"
    noise_dbm = [net.get("channel.noise_dbm" if down else f"tier.{name}.noise_dbm") for name in net.tier.name]
    fading_m = np.broadcast_to(node.si_fading_m, net.tiers)
    return Side(
        schemes=duplexing.receivers(net, direction),
        log_weight=log_weight(net.weights_db(direction)),
        target=linear(net.get(f"target.{direction}_sinr_db")),
        noise=watts(np.array(noise_dbm, float)) / units.gain,
        leakage=np.broadcast_to(linear(-node.sic_db) / units.gain, net.tiers),
        fading_m=fading_m,
        fading_quantiles=np.array([_nakagami_quantiles(m) for m in fading_m.tolist()]) if draws_fading else None,
    )


def radio(net: Network, units: Units, laws: Propagations, senders: tuple[Senders, ...], settings: Settings) -> Radio:
    tiers, density = range(net.tiers), net.tier.density_per_km2 * units.spacing_m**2 / M2_PER_KM2
    pairs = {
        "bs_ue": [laws[tier, UE] for tier in tiers],
        "bs_bs": [laws[receiver, source] for receiver in tiers for source in tiers],
        "ue_ue": [laws[UE, UE]],
    }
    draws_fading = settings.fading == "sampled" or "user_rate" in settings.metrics
    dl, ul = (_side(net, direction, units, draws_fading) for direction in DIRECTIONS)
    steepest = max(one.exponent_at(1.0) for one in pairs["bs_ue"])
    return Radio(
        density=density,
        bs_power=watts(net.tier.power_dbm),
        log_ue_power=log_watts(net.tier.sensitivity_dbm) + net.ue.power_control * units.loss,
        power_control=net.ue.power_control,
        repulsion_rate=np.pi * density / max(float(net.channel.bs_bs.repulsion), 1e-20),
        mean_cut2=np.array([one.cuts2[0] for one in pairs["bs_ue"]]),
        ue_cut2=np.array(laws[UE, UE].cuts2[0]),
        links={name: links(kind, name == "bs_ue") for name, kind in pairs.items()},
        lobes={name: lobes(kind) for name, kind in pairs.items()},
        senders=senders,
        dl=dl,
        ul=ul,
        curve=linear(np.array(settings.thresholds_db)),
        # Coverage falls as τ^(−2/α), so by e^−15 here. A law may be gentler near its BS than where it interferes.
        top_log_sinr=np.array(7.5 * np.clip(steepest, 4, 10)),
        bandwidth_mhz=net.channel.bandwidth_mhz,
    )

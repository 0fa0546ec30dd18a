"""`Network`: one immutable pytree of every parameter, laid out like the scenario file and in its units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fdjax.errors import check_choice
from fdjax.model import keys
from fdjax.model.units import LOG_PER_DB, M2_PER_KM2

Scalar = Float[Array, ""]
PerTier = Float[Array, " tiers"]
Direction = Literal["dl", "ul"]
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tiers:
    """The base stations. Every field has one entry a tier."""

    density_per_km2: PerTier
    power_dbm: PerTier
    sensitivity_dbm: PerTier
    sic_db: PerTier
    si_fading_m: PerTier
    name: tuple[str, ...] = field(metadata=_STATIC)
    layout: tuple[str, ...] = field(metadata=_STATIC)
    jitter_m: tuple[float, ...] = field(metadata=_STATIC)
    cluster_size: tuple[float, ...] = field(metadata=_STATIC)
    cluster_radius_m: tuple[float, ...] = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UserEquipment:
    max_power_dbm: Scalar
    power_control: Scalar
    sic_db: Scalar
    si_fading_m: Scalar


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PathLoss:
    """The loss at r metres is `loss_db + 10·exponent·log10(r)` dB."""

    exponent: Scalar
    loss_db: Scalar
    min_distance_m: Scalar
    shadowing_db: float = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StationPathLoss(PathLoss):
    repulsion: Scalar


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Channel:
    noise_dbm: Scalar
    bs_ue: PathLoss
    bs_bs: StationPathLoss
    ue_ue: PathLoss


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    dl_sinr_db: Scalar
    ul_sinr_db: Scalar


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Association:
    """A tier's weight is its rule's weight plus its offset; a list of weights is `min-distance` with offsets.

    So a rule follows the powers when they change, and a gradient in the weights exists under every rule.
    """

    dl_offset_db: PerTier
    ul_offset_db: PerTier
    dl_rule: str = field(metadata=_STATIC)
    ul_rule: str = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network:
    """A K-tier full-duplex network. Make one with `fdjax.load` or `Network.from_dict`; change it with `set`.

    >>> net = Network.from_dict({"tier": [{"name": "macro", "density_per_km2": 5, "power_dbm": 37}]})
    >>> float(net.set({"ue.sic_db": 90}).ue.sic_db)
    90.0
    """

    tier: Tiers
    ue: UserEquipment
    channel: Channel
    target: Target
    association: Association
    si: str = field(metadata=_STATIC)

    @classmethod
    def from_dict(cls, scenario: Mapping[str, Any]) -> "Network":
        """Build a network from the tables of a scenario file. Numbers may be JAX tracers."""
        tier, tables, changes = keys.defaults(scenario)
        channel = tables["channel"]
        no_offset: Any = np.zeros(len(tier["name"]))
        return cls(
            tier=Tiers(**tier),
            ue=UserEquipment(**tables["ue"]),
            channel=Channel(
                channel["noise_dbm"],
                PathLoss(**channel["bs_ue"]),
                StationPathLoss(**channel["bs_bs"]),
                PathLoss(**channel["ue_ue"]),
            ),
            target=Target(**tables["target"]),
            association=Association(no_offset, no_offset, "max-power", "min-distance"),
            si=tables["si"],
        ).set(changes)

    def to_dict(self) -> dict[str, Any]:
        """The tables of a scenario file that gives this network."""
        return keys.tables(self)

    def set(self, changes: Mapping[str, Any]) -> "Network":
        """A copy with scenario keys changed, in order. Values are checked unless JAX is tracing them."""
        net = self
        for key, value in changes.items():
            net = keys.assign(net, key, value)
        return net

    def get(self, key: str) -> Any:
        """The value of a scenario key."""
        return keys.read(self, key)

    def check(self) -> None:
        """Raise `InputError` if a value is out of range, as after `dataclasses.replace` or a gradient step."""
        keys.check(self)

    @property
    def tiers(self) -> int:
        return len(self.tier.name)

    def weights_db(self, direction: Direction) -> PerTier:
        """The association weights D or U of (1) and (2), relative to the first tier. A larger weight repels users."""
        check_choice("direction", direction, ("dl", "ul"))
        weights = getattr(self.association, f"{direction}_offset_db")
        rule = getattr(self.association, f"{direction}_rule")
        if rule == "coupled":
            weights = weights + self.weights_db("dl")
        elif rule == "max-power":
            weights = weights - self.tier.power_dbm
        elif rule == "min-tx-power":
            weights = weights + self.tier.sensitivity_dbm
        return weights - weights[..., :1]

    def with_weights_db(self, dl: Any = None, ul: Any = None) -> "Network":
        """A copy with fixed weights in place of a direction's rule."""
        given = {"tier.dl_weight_db": dl, "tier.ul_weight_db": ul}
        return self.set({key: value for key, value in given.items() if value is not None})

    def simulation_only_keys(self) -> list[str]:
        """The keys set to something that the closed forms do not model."""
        links = [name for name in ("bs_ue", "bs_bs", "ue_ue") if getattr(self.channel, name).shadowing_db]
        tiers = [name for name, layout in zip(self.tier.name, self.tier.layout, strict=True) if layout != "poisson"]
        return [f"channel.{name}.shadowing_db" for name in links] + [f"tier.{name}.layout" for name in tiers]

    def idealised(self) -> "Network":
        """The same network with Poisson tiers and no shadowing: the one that the closed forms describe."""
        return self.set({key: "poisson" if key.endswith("layout") else 0.0 for key in self.simulation_only_keys()})


def log_density(net: Network) -> PerTier:
    """Logarithm of the BS densities per m²."""
    return jnp.log(net.tier.density_per_km2 / M2_PER_KM2)


def log_target(net: Network, direction: Direction) -> Scalar:
    return getattr(net.target, f"{direction}_sinr_db") * LOG_PER_DB


def target_rate(net: Network, direction: Direction) -> Scalar:
    """R_o = ln(1 + τ), in nats/s/Hz."""
    return jnp.log1p(jnp.exp(log_target(net, direction)))


def stack(networks: Sequence[Network]) -> Network:
    """One network with a leading batch axis, for `jax.vmap`. Tier names, rules and options must be the same."""
    return keys.stack(networks)

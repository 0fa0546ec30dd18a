"""The static description of a drop: everything that the compiled program depends on."""

from dataclasses import dataclass
from typing import NamedTuple

BLOCK = 8  # BSs in one unrolled step of the pair loops; every capacity is a multiple of it
RATE_NODES = 12
RANDOM_LAYOUTS = ("poisson", "cluster")


class LawShape(NamedTuple):
    quartic: bool  # exponent 4 needs no logarithm
    shadowed: bool


class TierShape(NamedTuple):
    layout: str  # poisson, lattice, cluster or sites
    capacity: int


@dataclass(frozen=True)
class Shape:
    geometry: str
    metrics: tuple[str, ...]
    sampled_fading: bool
    bs_ue: LawShape
    bs_bs: LawShape
    ue_ue: LawShape
    probes: int
    capacity: int  # BSs in a drop; in the assumed geometry, interferers of one tier and kind around a user
    repulsion: bool = False
    tiers: tuple[TierShape, ...] = ()
    pool: int = 0  # users dropped at a time to find each cell's active UE

    @property
    def wraps(self) -> bool:
        """Whether the layout continues across the window's edges, so that users anywhere in it are typical."""
        return all(tier.layout in RANDOM_LAYOUTS for tier in self.tiers)

    @property
    def is_poisson(self) -> bool:
        return not self.bs_ue.shadowed and all(tier.layout == "poisson" for tier in self.tiers)

    def wants(self, *metrics: str) -> bool:
        return any(metric in self.metrics for metric in metrics)

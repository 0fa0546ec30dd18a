"""What a plan asks of a path-loss law, in the simulator's units. It runs on the host, in float64.

Lengths are in mean BS spacings. Losses are natural logarithms, relative to a typical loss between a BS and a UE over
one spacing. That keeps float32 in range for any density and any intercept.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from fdjax.model.links import Coupling, coupling
from fdjax.model.network import Network
from fdjax.model.tables import UE
from fdjax.model.units import LOG_PER_DB, M2_PER_KM2

_NORMAL_NODES = np.arange(-7, 7, 0.5)  # the mean gain under 12 dB of shadowing comes from 2.8 ± 4 deviations


class Units(NamedTuple):
    spacing_m: float
    loss: float

    @property
    def gain(self) -> float:
        """Multiplies a received power in the simulator's units to give watts."""
        return math.exp(-self.loss)


class States(NamedTuple):
    """[state, distance]. `sigma` is the standard deviation of the loss."""

    probability: np.ndarray
    loss: np.ndarray
    sigma: np.ndarray

    def mean_gain(self) -> np.ndarray:
        return (self.probability * np.exp(self.sigma**2 / 2 - self.loss)).sum(0)


class Patches(NamedTuple):
    """The plane around a node, cut by ring, state and shadowing into patches of one loss each."""

    distance2: np.ndarray
    loss: np.ndarray
    area: np.ndarray


class Propagation(NamedTuple):
    """The links between two kinds of node."""

    coupling: Coupling
    units: Units

    def squared(self, length_m: float | None) -> float:
        return math.inf if length_m is None else (float(length_m) / self.units.spacing_m) ** 2

    @property
    def cuts2(self) -> tuple[float, float]:
        return self.squared(self.coupling.min_distance_m), self.squared(self.coupling.max_distance_m)

    def carries(self, distance2: np.ndarray) -> np.ndarray:
        """Whether links of these lengths between two BSs, or two UEs, carry anything."""
        low, high = self.cuts2
        return (distance2 > low) & (distance2 <= high)

    def states(self, distance2: np.ndarray) -> States:
        with jax.enable_x64(True):  # a user's law computes in JAX
            states = self.coupling.states(np.sqrt(distance2) * self.units.spacing_m)
        rows = [(probability, loss_db, 0.0 if sigma is None else sigma) for probability, loss_db, sigma in states]
        probability, loss_db, sigma_db = (
            np.array([np.broadcast_to(row[part], distance2.shape) for row in rows], float) for part in range(3)
        )
        return States(np.clip(probability, 0, 1), loss_db * LOG_PER_DB - self.units.loss, sigma_db * LOG_PER_DB)

    def exponent_at(self, distance2: float) -> float:
        """How fast the mean gain falls over the next doubling of the distance."""
        near, far = self.states(distance2 * np.array([1.0, 4.0])).mean_gain()
        return math.log2(near / far) if far > 0 else math.inf

    def patches(self, inner2: float, outer2: float, rings: int) -> Patches:
        step = math.log(outer2 / inner2) / rings
        distance2 = inner2 * np.exp((np.arange(rings) + 0.5) * step)
        probability, loss, sigma = self.states(distance2)
        normal = np.zeros((1, 1, 1))
        if sigma.any():  # each ring shifts its nodes, so that together they leave no gaps
            shift = np.arange(rings) * (math.sqrt(5) - 1) / 2 % 1 * (_NORMAL_NODES[1] - _NORMAL_NODES[0])
            normal = _NORMAL_NODES[:, None, None] + shift
        weight = np.exp(-(normal**2) / 2)
        area = math.pi * distance2 * step * probability * weight / weight.sum(0)
        return Patches(*(part[area > 0] for part in np.broadcast_arrays(distance2, loss + sigma * normal, area)))


def units(net: Network) -> Units:
    spacing_m = math.sqrt(M2_PER_KM2 / np.sum(net.tier.density_per_km2))
    densest = coupling(net, int(np.argmax(net.tier.density_per_km2)), UE)
    probability, loss, _ = Propagation(densest, Units(spacing_m, 0.0)).states(np.ones(1))
    return Units(spacing_m, float((probability * loss).sum()))


Propagations = dict[tuple[int, int], Propagation]


def propagations(net: Network, scale: Units) -> Propagations:
    """By their two ends, in either order."""
    found = {(a, b): Propagation(coupling(net, a, b), scale) for a in range(UE, net.tiers) for b in range(a, net.tiers)}
    return found | {(b, a): one for (a, b), one in found.items()}

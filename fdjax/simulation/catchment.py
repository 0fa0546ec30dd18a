"""How far from a user its BS can be, under any law. This sizes a drop, and enters no estimate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdjax.simulation.propagation import Patches, Propagation
from fdjax.simulation.window import OwnLinks

_RINGS, _NEAREST2, _FARTHEST2 = 2048, 1e-12, 1e8
_LEVELS = 256
_OWN_LINKS = 4096
_CERTAIN_RIVALS = 12  # a link with this many better ones to be expected wins once in 160,000 times
_SMALLEST_CELL = 1e-4  # of its tier's usual cell; smaller ones get fewer candidates


class Catchment(NamedTuple):
    """The patches around a BS of one tier in order of loss, and the log of the area with a loss up to each one's."""

    patches: Patches
    log_area: np.ndarray

    def area_within(self, loss: np.ndarray | float) -> np.ndarray:
        return np.exp(np.interp(loss, self.patches.loss, self.log_area))

    def loss_at(self, area: np.ndarray | float) -> np.ndarray:
        return np.interp(np.log(area), self.log_area, self.patches.loss)


def catchment(law: Propagation) -> Catchment:
    patches = law.patches(_NEAREST2, _FARTHEST2, _RINGS)
    order = np.argsort(patches.loss)
    patches = Patches(*(part[order] for part in patches))
    return Catchment(patches, np.log(math.pi * _NEAREST2 + np.cumsum(patches.area) - patches.area / 2))


class Contest(NamedTuple):
    """The tiers' competition for a user, with these densities and weights."""

    tiers: Sequence[Catchment]
    density: np.ndarray
    log_weight: np.ndarray

    def _areas(self, level: np.ndarray) -> np.ndarray:
        return np.array([one.area_within(level - w) for one, w in zip(self.tiers, self.log_weight, strict=True)])

    def areas_with(self, rivals: float) -> np.ndarray:
        """Each tier's area within the weighted loss that this many BSs are expected to beat."""
        shares = rivals / self.density[:, None] * np.array([1 / (len(self.tiers) + 1), 2])
        bounds = [one.loss_at(area) + w for one, area, w in zip(self.tiers, shares, self.log_weight, strict=True)]
        low, high = np.min(bounds, axis=0)
        levels = np.linspace(low, high, _LEVELS)
        level = np.interp(math.log(rivals), np.log(self.density @ self._areas(levels)), levels)
        return self._areas(np.array(level))

    def serving_range2(self, share: float) -> float:
        """The squared distance beyond which this share of the users find their BS."""
        edges = np.geomspace(_NEAREST2, _FARTHEST2, _RINGS + 1)
        shares = np.zeros(_RINGS)
        for one, density, weight in zip(self.tiers, self.density, self.log_weight, strict=True):
            distance2, loss, area = one.patches
            wins = density * area * np.exp(-self.density @ self._areas(loss + weight))
            shares += np.histogram(np.log(distance2), _RINGS, tuple(np.log(edges[[0, -1]])), weights=wins)[0]
        return float(np.interp(share, np.cumsum(shares[::-1]), edges[-2::-1]))


def own_links(crowded: Contest, sparse: Contest) -> OwnLinks:
    """Links that could win where BSs are most `crowded` or most `sparse`, spread evenly over the decades of area."""
    rows = []
    bounds = crowded.areas_with(1) * _SMALLEST_CELL, sparse.areas_with(_CERTAIN_RIVALS)
    for one, least, most in zip(crowded.tiers, *bounds, strict=True):
        spread = least * (1 + most / least) ** ((np.arange(_OWN_LINKS) + 0.5) / _OWN_LINKS)
        patch = np.minimum(np.searchsorted(np.cumsum(one.patches.area), spread - least), len(one.log_area) - 1)
        rows.append((np.sqrt(one.patches.distance2[patch]), one.patches.loss[patch], least / spread))
    return OwnLinks(*map(np.array, zip(*rows, strict=True)))

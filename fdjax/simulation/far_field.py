"""The interferers beyond a receiver's reach, as a few classes of like strength.

Two moments describe a class well, but not a whole field under shadowing or rare line of sight, whose mean comes from
links that are seldom there. So the classes part where the expected number of stronger links passes set counts.
"""

import math

import numpy as np

from fdjax.simulation import region as regions
from fdjax.simulation.links import PowerLinks
from fdjax.simulation.propagation import Propagation, Propagations
from fdjax.simulation.radio import Radio
from fdjax.simulation.shape import UL_FROM_BS, Route
from fdjax.simulation.window import FarField, explicit_share

_STRONGER = np.array([1 / 512, 1 / 64, 1 / 8, 1, 8])
_RINGS, _DECADES = 640, 10  # of area; a power law continues the integral past them
_LOSS_STEP = 0.25


def _classes(law: Propagation, route: Route, radio: Radio, tier: int, reach2: float, wraps: bool) -> np.ndarray:
    """[2, class]: the integrals of gain and of gain² over the plane, weakest class last."""
    stronger = _STRONGER[:0] if isinstance(radio.links[route.link], PowerLinks) else _STRONGER
    shortest2, longest2 = (0, math.inf) if route.link == "bs_ue" else law.cuts2
    inner2 = max(reach2 if wraps else reach2 / 2, shortest2)
    outer2 = min(inner2 * 10.0**_DECADES, longest2)
    if outer2 <= inner2:
        return np.zeros((2, len(stronger) + 1))

    distance2, loss, area = law.patches(inner2, outer2, _RINGS)
    area = area * (1 - explicit_share(distance2, reach2, wraps))
    if route == UL_FROM_BS:
        area = area * -np.expm1(-radio.repulsion_rate[tier] * distance2)
    probability, lobe = np.array(law.coupling.lobes, float).T
    loss, area = (loss - np.log(lobe)[:, None]).ravel(), (area * probability[:, None]).ravel()
    level = np.minimum((loss - loss.min()) / _LOSS_STEP, 1e3).astype(int)
    count = radio.density[tier] * np.bincount(level, area)
    kind = np.searchsorted(stronger, np.cumsum(count))[level]
    sums = np.array([np.bincount(kind, area * np.exp(-order * loss), len(stronger) + 1) for order in (1, 2)])
    if longest2 == math.inf:
        edge = math.pi * outer2 * law.states(np.array([outer2])).mean_gain().item() * (probability @ lobe)
        sums[0, -1] += edge / (law.exponent_at(outer2) / 2 - 1)
    return sums


def _excess(
    law: Propagation, route: Route, reach2: float, ground: regions.Region, points_m: np.ndarray | None, density: float
) -> np.ndarray:
    lobe = np.prod(np.array(law.coupling.lobes, float), axis=1).sum()
    grid = np.geomspace(reach2 / 2, reach2 * 10.0**_DECADES, 8 * _RINGS)
    gain = law.states(grid).mean_gain() * lobe * (1 - explicit_share(grid, reach2, False))
    gain = gain if route.link == "bs_ue" else gain * law.carries(grid)
    unit_m2 = law.units.spacing_m**2
    return regions.excess_field(ground, points_m, density / unit_m2, lambda m2: np.interp(m2 / unit_m2, grid, gain))


def far_field(
    route: Route,
    laws: Propagations,
    radio: Radio,
    reach2: float,
    wraps: bool,
    ground: regions.Region | None,
    listed_m: dict[int, np.ndarray],
) -> FarField:
    """`listed_m` has the sites of each tier that has any."""
    tiers = range(len(radio.density))
    alike = route.direction == "dl" or (
        isinstance(radio.links[route.link], PowerLinks) and radio.lobes[route.link] is None
    )
    pairs = [[laws[route.ends(receiver, tier)] for tier in tiers] for receiver in ([0] if alike else tiers)]
    sums = np.array([[_classes(row[tier], route, radio, tier, reach2, wraps) for tier in tiers] for row in pairs])
    first, second = sums.transpose(2, 1, 3, 0)
    field = FarField(first, second / np.maximum(first, 1e-300))
    if ground is None:
        return field
    relative = np.ones((len(tiers), len(pairs), *ground.ground.shape), np.float32)
    for tier in tiers if (ground.ground == regions.EMPTY).any() else listed_m:
        points_m, density = listed_m.get(tier), float(radio.density[tier])
        for receiver, row in enumerate(pairs):
            if even := density * first[tier, :, receiver].sum():
                relative[tier, receiver] += _excess(row[tier], route, reach2, ground, points_m, density) / even
    return field._replace(relative=np.maximum(relative, 0))

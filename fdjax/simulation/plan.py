"""Size a drop for a network: the window, and room for its Poisson counts."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from fdjax.errors import InputError
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.numerics.tracing import is_traced
from fdjax.simulation import region as regions
from fdjax.simulation.radio import Law, Radio, radio, spacing_m
from fdjax.simulation.settings import Settings
from fdjax.simulation.shape import BLOCK, RANDOM_LAYOUTS, LawShape, Shape, TierShape
from fdjax.simulation.window import FarField, Terrain, Window, far_field, far_gain

MAX_STATIONS = 20_000
_CELLS = 40  # of the sparsest tier's size in a wrapped window; a user is then served from outside once in 1e13
_PROBES_PER_CELL = 2.75
_POOL_PER_CELL = 5
_ASSUMED_PROBES, _ASSUMED_INTERFERERS = 64, 32


class Plan(NamedTuple):
    net: Network  # with the measured density of any sites
    shape: Shape
    radio: Radio
    window: Window | None
    region: regions.Region | None = None


def _round_up(count: float, step: int = BLOCK) -> int:
    """Up to one of eight sizes an octave, so that similar networks share a compiled program."""
    step = max(step, 2 ** (int(math.log2(max(count, 1))) - 3))
    return max(math.ceil(count / step), 1) * step


def _room_for(mean: float, variance: float) -> int:
    return _round_up(mean + 5.5 * math.sqrt(variance) + 4)  # overflows less than once in a million drops


def _prepared(net: Network, sites: Sites | None) -> Network:
    if not isinstance(net, Network) or is_traced(net):
        raise InputError("simulate needs one concrete Network: it sizes its arrays from it, so call it outside jit")
    net.check()
    net = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), net)
    return net if sites is None else regions.with_site_density(net, sites)


def _slow_decay(constants: Radio) -> float:
    """More explicit interferers for low exponents, where the far field carries more."""
    exponent = 2 * min(law.power for law in (constants.bs_ue, constants.bs_bs, constants.ue_ue))
    return float(1 + 2 * max(0, 3.5 - exponent))


def _cell_area(net: Network, listed: np.ndarray, ground: regions.Region | None) -> float:
    """The area, in spacings², over which the sparsest tier competes: for users, or as an interferer."""
    constants = radio(net, ())
    density = constants.density.copy()
    for tier, layout in enumerate(net.tier.layout):
        if listed[tier] and ground is not None:
            density[tier] *= min(1, (1.6 * spacing_m(net) / ground.widest_gap_m) ** 2 / density[listed].sum())
        elif layout == "cluster":
            density[tier] *= -math.expm1(-net.tier.cluster_size[tier]) / net.tier.cluster_size[tier]
    ue_power = np.minimum(constants.ue_power_at_one * np.pi**-constants.ue_power_slope, constants.ue_max_power)
    loudness = (constants.bs_power, ue_power)
    weights = [constants.dl_weight, constants.ul_weight, *(power ** (-1 / constants.bs_ue.power) for power in loudness)]
    sparsest = min((weight * (density / weight).sum()).min() for weight in weights)
    # Shadowing lets a far BS win, or be heard: the spread of log area is sigma/power.
    spread = max(law.sigma / law.power for law in (constants.bs_ue, constants.bs_bs, constants.ue_ue))
    return float(_slow_decay(constants) * math.exp(1.6 * spread) / sparsest)


def _count_cdf(mean: float, capacity: int) -> np.ndarray:
    from scipy.special import pdtr

    return np.minimum(pdtr(np.arange(capacity + 1), mean) * 2.0**32, 2**32 - 1).astype(np.uint32)


def _cut_into_windows(
    ground: regions.Region, sites: Sites, tier_of: np.ndarray, tiers: int, centres_m: np.ndarray, side_m: float
) -> tuple[list[np.ndarray | None], np.ndarray, np.ndarray]:
    """Each tier's sites in each tile's window, their number, and the share of each window outside the hull."""
    from scipy.spatial import KDTree

    listed: list[np.ndarray | None] = [None] * tiers
    counts = np.zeros((len(centres_m), tiers), np.int32)
    for tier in np.unique(tier_of):
        own = sites.points_m[tier_of == tier]
        found = KDTree(own).query_ball_point(centres_m, side_m * 0.4999, p=np.inf)
        counts[:, tier] = [len(indices) for indices in found]
        listed[tier] = table = np.zeros((len(centres_m), _round_up(counts[:, tier].max()), 2), np.int32)
        for tile, indices in enumerate(found):
            table[tile, : len(indices)] = (own[indices] - centres_m[tile]) / side_m * 2.0**32
    grid = (np.indices((24, 24)).reshape(2, -1).T - 11.5) * side_m / 24
    outside = ground.ground[ground.pixel_of(centres_m[:, None] + grid)] == regions.OUTSIDE
    return listed, counts, np.minimum(outside.mean(1) + 0.05, 1)


def _physical(
    net: Network, base: Shape, constants: Radio, cell_area: float, sites: Sites | None, ground: regions.Region | None
) -> Plan:
    spacing = spacing_m(net)
    tier_of = np.zeros(0, int) if sites is None else regions.site_tiers(net, sites)
    layouts = ["sites" if tier in tier_of else layout for tier, layout in enumerate(net.tier.layout)]
    clustered = np.array(layouts) == "cluster"
    scatter = np.where(clustered, net.tier.cluster_radius_m, net.tier.jitter_m) / spacing
    size = np.where(clustered, net.tier.cluster_size, 0.0)
    wraps = all(layout in RANDOM_LAYOUTS for layout in layouts)

    cell = math.sqrt(cell_area)
    reach = max((math.sqrt(_CELLS) / 2 if wraps else 4) * cell, 6 * float((scatter * clustered).max()))
    zone = 2 * reach
    if ground is not None:
        centres_m, zone_m = regions.tiles(ground, zone * spacing)
        zone = zone_m / spacing
    # An open window adds room for the serving BS's own reach, and for the misshapen cells along the seam.
    side = zone if wraps else zone + 2 * (reach + 3 * cell)
    mean = constants.density * side**2
    _refuse_if_crowded(mean.sum())

    terrain, random_mean, fixed = None, mean[None, :], np.zeros((1, net.tiers))
    if sites is not None and ground is not None:
        listed, fixed, outside = _cut_into_windows(ground, sites, tier_of, net.tiers, centres_m, side * spacing)
        terrain = Terrain(
            (centres_m - ground.corner_m) / spacing, listed, fixed, ground.ground, ground.pixel_m / spacing
        )
        random_mean = mean * np.where(np.array(layouts) == "sites", outside[:, None], 1)
    fullest = np.argmax((fixed + random_mean).sum(1))
    stations = float((fixed + random_mean)[fullest].sum())
    _refuse_if_crowded(stations)
    capacity = _room_for(stations, (random_mean.max(0) * (1 + size) ** np.where(clustered, 1.3, 1)).sum())

    def tier_shape(tier: int) -> TierShape:
        if layouts[tier] == "lattice":
            rows = math.ceil((1.7 * side + 12 * scatter[tier]) * math.sqrt(constants.density[tier])) + 3
            _refuse_if_crowded(rows**2 / 10)
            return TierShape("lattice", rows**2)
        return TierShape(layouts[tier], _room_for(mean[tier], mean[tier] * (1 + size[tier]) ** 1.3))

    def far(law: Law, repulsion_rate: np.ndarray) -> FarField:
        field = far_field(law, reach**2, wraps, repulsion_rate)
        if sites is None or ground is None:
            return field
        excess = np.zeros((net.tiers, *ground.ground.shape), np.float32)
        for tier in np.unique(tier_of):
            own = sites.points_m[tier_of == tier]
            excess[tier] = regions.excess_field(ground, own, lambda m2: far_gain(law, reach**2, wraps, m2 / spacing**2))
        return field._replace(excess=excess)

    tiers = tuple(map(tier_shape, range(net.tiers)))
    parents = mean / np.where(clustered, size, 1)
    no_repulsion = np.full(net.tiers, 1e20)
    window = Window(
        side=side,
        zone=zone,
        reach2=reach**2,
        count_cdf=[_count_cdf(count, _room_for(count, count)) for count in parents],
        scatter=scatter,
        cluster_size=size,
        far_bs_ue=far(constants.bs_ue, no_repulsion),
        far_bs_bs=far(constants.bs_bs, constants.repulsion_rate),
        far_ue_ue=far(constants.ue_ue, no_repulsion),
        terrain=terrain,
    )
    probes = _round_up(zone**2 * _PROBES_PER_CELL * (1 if wraps else 3), 16)
    pool = _round_up(_POOL_PER_CELL * stations, 16)
    return Plan(
        net,
        dataclasses.replace(base, probes=probes, capacity=capacity, tiers=tiers, pool=pool),
        constants,
        window,
        ground,
    )


def _refuse_if_crowded(stations: float) -> None:
    if stations > MAX_STATIONS:
        raise InputError(
            f"a drop would hold {stations:,.0f} BSs, and the limit is {MAX_STATIONS:,}; lower the window setting, "
            "the ratio between the tiers' density_per_km2 or weights, or shadowing_db"
        )


def plans(nets: Sequence[Network], settings: Settings, sites: Sites | None = None) -> Iterator[Plan]:
    """A plan for each network. They get windows of one size, so that one seed gives them common random numbers."""
    nets = [_prepared(net, sites) for net in nets]
    ground = None if sites is None else regions.region(sites)
    cell_area = 0.0
    if settings.geometry == "physical":
        used = np.zeros(0, int) if sites is None else regions.site_tiers(nets[0], sites)
        listed = np.isin(np.arange(nets[0].tiers), used)
        cell_area = max(_cell_area(net, listed, ground) for net in nets) * settings.window**2
    return (_plan(net, settings, cell_area, sites, ground) for net in nets)


def _plan(
    net: Network, settings: Settings, cell_area: float, sites: Sites | None, ground: regions.Region | None
) -> Plan:
    constants = radio(net, settings.thresholds_db)
    limit = np.finfo(settings.precision).max
    if any(np.any((np.abs(leaf) > limit / 1e6) & np.isfinite(leaf)) for leaf in jax.tree.leaves(constants)):
        raise InputError("this network's powers span more than float32 can hold; use precision float64")
    laws = constants.bs_ue, constants.bs_bs, constants.ue_ue
    bs_ue, bs_bs, ue_ue = (LawShape(bool(law.power == 2), bool(law.sigma > 0)) for law in laws)
    interferers = _round_up(_ASSUMED_INTERFERERS * _slow_decay(constants) * settings.window**2)
    metrics, sampled = tuple(settings.metrics), settings.fading == "sampled"
    shape = Shape(settings.geometry, metrics, sampled, bs_ue, bs_bs, ue_ue, _ASSUMED_PROBES, interferers)
    if settings.geometry == "physical":
        shape = dataclasses.replace(shape, repulsion=bool(net.channel.bs_bs.repulsion > 0))
        return _physical(net, shape, constants, cell_area, sites, ground)
    if extras := net.simulation_only_keys() + ["sites"] * (sites is not None):
        raise InputError(f"the assumed geometry is the paper's, without {', '.join(extras)}; use the physical one")
    _refuse_if_crowded(interferers * net.tiers)
    return Plan(net, shape, constants, None)

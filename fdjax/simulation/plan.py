"""Size a drop for a network: the window, and room for its Poisson counts."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from fdjax.errors import InputError
from fdjax.model.network import Network
from fdjax.model.sites import Sites
from fdjax.model.tables import DIRECTIONS, UE
from fdjax.model.units import M2_PER_KM2, log_watts
from fdjax.numerics.tracing import is_traced
from fdjax.simulation import duplexing
from fdjax.simulation import region as regions
from fdjax.simulation.catchment import Contest, catchment, own_links
from fdjax.simulation.far_field import far_field
from fdjax.simulation.propagation import Propagations, Units, propagations, units
from fdjax.simulation.radio import Radio, log_weight, radio
from fdjax.simulation.randomness import threshold
from fdjax.simulation.settings import Settings, has_users
from fdjax.simulation.shape import BLOCK, RANDOM_LAYOUTS, ROUTES, Shape, TierShape, Values
from fdjax.simulation.window import CountLaw, OwnLinks, Terrain, Window

MAX_STATIONS = 20_000
MAX_USERS_PER_BS = 1_000
_RIVALS = 10 * math.pi  # within reach, in the sparsest tier's terms; that is 40 of its cells in a wrapped window
_OPEN_REACH = 4  # cells, where the window does not wrap and the explicit interferers fade out
_BIAS_SHARE = 0.2  # of the standard error, as the share of users who may be served from beyond reach
_ERROR_OF_A_DROP = 0.05  # no drop's coverage is noisier, so a given number of drops is at least this precise
_PROBES_PER_CELL = 2.75
_POOL_PER_CELL = 8
_ASSUMED_PROBES, _ASSUMED_INTERFERERS = 64, 32
_FAR2 = 1e8


class Plan(NamedTuple):
    net: Network  # with the measured density of any sites
    units: Units
    shape: Shape
    radio: Radio
    window: Window | None = None
    sites: Sites | None = None
    region: regions.Region | None = None


class _Study(NamedTuple):
    """A network on its way to a plan."""

    net: Network
    units: Units
    laws: Propagations
    layouts: list[str]
    sites: Sites | None
    region: regions.Region | None

    @property
    def density(self) -> np.ndarray:
        return np.asarray(self.net.tier.density_per_km2) * self.units.spacing_m**2 / M2_PER_KM2

    def has(self, layout: str) -> np.ndarray:
        return np.array(self.layouts) == layout


class _Needs(NamedTuple):
    cell: float  # the side of the area over which the sparsest tier competes: for users, or as an interferer
    serving_range: float


def _round_up(count: float, step: int = BLOCK) -> int:
    """Up to one of eight sizes an octave, so that similar networks share a compiled program."""
    step = max(step, 2 ** (int(math.log2(max(count, 1))) - 3))
    return max(math.ceil(count / step), 1) * step


def _room_for(mean: float, variance: float) -> int:
    return _round_up(mean + 5.5 * math.sqrt(variance) + 4)  # overflows less than once in a million drops


def _count_law(mean: float, least: int = 0) -> CountLaw:
    from scipy.special import pdtr

    return CountLaw(np.array(least, np.int32), threshold(pdtr(np.arange(least, _room_for(mean, mean) + 1), mean)))


def _study(net: Network, settings: Settings, sites: Sites | None) -> _Study:
    if not isinstance(net, Network) or is_traced(net):
        raise InputError("simulate needs one concrete Network: it sizes its arrays from it, so call it outside jit")
    net.check()
    net = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), net)
    listed = () if sites is None else regions.site_tiers(net, sites)
    net = net if sites is None else regions.with_site_density(net, sites)
    if settings.geometry == "assumed":
        _refuse_beyond_paper(net, sites)
    if "user_rate" in settings.metrics and not has_users(net):
        raise InputError("a user rate needs a density of users; set ue.density_per_km2, in the physical geometry")
    users, most = net.get("ue.density_per_km2"), MAX_USERS_PER_BS * net.tier.density_per_km2.sum()
    if has_users(net) and users > most:
        raise InputError(
            f"ue.density_per_km2 is {users:g}, and a simulation takes {MAX_USERS_PER_BS:,} users for each BS, "
            f"or {most:g} here; lower it, or set it to inf for the saturated network"
        )
    layouts = ["sites" if tier in listed else layout for tier, layout in enumerate(net.tier.layout)]
    scale = units(net)
    return _Study(net, scale, propagations(net, scale), layouts, sites, None)


def _refuse_beyond_paper(net: Network, sites: Sites | None) -> None:
    keys = [key for key in net.keys_beyond_paper() if not key.endswith(".noise_dbm")] + net.simulation_only_keys()
    if extras := keys if sites is None else [*keys, "sites"]:
        raise InputError(f"the assumed geometry is the paper's, without {', '.join(extras)}; use the physical one")


def _slow_decay(laws: Propagations) -> float:
    """More explicit interferers for low exponents, where the far field carries more."""
    endless = [law for (one, other), law in laws.items() if one <= other and law.cuts2[1] == math.inf]
    return 1 + 2 * max(0, 3.5 - min(law.exponent_at(_FAR2) for law in endless))


def _sparse_density(study: _Study) -> np.ndarray:
    """Each tier's density as a user in its widest gaps meets it."""
    density, listed, size = study.density, study.has("sites"), np.array(study.net.tier.cluster_size)
    sparse = density * np.where(study.has("cluster"), -np.expm1(-size) / size, 1)
    if study.region is not None:  # a Poisson layout's gaps are about 1.6 spacings wide at most
        sparse[listed] *= min(1, (1.6 * study.units.spacing_m / study.region.widest_gap_m) ** 2 / density[listed].sum())
    return sparse


def _uplink(study: _Study) -> Contest:
    tiers = [catchment(study.laws[tier, UE]) for tier in range(study.net.tiers)]
    return Contest(tiers, study.density, log_weight(study.net.weights_db("ul")))


def _needs(study: _Study, uplink: Contest, settings: Settings) -> _Needs:
    net, downlink = study.net, uplink._replace(log_weight=log_weight(study.net.weights_db("dl")))
    usual_loss = np.array([one.loss_at(1.0) for one in uplink.tiers]) + study.units.loss
    wanted = log_watts(net.tier.sensitivity_dbm) + net.ue.power_control * usual_loss
    quietness = -log_watts(net.tier.power_dbm), -np.minimum(wanted, log_watts(net.ue.max_power_dbm))
    areas = [
        Contest(uplink.tiers, _sparse_density(study), weight).areas_with(_RIVALS)
        for weight in (downlink.log_weight, uplink.log_weight, *quietness)
    ]
    error = min(settings.tolerance, _ERROR_OF_A_DROP / math.sqrt(settings.drops or 1), Settings.tolerance)
    range2 = max(contest.serving_range2(_BIAS_SHARE * error) for contest in (downlink, uplink))
    return _Needs(math.sqrt(_slow_decay(study.laws) * np.max(areas) / _RIVALS), math.sqrt(range2))


def _cut_into_windows(
    ground: regions.Region, sites: Sites, tier_of: np.ndarray, tiers: int, centres_m: np.ndarray, side_m: float
) -> tuple[list[Values | None], np.ndarray, np.ndarray]:
    """Each tier's sites in each tile's window, their number, and the share of each window outside the hull."""
    from scipy.spatial import KDTree

    listed: list[Values | None] = [None] * tiers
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


def _own_links(study: _Study, uplink: Contest) -> OwnLinks:
    tier, radius2 = study.net.tier, (np.array(study.net.tier.cluster_radius_m) / study.units.spacing_m) ** 2
    crowded = study.density + np.where(study.has("cluster"), np.array(tier.cluster_size) / (2 * math.pi * radius2), 0)
    return own_links(uplink._replace(density=crowded), uplink._replace(density=_sparse_density(study)))


def _physical(plan: Plan, study: _Study, uplink: Contest, needs: _Needs) -> Plan:
    net, spacing, density, sites, ground = study.net, study.units.spacing_m, study.density, study.sites, study.region
    tier_of = np.zeros(0, int) if sites is None else regions.site_tiers(net, sites)
    clustered, wraps = study.has("cluster"), all(layout in RANDOM_LAYOUTS for layout in study.layouts)
    scatter = np.where(clustered, net.tier.cluster_radius_m, net.tier.jitter_m) / spacing
    size = np.where(clustered, net.tier.cluster_size, 0.0)

    cells = math.sqrt(_RIVALS / math.pi) if wraps else _OPEN_REACH
    near = max(cells * needs.cell, 6 * float((scatter * clustered).max()))
    reach = max(near, needs.serving_range)
    zone = 2 * (reach if wraps else near)
    if ground is not None:
        centres_m, zone_m = regions.tiles(ground, zone * spacing)
        zone = zone_m / spacing
    # An open window adds room for the serving BS's own reach, and for the misshapen cells along the seam.
    side = zone if wraps else zone + 2 * (reach + 3 * needs.cell)
    mean = density * side**2
    _refuse_if_crowded(mean.sum())

    terrain, random_mean, fixed = None, mean[None, :], np.zeros((1, net.tiers))
    if sites is not None and ground is not None:
        listed, fixed, outside = _cut_into_windows(ground, sites, tier_of, net.tiers, centres_m, side * spacing)
        terrain = Terrain(
            (centres_m - ground.corner_m) / spacing, listed, fixed, ground.ground, ground.pixel_m / spacing
        )
        random_mean = mean * np.where(study.has("sites"), outside[:, None], 1)
    stations = float((fixed + random_mean).sum(1).max())
    _refuse_if_crowded(stations)
    spread = (1 + size) ** 1.3  # a cluster count's variance over its mean is 1 + size, and its tail is not normal

    def tier_shape(tier: int) -> TierShape:
        if study.layouts[tier] == "lattice":  # enough rows to cover the window's diagonal at any turn
            rows = math.ceil((1.7 * side + 12 * scatter[tier]) * math.sqrt(density[tier])) + 3
            _refuse_if_crowded(rows**2 / 10)
            return TierShape("lattice", rows**2)
        return TierShape(study.layouts[tier], _room_for(mean[tier], mean[tier] * spread[tier]))

    users: CountLaw | OwnLinks
    if loaded := has_users(net):
        mean_users = float(net.get("ue.density_per_km2")) * (side * spacing) ** 2 / M2_PER_KM2
        pool = _room_for(mean_users, mean_users)
        # As far below the mean as the room reaches above it, and a size that similar networks share.
        users = _count_law(mean_users, max(pool - _round_up(2 * (pool - mean_users) + 64, 256), 0))
    else:
        mean_users = pool = _round_up(_POOL_PER_CELL * stations, 16)
        users = _own_links(study, uplink)
    listed_m = {} if sites is None else {tier: sites.points_m[tier_of == tier] for tier in np.unique(tier_of)}
    window = Window(
        side=side,
        zone=zone,
        reach2=reach**2,
        counts=[_count_law(count) for count in mean / np.where(clustered, size, 1)],
        scatter=scatter,
        cluster_size=size,
        mean_users=float(mean_users),
        users=users,
        far=tuple(far_field(route, study.laws, plan.radio, reach**2, wraps, ground, listed_m) for route in ROUTES),
        terrain=terrain,
    )
    shape = dataclasses.replace(
        plan.shape,
        probes=_round_up(zone**2 * _PROBES_PER_CELL * (1 if wraps else 3), 16),
        capacity=_room_for(stations, (random_mean.max(0) * spread).sum()),
        repulsion=bool(net.channel.bs_bs.repulsion > 0),
        tiers=tuple(map(tier_shape, range(net.tiers))),
        pool=pool,
        loaded=loaded,
    )
    return plan._replace(shape=shape, window=window)


def _refuse_if_crowded(stations: float) -> None:
    if stations > MAX_STATIONS:
        raise InputError(
            f"a drop would hold {stations:,.0f} BSs, and the limit is {MAX_STATIONS:,}; lower the window setting, "
            "the ratio between the tiers' density_per_km2 or weights, the shadowing, or the precision asked"
        )


def _assumed(study: _Study, settings: Settings) -> Plan:
    """The plan without a window, from which a physical one starts too."""
    senders, rows = zip(*(duplexing.senders(study.net, route) for route in ROUTES), strict=True)
    constants = radio(study.net, study.units, study.laws, senders, settings)
    powers = constants.bs_power, constants.dl, constants.ul, np.exp(constants.log_ue_power)
    limit = np.finfo(settings.precision).max / 1e6
    if any(np.any((np.abs(leaf) > limit) & np.isfinite(leaf)) for leaf in jax.tree.leaves(powers)):
        raise InputError("this network's powers span more than float32 can hold; use precision float64")
    interferers = _round_up(_ASSUMED_INTERFERERS * _slow_decay(study.laws) * settings.window**2)
    if settings.geometry == "assumed":
        _refuse_if_crowded(interferers * study.net.tiers)
    sampled = settings.fading == "sampled"
    shape = Shape(settings.geometry, tuple(settings.metrics), sampled, rows, _ASSUMED_PROBES, interferers)
    return Plan(study.net, study.units, shape, constants, None, study.sites, study.region)


def plans(nets: Sequence[Network], settings: Settings, sites: Sites | None = None) -> Iterator[Plan]:
    """A plan for each network. They get windows of one size, so that one seed gives them common random numbers."""
    studies = [_study(net, settings, sites) for net in nets]
    if settings.geometry == "assumed":
        return (_assumed(study, settings) for study in studies)
    ground = None if sites is None else regions.region(sites)
    studies = [study._replace(region=ground) for study in studies]
    # A contest is large, and there may be thousands of networks, so only the last is kept.
    contest = functools.lru_cache(maxsize=1)(lambda index: _uplink(studies[index]))
    each = [_needs(study, contest(index), settings) for index, study in enumerate(studies)]
    needs = _Needs(*(np.max(each, axis=0) * settings.window).tolist())
    return (_physical(_assumed(study, settings), study, contest(index), needs) for index, study in enumerate(studies))


def reweighted(plan: Plan, dl_db: np.ndarray, ul_db: np.ndarray) -> Plan:
    """The plan with other association weights, in the same window and so with the same compiled program."""
    net, sides = plan.net.with_weights_db(dl_db, ul_db), {"dl": dl_db, "ul": ul_db}
    dl, ul = (plan.radio.side(side)._replace(log_weight=log_weight(sides[side])) for side in DIRECTIONS)
    plan = plan._replace(net=net, radio=plan.radio._replace(dl=dl, ul=ul))
    if plan.window is None or plan.shape.loaded:
        return plan
    layouts = [tier.layout for tier in plan.shape.tiers]
    study = _Study(net, plan.units, propagations(net, plan.units), layouts, plan.sites, plan.region)
    return plan._replace(window=plan.window._replace(users=_own_links(study, _uplink(study))))

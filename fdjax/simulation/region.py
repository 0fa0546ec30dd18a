"""The ground that a site list describes: its hull, the interior where users are probed, and tiles over that."""

from typing import Any, NamedTuple

import numpy as np

from fdjax.errors import InputError, check_choice
from fdjax.model.network import Network
from fdjax.model.sites import Sites

MIN_SITES, MAX_SITES = 10, 50_000
INSET_SPACINGS = 1.0  # users are probed at least this far inside the hull,
REACH_SPACINGS = 2.5  # and at most this far from a site: the rest is water, forest or missing data
_PIXELS_PER_SPACING, _MAX_PIXELS = 6, 2048
OUTSIDE, RIM, INTERIOR = 0, 1, 2


def site_tiers(net: Network, sites: Sites) -> np.ndarray:
    """The index of each site's tier."""
    if not isinstance(sites, Sites):
        raise InputError(f"sites must come from fdjax.load_sites or fdjax.Sites, not be a {type(sites).__name__}")
    if len(sites) > MAX_SITES:
        raise InputError(
            f"{len(sites):,} sites are too many for one simulation (the limit is {MAX_SITES:,}); "
            "keep one city or operator with --centre and --radius-km, or --where"
        )
    if len(sites) < MIN_SITES or sites.hull is None:
        raise InputError(f"a simulation needs at least {MIN_SITES} sites that are not on one line; widen the filter")
    if sites.tier is None:
        return np.zeros(len(sites), int)
    labels, inverse = np.unique(sites.tier, return_inverse=True)
    names = {name.casefold(): index for index, name in enumerate(net.tier.name)}
    for label in labels.tolist():
        check_choice("scenario tier (map the file's values with --tier VALUE=NAME):", label.casefold(), names)
    return np.array([names[label.casefold()] for label in labels])[inverse]


def with_site_density(net: Network, sites: Sites) -> Network:
    """The network with each tier that has sites at its measured density: their number over the hull's area."""
    counts = np.bincount(site_tiers(net, sites), minlength=net.tiers)
    return net.set({"tier.density_per_km2": np.where(counts, counts / sites.area_km2, net.tier.density_per_km2)})


class Region(NamedTuple):
    """A raster of `OUTSIDE`, `RIM` and `INTERIOR`, indexed [x, y]. Lengths are in metres."""

    ground: np.ndarray
    corner_m: np.ndarray
    pixel_m: float
    widest_gap_m: float  # the farthest that a probed user is from a site

    @property
    def interior_km2(self) -> float:
        return float((self.ground == INTERIOR).sum() * self.pixel_m**2 / 1e6)

    def pixel_of(self, points_m: np.ndarray) -> tuple[np.ndarray, ...]:
        index = np.floor((points_m - self.corner_m) / self.pixel_m).astype(int)
        return tuple(np.moveaxis(np.clip(index, 0, np.array(self.ground.shape) - 1), -1, 0))

    def centres_m(self, chosen: np.ndarray) -> np.ndarray:
        return self.corner_m + (np.argwhere(chosen) + 0.5) * self.pixel_m


def region(sites: Sites) -> Region:
    from scipy.spatial import KDTree

    assert sites.hull is not None
    spacing = np.sqrt(sites.area_km2 / len(sites)) * 1e3
    corner, size = sites.points_m.min(0) - 3 * spacing, np.ptp(sites.points_m, axis=0) + 6 * spacing
    pixel = max(spacing / _PIXELS_PER_SPACING, size.max() / _MAX_PIXELS)
    x, y = (
        start + (np.arange(int(length / pixel) + 1) + 0.5) * pixel for start, length in zip(corner, size, strict=True)
    )
    depth = np.full((len(x), len(y)), np.inf)
    for normal_x, normal_y, offset in sites.hull.equations:
        np.minimum(depth, -(normal_x * x + offset)[:, None] - (normal_y * y)[None, :], out=depth)
    result = Region(np.where(depth > 0, RIM, OUTSIDE).astype(np.int8), corner, float(pixel), 0.0)

    deep = depth > INSET_SPACINGS * spacing
    gap = KDTree(sites.points_m).query(result.centres_m(deep), workers=-1)[0]
    near = gap < REACH_SPACINGS * spacing
    if not near.any():
        raise InputError("the sites enclose no interior one spacing away from their edge; use a wider area")
    result.ground[deep] = np.where(near, INTERIOR, RIM)
    return result._replace(widest_gap_m=float(gap[near].max()))


def tiles(ground: Region, largest_m: float) -> tuple[np.ndarray, float]:
    """The centres and the side of equal squares that cover the interior."""
    inside = ground.centres_m(ground.ground == INTERIOR)
    low, size = inside.min(0) - ground.pixel_m / 2, np.ptp(inside, axis=0) + ground.pixel_m
    side = float((size / np.ceil(size / largest_m)).max())
    touched = np.zeros(np.ceil(size / side).astype(int) + 1, bool)
    for corner in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
        touched[tuple(((inside + 0.499 * ground.pixel_m * np.array(corner) - low) // side).astype(int).T)] = True
    return low + (np.argwhere(touched) + 0.5) * side, side


def excess_field(ground: Region, points_m: np.ndarray, gain: Any) -> np.ndarray:
    """Σ gain(distance²) over these sites, minus what it would be were they spread evenly over the hull."""
    from scipy.signal import fftconvolve

    inside = ground.ground != OUTSIDE
    excess = inside * (-len(points_m) / inside.sum())
    np.add.at(excess, ground.pixel_of(points_m), 1.0)
    x, y = (np.arange(1 - length, length) * ground.pixel_m for length in inside.shape)
    return fftconvolve(excess, gain(x[:, None] ** 2 + y[None, :] ** 2), mode="same")

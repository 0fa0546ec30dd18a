"""Where the searches start, as angles whose sines fill a cube. No start knows anything of the network."""

import itertools

import numpy as np

from fdjax.numerics.ranges import whole_number

_FACE_ANGLE = 1.1  # 0.89 of the way to the bound, where the slope has not yet vanished
_INSIDE = 4  # starts that are never given up to faces
_MOST_BY_DEFAULT = 72
_CORNER_BITS = 30  # beyond this many variables, the corners' signs repeat


def _random(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))


def _faces(tiers: int) -> np.ndarray:
    """Each way to empty some tiers (+1) and keep the others (−1), those that keep fewest first."""
    signs = np.array(list(itertools.product((1.0, -1.0), repeat=tiers)))[1:-1]
    return signs[np.argsort(-signs.sum(1), kind="stable")]


def starting_angles(tiers: int, starts: int | None, seed: int) -> np.ndarray:
    """A row of DL and then UL angles for each start.

    Every face of the UL simplex can hold a local optimum of its own, which random starts often miss. So each face gets
    a start, as far as the count allows. The others are random, from near equal weights out to the faces. The DL
    weights start within about 15 dB of each other, as lopsided ones would only slow the climb.
    """
    count = min(2**tiers + 6, _MOST_BY_DEFAULT) if starts is None else whole_number("starts", starts, 1, 4096)
    faces = _faces(tiers)[: max(count - _INSIDE, 0)]
    noise = _random(seed).uniform(-1, 1, (count, 2, tiers))
    spread = np.linspace(0.2, 1.3, count - len(faces))[:, None]
    dl = noise[:, 0] * np.concatenate([np.minimum(spread, 0.5), np.full((len(faces), 1), 0.3)])
    ul = np.concatenate([noise[: len(spread), 1] * spread, _FACE_ANGLE * faces + 0.1 * noise[len(spread) :, 1]])
    return np.hstack([dl, ul])


def starting_box(size: int, count: int, seed: int) -> np.ndarray:
    """Up to half of the starts near different corners of a cube, and the others a Latin hypercube."""
    from scipy.stats import qmc  # takes a second to import, which only a design should pay

    random, corners, bits = _random(seed), min(2**size, count // 2), min(size, _CORNER_BITS)
    chosen = random.choice(2**bits, corners, replace=False)
    signs = 2.0 * ((chosen[:, None] >> (np.arange(size) % bits)) & 1) - 1
    latin = qmc.LatinHypercube(size, scramble=False, rng=random).random(count - corners)
    return np.concatenate([np.arcsin(2 * latin - 1), _FACE_ANGLE * signs])

"""Speed baseline: the published validation protocol, as a NumPy/SciPy user would write it.

One drop is a 20 x 20 km square of Poisson BSs, a dense pool of UEs associated with k-d trees,
one active UE per cell, and one typical UE at the origin with sampled Rayleigh fading.
The scenario is `tests/reference/paper.toml` with `repulsion = 0`.

Prints the seconds per drop and, from the variance of the coverage indicator, the seconds this
protocol needs to bring the DL coverage at 0 dB to a standard error of 0.001.
"""

import sys
import time

import numpy as np
from scipy.spatial import cKDTree

SIDE_M = 20e3
DENSITY = np.array([5e-6, 20e-6])
POWER_W = 10 ** (np.array([37.0, 33.0]) / 10 - 3)
UES_PER_BS = 20
NOISE_W = 10**-13.4
SI_GAIN = 1e-7


def ue_power(distance):
    return np.minimum(1e-7 * distance**3.6, 10**-0.7)


def dl_sinr(rng):
    counts = rng.poisson(DENSITY * SIDE_M**2)
    bs = (rng.random((counts.sum(), 2)) - 0.5) * SIDE_M
    bs_power = np.repeat(POWER_W, counts)
    pool = (rng.random((UES_PER_BS * len(bs), 2)) - 0.5) * SIDE_M
    pool[0] = 0.0
    link, cell = cKDTree(bs).query(pool, workers=-1)
    _, first = np.unique(cell, return_index=True)
    others = first[first != 0]

    mean_rx = bs_power * np.hypot(*bs.T) ** -4.0
    rx = mean_rx * rng.exponential(size=len(bs))
    signal = rx[mean_rx.argmax()]
    gap = np.hypot(*pool[others].T)
    from_ues = ue_power(link[others]) * (gap > 1) * gap**-4.0 * rng.exponential(size=len(others))
    self_interference = ue_power(link[0]) * SI_GAIN * rng.exponential()
    return signal / (rx.sum() - signal + from_ues.sum() + self_interference + NOISE_W)


if __name__ == "__main__":
    drops = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    rng = np.random.default_rng(0)
    start = time.perf_counter()
    covered = np.array([dl_sinr(rng) > 1 for _ in range(drops)])
    per_drop = (time.perf_counter() - start) / drops
    print(f"coverage {covered.mean():.3f} from {drops} drops, {per_drop:.4f} s per drop")
    print(f"seconds to a standard error of 0.001: {per_drop * covered.var() / 1e-6:.0f}")

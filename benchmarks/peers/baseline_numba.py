"""Speed peer: a tuned, threaded Numba simulation of `tests/reference/paper.toml` with `repulsion = 0`.

It uses a good estimator (small torus, many probe users a drop, fading averaged in closed form,
far field by its mean) with the scenario's constants compiled in. Lengths are in units of the mean
BS spacing. Prints the four coverages at 0 dB and the warm seconds needed to bring the least
precise of them to a standard error of 0.001.
"""

import sys
import time

import numba
import numpy as np
from scipy.integrate import quad

f32 = np.float32
STATIONS, POOL, PROBES = 128, 24 * 128, 384
SIDE = f32(STATIONS**0.5)
METRES = 200.0
MACRO_W, SMALL_W = 10**0.7, 10**0.3
NOISE, SI_GAIN = 10**-13.4 * METRES**4, 1e-7 * METRES**4
BS_BS_GAIN = 1e-3 * METRES**0.3
BS_CUT2, UE_CUT2 = f32((40 / METRES) ** 2), f32((1 / METRES) ** 2)


def beyond_the_torus(exponent):
    ring = quad(lambda angle: (SIDE / 2 / np.cos(angle)) ** (2 - exponent), 0, np.pi / 4)[0]
    return 8 * ring / (exponent - 2)


FAR, FAR_BS_BS = beyond_the_torus(4.0), beyond_the_torus(3.7) * BS_BS_GAIN
MEAN_BS_W = 0.2 * MACRO_W + 0.8 * SMALL_W
kernel = numba.njit(fastmath=True, error_model="numpy", inline="always")


def resize(stations, pool, probes):
    """Change the size of a drop. This has an effect only before the first run, which compiles the constants in."""
    global STATIONS, POOL, PROBES, SIDE, FAR, FAR_BS_BS
    STATIONS, POOL, PROBES, SIDE = stations, pool, probes, f32(stations**0.5)
    FAR, FAR_BS_BS = beyond_the_torus(4.0), beyond_the_torus(3.7) * BS_BS_GAIN


@kernel
def gap2(x, y, u, v):
    dx, dy = abs(x - u), abs(y - v)
    dx, dy = min(dx, SIDE - dx), min(dy, SIDE - dy)
    return dx * dx + dy * dy


@kernel
def ue_power(r2):
    return min(1e-7 * (r2 * METRES**2) ** 1.8, 10**-0.7)


@kernel
def associate(x, y, bx, by, weight):
    best, cell = np.full(len(x), f32(1e30)), np.zeros(len(x), np.int32)
    for b in range(len(bx)):
        u, v, w, index = bx[b], by[b], weight[b], np.int32(b)
        for i in range(len(x)):
            score = gap2(x[i], y[i], u, v) * w
            cell[i] = index if score < best[i] else cell[i]
            best[i] = min(score, best[i])
    return cell, best


@kernel
def points(n):
    return (np.random.random(n) * SIDE).astype(f32), (np.random.random(n) * SIDE).astype(f32)


@numba.njit(fastmath=True, error_model="numpy")
def drop(seed):
    np.random.seed(seed)
    n = np.random.poisson(STATIONS)
    (bx, by), (px, py), (qx, qy) = points(n), points(POOL), points(PROBES)
    power = np.where(np.random.random(n) < 0.2, MACRO_W, SMALL_W).astype(f32)
    ones = np.ones(n, f32)
    cell, link2 = associate(px, py, bx, by, ones)
    ux, uy, tx = bx.copy(), by.copy(), np.zeros(n, f32)
    for i in range(POOL):
        if tx[cell[i]] == 0:
            ux[cell[i]], uy[cell[i]], tx[cell[i]] = px[i], py[i], ue_power(link2[i])

    dl, weighted2 = associate(qx, qy, bx, by, ones / np.sqrt(power))
    ul, ul2 = associate(qx, qy, bx, by, ones)
    own = np.array([ue_power(r2) for r2 in ul2])
    s_dl, s_ul = weighted2 * weighted2, (ul2 * ul2 / own).astype(f32)
    dl_bs, dl_ue = np.ones(PROBES, f32), np.ones(PROBES, f32)
    ul_bs, ul_ue = np.ones(PROBES, f32), np.ones(PROBES, f32)
    from_bs, from_ue = np.zeros((n, n), f32), np.zeros((n, n), f32)
    for b in range(n):
        for a in range(b):
            r2 = gap2(bx[a], by[a], bx[b], by[b])
            gain = f32(BS_BS_GAIN) * r2 ** f32(-1.85) if r2 > BS_CUT2 else f32(0)
            from_bs[a, b], from_bs[b, a] = gain * power[b], gain * power[a]
        for a in range(n):
            r2 = gap2(bx[b], by[b], ux[a], uy[a])
            from_ue[b, a] = tx[a] / (r2 * r2)
        from_ue[b, b] = 0
        x, y, u, v, p, t = bx[b], by[b], ux[b], uy[b], power[b], tx[b]
        for i in range(PROBES):
            r2, e2 = gap2(qx[i], qy[i], x, y), gap2(qx[i], qy[i], u, v)
            dl_bs[i] *= f32(1) + (s_dl[i] * p / (r2 * r2) if dl[i] != b else f32(0))
            dl_ue[i] *= f32(1) + (s_dl[i] * t / (e2 * e2) if ul[i] != b and e2 > UE_CUT2 else f32(0))

    total, mean_tx = np.zeros(4), tx.mean()
    for i in range(PROBES):
        k, s, one, two = ul[i], s_ul[i], f32(1), f32(1)
        for a in range(n):
            one *= f32(1) + s * from_bs[k, a]
            two *= f32(1) + s * from_ue[k, a]
        ul_bs[i], ul_ue[i] = one, two
        hd_dl = np.exp(-s_dl[i] * (NOISE + FAR * MEAN_BS_W)) / dl_bs[i]
        hd_ul = np.exp(-s * (NOISE + FAR * mean_tx)) / ul_ue[i]
        total[0] += hd_dl
        total[1] += hd_ul
        total[2] += hd_dl * np.exp(-s_dl[i] * FAR * mean_tx) / dl_ue[i] / (1 + s_dl[i] * own[i] * SI_GAIN)
        total[3] += hd_ul * np.exp(-s * FAR_BS_BS * MEAN_BS_W) / ul_bs[i] / (1 + s * power[k] * SI_GAIN)
    return total / PROBES


@numba.njit(parallel=True)
def run(drops):
    out = np.empty((drops, 4))
    for seed in numba.prange(drops):
        out[seed] = drop(seed)
    return out


if __name__ == "__main__":
    drops = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    run(2)
    start = time.perf_counter()
    coverage = run(drops)
    seconds = time.perf_counter() - start
    error = coverage.std(0, ddof=1) / drops**0.5
    for name, mean, se in zip(("hd_dl", "hd_ul", "fd_dl", "fd_ul"), coverage.mean(0), error, strict=True):
        print(f"{name} {mean:.4f} +- {se:.4f}")
    print(f"seconds to a standard error of 0.001: {seconds * (error.max() / 1e-3) ** 2:.3f}")

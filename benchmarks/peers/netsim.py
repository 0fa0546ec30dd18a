"""Speed peer: the physical network in plain NumPy, as it made the reference values. Every link and fade is drawn."""

import numpy as np

from benchmarks.peers.netsim_laws import lin

F = np.float32
MODES = ("hd", "fd", "three_node", "dynamic", "subband")


def drop(n, rng, side, probes=1500, pool=40):
    K, reach = n.K, side / 2
    tier = np.repeat(np.arange(K), rng.poisson(n.lam * side**2))
    B, place = len(tier), lambda count: rng.random((count, 2), F) * F(side)
    bs, ue = place(B), place(pool * B if np.isinf(n.users) else rng.poisson(n.users * side**2))

    def apart(a, b):
        dx, dy = (np.abs(a[:, None, i] - b[None, :, i]) for i in (0, 1))
        return np.maximum(np.sqrt(np.minimum(dx, side - dx) ** 2 + np.minimum(dy, side - dy) ** 2), F(1e-3))

    def loss(a, b, r):
        p, los, nlos, heard = n.law(a, b, r)
        clear = rng.random(r.shape, F) < p
        value = np.where(clear, los[0], nlos[0])
        if los[1] or nlos[1]:
            value = value + np.where(clear, F(los[1]), F(nlos[1])) * rng.standard_normal(r.shape, F)
        return np.where(heard & (r < reach), value, F(400))

    def far(a, b):  # the mean gain from one node per m² beyond reach
        r = reach * np.exp((np.arange(4000) + 0.5) * 0.005)
        p, los, nlos, heard = n.law(a, b, r)
        mean = sum(w * lin(-x) * np.exp((s * np.log(10) / 10) ** 2 / 2) for w, (x, s) in ((p, los), (1 - p, nlos)))
        lobes = np.prod([n.main[i] + (1 - n.main[i]) * n.side[i] for i in (a, b) if i < K])
        return (2 * np.pi * r * r * 0.005 * heard * mean).sum() * lobes

    L = np.concatenate(
        [
            np.concatenate([loss(k, K, apart(part, bs[tier == k])) for k in range(K)], 1)
            for part in np.array_split(ue, max(len(ue) // 500, 1))
        ]
    )
    dl, ul = (np.argmin(L + w[tier].astype(F), 1) for w in (n.D, n.U))
    n_dl, n_ul, everyone = np.bincount(dl, minlength=B), np.bincount(ul, minlength=B), np.arange(len(ue))
    if np.isinf(n.users):
        n_dl += 1  # every BS sends
    first, second = np.full(B, len(ue)), np.full(B, len(ue))
    np.minimum.at(first, ul, everyone)
    later = everyone[first[ul] != everyone]
    np.minimum.at(second, ul[later], later)
    me = everyone[-probes:]
    row, j, k = np.arange(len(me)), dl[me], ul[me]
    active = np.minimum(first, len(ue) - 1)
    other = np.where(first[k] == me, second[k], first[k])  # the UL cell's user when the typical one is not sending
    has_other, other = other < len(ue), np.minimum(other, len(ue) - 1)

    def fade():
        return rng.standard_exponential((len(me), B), F)

    def lobe(t):
        return np.where(rng.random((len(me), B), F) < n.main[t], 1.0, n.side[t])

    bb = np.block([[loss(a, b, apart(bs[tier == a], bs[tier == b])) for b in range(K)] for a in range(K)])
    bb = np.triu(bb) + np.triu(bb, 1).T
    gap = apart(bs, bs)
    bb = lin(-bb) * (rng.random((B, B)) < np.concatenate([n.present(i, gap[:, tier == i]) for i in range(K)], 1))
    g_bs_ue, g_bs_bs = lin(-L[me]) * fade() * lobe(tier), bb[k] * fade() * lobe(tier) * lobe(tier[k][:, None])
    g_ue_ue = lin(-loss(K, K, apart(ue[me], ue[active]))) * fade()
    g_ue_bs = lin(-L[active][:, k].T) * fade() * lobe(tier[k][:, None])
    g_bs_ue[row, j] = g_bs_bs[row, k] = g_ue_ue[row, k] = g_ue_bs[row, k] = 0
    offset = np.abs(ue[me] - ue[other])
    mate = np.maximum(np.hypot(*np.minimum(offset, side - offset).T), F(1e-3))
    g_mate = has_other * lin(-loss(K, K, mate)) * rng.exponential(size=len(me))
    to_ue, to_bs = (np.array([[far(a, b) for b in range(K + 1)] for a in range(K + 1)])[i] for i in (K, tier[k]))

    out = {
        f"association.{name}.{i}": np.mean(tier[cell] == i) for name, cell in (("dl", dl), ("ul", ul)) for i in range(K)
    }
    if np.isfinite(n.users):
        out |= {
            f"active_share.{name}.{i}": np.mean(count[tier == i] > 0)
            for name, count in (("dl", n_dl), ("ul", n_ul))
            for i in range(K)
        }
    rates = {}
    for mode in MODES:
        u = n.band if mode == "subband" else 1.0
        v, cross = (1 - u if mode == "subband" else 1.0), mode != "hd"
        sends = hears = np.ones(B, bool)
        t = r = np.ones(K)
        if mode == "dynamic":
            both, down = rng.random(B) < n.f[tier], rng.random(B) < n.q
            sends, hears, t, r = both | down, both | ~down, n.f + (1 - n.f) * n.q, n.f + (1 - n.f) * (1 - n.q)

        def also(share, cell, mode=mode):
            return rng.random(len(me)) < (n.f / share)[tier[cell]] if mode == "dynamic" else True

        P, Q = n.P[tier] * v * (n_dl > 0) * sends, n.ue_power(tier, L[active, np.arange(B)], u) * (n_ul > 0) * hears
        mine = n.ue_power(tier[k], L[me, k], u)
        per_tier = np.bincount(tier, P, K) / side**2
        # The serving BS is known to send, so its cell has an UL user only if it is full duplex.
        serving_hears, Qj = also(t, j), n.ue_power(tier[j], L[active[j], j], u) * (n_ul[j] > 0)
        from_ue = g_ue_ue @ Q + g_ue_ue[row, j] * (Qj * serving_hears - Q[j]) + Q.sum() / side**2 * to_ue[K]
        if mode == "fd":
            from_ue += mine * n.su * rng.exponential(size=len(me))
        else:
            from_ue += g_mate * n.ue_power(tier[k], L[other, k], u) * np.where(j == k, serving_hears, hears[k])
        from_bs = g_bs_bs @ P + to_bs[:, :K] @ per_tier
        self_bs = (n.P * n.sb)[tier[k]] * v * (n_dl[k] > 0) * also(r, k) * rng.exponential(size=len(me))
        iso = (n.ue_iso, n.bs_iso) if mode == "subband" else (1, 1)
        down_ratio = (g_bs_ue @ P + to_ue[:K] @ per_tier + n.noise * v + cross * from_ue / iso[0]) / (
            n.P[tier[j]] * v * lin(-L[me, j])
        )
        up_ratio = (
            g_ue_bs @ Q
            + Q.sum() / side**2 * to_bs[:, K]
            + n.bs_noise[tier[k]] * u
            + cross * (from_bs / iso[1] + self_bs)
        ) / (mine * lin(-L[me, k]))
        shares = {"hd": (n.q, 1 - n.q), "dynamic": (t[tier[j]], r[tier[k]])}.get(mode, (v, u))
        for name, ratio, tau, share, load in (
            ("dl", down_ratio, n.tdl, shares[0], n_dl[j]),
            ("ul", up_ratio, n.tul, shares[1], n_ul[k]),
        ):
            out[f"coverage.{mode}_{name}"] = np.exp(-tau * ratio).mean()
            rates[f"{mode}_{name}"] = (
                n.ch.get("bandwidth_mhz", 10) * share / load * np.log2(1 + rng.exponential(size=len(me)) / ratio)
            )
    return out, rates

"""The laws of the NumPy peer, and a scenario as arrays. Distances are on the ground, in metres."""

import numpy as np


def lin(db):
    return 10.0 ** (np.asarray(db, float) / 10)


lg = np.log10


def _near(r, scale):
    return np.minimum(18 / r, 1) * (1 - np.exp(-r / scale)) + np.exp(-r / scale)


def _pico(r):
    return 0.5 - np.minimum(0.5, 5 * np.exp(-156 / r)) + np.minimum(0.5, 5 * np.exp(-r / 30))


def states(t, r, high, low, ghz):
    """P(LOS), then (loss in dB, shadowing in dB) for LOS and for NLOS."""
    d = np.sqrt(r * r + np.float32((high - low) ** 2))
    m, km, model = lg(d), lg(d) - 3, t.get("model", "power-law")
    if model == "power-law":
        far = (t["loss_db"] + 10 * t["exponent"] * m, t.get("shadowing_db", 0.0))
        if "los_distance_m" not in t:
            return 0 * r, far, far
        return (
            np.exp(-r / t["los_distance_m"]),
            (t["los_loss_db"] + 10 * t["los_exponent"] * m, t.get("los_shadowing_db", 0.0)),
            far,
        )
    f, b = float(lg(ghz)), 4 * (high - 1) * (low - 1) * ghz / 0.3
    knee = float(lg(b * b + (high - low) ** 2))
    if model == "tr38901-uma":
        los = 28 + 20 * f + np.where(r <= b, 22 * m, 40 * m - 9 * knee)
        p, nlos, sigma = _near(r, 63), np.maximum(los, 13.54 + 39.08 * m + 20 * f - 0.6 * (low - 1.5)), (4, 6)
    elif model == "tr38901-umi":
        los = 32.4 + 20 * f + np.where(r <= b, 21 * m, 40 * m - 9.5 * knee)
        p, nlos, sigma = _near(r, 36), np.maximum(los, 22.4 + 35.3 * m + 21.3 * f - 0.3 * (low - 1.5)), (4, 7.82)
    else:
        p, los, nlos, sigma = {
            "macro-ue": lambda: (_near(r, 63), 103.4 + 24.2 * km, 131.1 + 42.8 * km, (8, 8)),
            "pico-ue": lambda: (_pico(r), 103.8 + 20.9 * km, 145.4 + 37.5 * km, (10, 10)),
            "macro-macro": lambda: (1 + 0 * r, 98.45 + 20 * km, 98.45 + 20 * km, (0, 0)),
            "macro-pico": lambda: (_near(r, 72), 100.7 + 23.5 * km, 125.2 + 36.3 * km, (6, 6)),
            "pico-pico": lambda: (
                _pico(r),
                np.where(d < 2000 / 3, 98.4 + 20 * km, 101.9 + 40 * km),
                169.36 + 40 * km,
                (6, 6),
            ),
            "ue-ue": lambda: (1.0 * (r <= 50), 98.45 + 20 * km, 175.78 + 40 * km, (12, 12)),
        }[model.removeprefix("tr36828-")]()
    sigma = (t["shadowing_db"],) * 2 if "shadowing_db" in t else sigma
    extra = t.get("extra_loss_db", 0.0)
    return p, (los + extra, sigma[0]), (nlos + extra, sigma[1])


class Net:
    """Tiers are 0..K-1, and K stands for the UE."""

    def __init__(self, s):
        self.s, self.ch, ue, duplex = s, s["channel"], s["ue"], s.get("duplex", {})

        def col(key, default=None):
            return np.array([t.get(key, default) for t in s["tier"]], float)

        self.K, self.names = len(s["tier"]), [t["name"] for t in s["tier"]] + ["ue"]
        self.lam, self.users = col("density_per_km2") * 1e-6, ue.get("density_per_km2", np.inf) * 1e-6
        self.P, self.rho, self.sb = lin(col("power_dbm") - 30), lin(col("sensitivity_dbm") - 30), lin(-col("sic_db"))
        self.pmax, self.eps, self.su = lin(ue["max_power_dbm"] - 30), ue["power_control"], lin(-ue["sic_db"])
        self.height = [*col("height_m", 0).tolist(), ue.get("height_m", 0.0)]
        self.noise, self.bs_noise = lin(self.ch["noise_dbm"] - 30), lin(col("noise_dbm", self.ch["noise_dbm"]) - 30)
        self.gain, self.main = col("beam_gain_db", 0), col("beamwidth_deg", 360) / 360
        self.side = lin(col("side_lobe_gain_db", 0) - self.gain)
        self.tdl, self.tul = (lin(s["target"][k]) for k in ("dl_sinr_db", "ul_sinr_db"))
        rules = {"max-power": 1 / self.P, "min-distance": np.ones(self.K)}
        self.D, self.U = (
            10 * lg(rules[w] if isinstance(w, str) else np.array(w, float))
            for w in (s["association"]["dl"], s["association"]["ul"])
        )
        self.f, self.q = col("full_duplex_share", 0), duplex.get("dl_time_share", 0.5)
        self.band = duplex.get("ul_band_share", 0.2)
        self.bs_iso, self.ue_iso = lin(duplex.get("bs_isolation_db", 45)), lin(duplex.get("ue_isolation_db", 30))

    def table(self, a, b):
        kind = ("bs_bs", "bs_ue", "ue_ue")[(a == self.K) + (b == self.K)]
        links, x, y = self.s.get("link", {}), self.names[a], self.names[b]
        own = links.get(x, {}).get(y) or links.get(y, {}).get(x) or {}
        cuts = {k: v for k, v in self.ch[kind].items() if k.endswith("n_distance_m") or k == "max_distance_m"}
        return (cuts if "model" in own else self.ch[kind]) | own

    def law(self, a, b, r):
        """As `states`, with each BS end's main-lobe gain taken off, and a mask of the links that carry anything."""
        t, (low, high) = self.table(a, b), sorted((self.height[a], self.height[b]))
        p, los, nlos = states(t, r, high, low, self.ch.get("carrier_ghz", 3.5))
        gain = float(sum(self.gain[i] for i in (a, b) if i < self.K))
        serves = (a == self.K) != (b == self.K)
        heard = serves | ((r > t["min_distance_m"]) & (r <= t.get("max_distance_m", np.inf)))
        return p, (los[0] - gain, los[1]), (nlos[0] - gain, nlos[1]), heard

    def ue_power(self, k, loss_db, band=1.0):
        return np.minimum(self.rho[k] * band * lin(self.eps * loss_db), self.pmax)

    def present(self, i, r):
        beta = self.ch["bs_bs"].get("repulsion", 1.0)
        return -np.expm1(-np.pi * self.lam[i] / beta * r * r) if beta else np.ones_like(r)

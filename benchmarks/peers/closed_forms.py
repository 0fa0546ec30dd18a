"""Theorem 1 in NumPy and SciPy: fdjax's formulas and quadrature, vectorised over any leading axes."""

import numpy as np
from scipy.special import exp1, gamma, gammainc, gammaincc

NODES, WEIGHTS = np.polynomial.legendre.leggauss(28)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def upper(a, x):
    """Γ(a, x) for a > −1, by one step of the recurrence where SciPy has no negative order."""
    if np.all(a > 0):
        return gamma(a) * gammaincc(a, x)
    b = np.where(a > 0, a, a + 1)
    positive = gamma(b) * gammaincc(b, x)
    value = np.where(a > 0, positive, (positive - x**a * np.exp(-x)) / np.where(a == 0, 1, a))
    return np.where(a == 0, exp1(x), value) if np.any(a == 0) else value


def utility(net, dl_db, ul_db):
    def column(value):
        return np.asarray(value)[..., None]

    def linear(db):
        return np.exp(db * (np.log(10) / 10))

    def total(values):
        return values.sum(-1, keepdims=True)

    link = net.channel.bs_ue
    p, loss, epsilon = column(link.exponent) / 2, linear(column(link.loss_db)), column(net.ue.power_control)
    q, cap, noise = epsilon * p, linear(column(net.ue.max_power_dbm) - 30), linear(column(net.channel.noise_dbm) - 30)
    crowd, power = np.pi * net.tier.density_per_km2 / 1e6, linear(net.tier.power_dbm - 30)
    dl_pull, ul_pull = crowd * linear(-dl_db / p), crowd * linear(-ul_db / p)
    a, b = dl_pull / total(dl_pull), ul_pull / total(ul_pull)
    dl_rate, ul_rate = crowd / a, crowd / b
    unit = linear(net.tier.sensitivity_dbm - 30) * loss**epsilon * ul_rate**-q
    knee = (cap / unit) ** (1 / q)

    def clipped(order, shift, x):
        return gamma(order + shift) * gammainc(order + shift, x) + x**shift * gamma(order) * gammaincc(order, x)

    def beyond_hole(law, rate):
        half, cut2 = column(law.exponent) / 2, column(law.min_distance_m) ** 2
        inner = -np.expm1(-rate * cut2) * cut2 ** (1 - half) + rate ** (half - 1) * upper(2 - half, rate * cut2)
        return inner / ((half - 1) * linear(column(law.loss_db)))

    tau_dl, tau_ul = linear(column(net.target.dl_sinr_db)), linear(column(net.target.ul_sinr_db))
    per_watt = tau_dl * loss / (power * dl_rate**p)
    level = power * linear(dl_db)
    ue_at_ue = total(crowd * unit * clipped(1.0, q, knee) * beyond_hole(net.channel.ue_ue, ul_rate))
    dl = total(a * (tau_dl * total(a * level) / (level * (p - 1)) + gamma(1 + p) * per_watt * (ue_at_ue + noise)))

    low = ul_rate * column(link.min_distance_m) ** 2
    high = np.maximum(knee, low)
    near = unit * (upper(2 - p + q, low) - upper(2 - p + q, high)) + cap * upper(2 - p, high)
    bs_at_bs = total(crowd * power * beyond_hole(net.channel.bs_bs, crowd / column(net.channel.bs_bs.repulsion)))
    heard = (
        total(crowd * near) / (ul_rate * (p - 1))
        + (bs_at_bs + power * linear(-net.tier.sic_db) + noise) * loss / ul_rate**p
    )
    ul = total(b * tau_ul * clipped(1 + p, -q, knee) / unit * heard)

    order = np.argsort(b / a, axis=-1)
    a, b, per_watt, unit, knee = (np.take_along_axis(part, order, -1) for part in (a, b, per_watt, unit, knee))
    ratio, slope, intercept = b / a, a.cumsum(-1), b[..., ::-1].cumsum(-1)[..., ::-1] - b
    z = slope * ratio + intercept
    own = total(per_watt * b * unit * ratio**p * z ** -(p + q + 1) * clipped(p + 1, q, knee * z))
    gap, k = np.triu_indices(a.shape[-1], 1)
    ends = np.log(ratio[..., gap]), np.log(ratio[..., gap + 1])
    centre = np.clip(np.log((p + 1) * intercept[..., gap] / slope[..., gap]), *ends)
    start, stop = (column(np.arcsinh((end - centre) / 2)) for end in ends)
    growth = np.exp(start + (stop - start) * NODES)
    log_s, p, q = column(centre) + growth - 1 / growth, column(p), column(q)
    z = column(slope[..., gap]) * np.exp(log_s) + column(intercept[..., gap])
    integrand = np.exp((p + 1) * log_s - (p + q + 2) * np.log(z)) * clipped(p + 2, q, column(knee[..., k]) * z)
    integral = (integrand * (growth + 1 / growth)) @ WEIGHTS * (stop - start)[..., 0]
    own += total((per_watt * a).cumsum(-1)[..., gap] * (b * unit)[..., k] * integral)
    return (np.log(np.log1p(tau_dl) * np.log1p(tau_ul)) - dl - ul - own * linear(-column(net.ue.sic_db)))[..., 0]

"""Estimates whose tail is known to be too heavy. A sample that missed the rare events does not show that itself."""

import math

from fdjax.simulation.plan import Plan
from fdjax.simulation.radio import spacing_m
from fdjax.simulation.shape import RANDOM_LAYOUTS

_ENOUGH_PAIRS = 30
_FROM_UPLINK_UES = (
    "cost.ul_from_ue",
    "interference_w.ue_at_bs",
    *(f"utility.{mode}" for mode in ("fd", "three_node", "fd_ul", "hd_ul")),
)


def heavy_tailed(plan: Plan, drops: int) -> list[str]:
    exponent, cut_m = float(plan.net.channel.bs_ue.exponent), float(plan.net.channel.bs_ue.min_distance_m)
    uncompensated = exponent * (1 - float(plan.net.ue.power_control))
    if plan.window is None:  # the assumed geometry, where only an infinite mean is a risk
        at_ue, at_bs = cut_m == 0 and exponent >= 4, cut_m == 0 and uncompensated >= 4
    else:
        # Both come from two BSs that are close together. Past these exponents the variance has no bound but the cut.
        pairs = drops * math.pi / 2 * (float(plan.window.zone) * cut_m / spacing_m(plan.net)) ** 2
        random = any(tier.layout in RANDOM_LAYOUTS for tier in plan.shape.tiers)
        at_ue, at_bs = random and exponent > 3 and pairs < _ENOUGH_PAIRS, uncompensated > 2
    return ["interference_w.bs_at_ue"] * at_ue + [*_FROM_UPLINK_UES] * at_bs

"""Every scenario key with its default and its allowed values. Files, `--set` and Python all check against this."""

import math

from fdjax.numerics.ranges import Choice, Number

FORMAT = 1  # of scenario, result and checkpoint files
MAX_TIERS = 10
MAX_WEIGHT_RATIO_DB = 200.0
DL_RULES = ("max-power", "min-distance", "min-tx-power")
UL_RULES = (*DL_RULES, "coupled")


def _link(name: str, exponent: float, loss_db: float, min_distance_m: float) -> dict[str, Number]:
    return {
        f"channel.{name}.exponent": Number(exponent, 2, 10, above_low=True),
        f"channel.{name}.loss_db": Number(loss_db, -100, 200),
        f"channel.{name}.min_distance_m": Number(min_distance_m, 0, 1e5, above_low=name != "bs_ue"),
        f"channel.{name}.shadowing_db": Number(0.0, 0, 12, static=True),
    }


_SIC = Number(70.0, 0, 300, infinity=math.inf)
_FADING = Number(1.0, 0.5, 1000)
THRESHOLD_DB = Number(0.0, -60, 80)

TIER_PARAMETERS: dict[str, Number | Choice] = {
    "density_per_km2": Number(None, 1e-9, 1e7),
    "power_dbm": Number(None, -100, 150),
    "sensitivity_dbm": Number(-40.0, -200, 150),
    "sic_db": _SIC,
    "si_fading_m": _FADING,
    "layout": Choice(("poisson", "lattice", "cluster")),
    "jitter_m": Number(0.0, 0, 1e5, static=True),
    "cluster_size": Number(4.0, 0.1, 100, static=True),
    "cluster_radius_m": Number(50.0, 0, 1e5, above_low=True, static=True),
}

PARAMETERS: dict[str, Number | Choice] = {
    "si": Choice(("joint", "factorised")),
    "ue.max_power_dbm": Number(23.0, -100, 150, infinity=math.inf),
    "ue.power_control": Number(0.9, 0, 1),
    "ue.sic_db": _SIC,
    "ue.si_fading_m": _FADING,
    "channel.noise_dbm": Number(-104.0, -300, 100, infinity=-math.inf),
    **_link("bs_ue", 4.0, 0.0, 1.0),
    **_link("bs_bs", 3.7, 30.0, 40.0),
    "channel.bs_bs.repulsion": Number(1.0, 0, 100),
    **_link("ue_ue", 4.0, 0.0, 1.0),
    "target.dl_sinr_db": THRESHOLD_DB,
    "target.ul_sinr_db": THRESHOLD_DB,
}

COVERAGE_MOMENT = Number(None, 0, 8, above_low=True)
DISTANCE_MOMENT = Number(None, -2, 16, above_low=True)
WEIGHT = Number(None, 1e-30, 1e30)
WEIGHT_DB = Number(None, -MAX_WEIGHT_RATIO_DB, MAX_WEIGHT_RATIO_DB)
TOTAL_DENSITY = "tier.total_density_per_km2"

"""Limits that belong to no single scenario key."""

from fdjax.numerics.ranges import Number

FORMAT = 1  # of scenario, result and checkpoint files
MAX_TIERS = 10
MAX_WEIGHT_RATIO_DB = 200.0
THRESHOLD_DB = Number(0.0, -60, 80)
COVERAGE_MOMENT = Number(None, 0, 8, above_low=True)
DISTANCE_MOMENT = Number(None, -2, 16, above_low=True)

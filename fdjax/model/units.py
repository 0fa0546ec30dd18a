"""Conversions from a scenario's units. Formulas work in natural logarithms, so float32 never overflows."""

import math
from typing import Any

LOG_PER_DB = math.log(10) / 10
LOG_PI = math.log(math.pi)
M2_PER_KM2 = 1e6


def log_watts(dbm: Any) -> Any:
    return (dbm - 30) * LOG_PER_DB


def linear(db: Any) -> Any:
    return 10 ** (db / 10)


def watts(dbm: Any) -> Any:
    return linear(dbm - 30)

"""The analysis's results by name, such as `coverage.fd_ul`, for sweeps and for constraints given as text."""

from fdjax import analysis
from fdjax.model.results import analytical, expand

__all__ = ["QUANTITIES", "expand"]

QUANTITIES = analytical(analysis)

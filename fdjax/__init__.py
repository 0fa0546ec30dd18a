"""Analysis, optimisation and simulation of multi-tier full-duplex cellular networks, in JAX."""

import lazy_loader

# The public names stand in __init__.pyi. Each loads on first use, so that `fdjax --help` starts without JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

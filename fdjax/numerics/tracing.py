"""Tell concrete values from those that JAX is tracing."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def arrays_for(*values: object) -> ModuleType:
    """NumPy, which keeps float64 and compiles nothing; or `jax.numpy` if a value is traced."""
    return jnp if is_traced(values) else np

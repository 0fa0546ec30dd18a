"""Compile a command's closed forms side by side: compiling is nearly all of its time."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from fdjax.model.keys import numbered
from fdjax.model.network import Network
from fdjax.runtime import programs


def run_together(net: Network, functions: Sequence[Callable[[Network], dict[str, Any]]]) -> dict[str, Any]:
    """The union of the functions' results, as NumPy values. They see the tiers named by their indices."""
    with ThreadPoolExecutor() as pool:
        parts = list(
            pool.map(
                lambda function: jax.device_get(
                    programs.run(function.__qualname__, jax.jit(function), numbered(net), brief=True)
                ),
                functions,
            )
        )
    return {name: value for part in parts for name, value in part.items()}

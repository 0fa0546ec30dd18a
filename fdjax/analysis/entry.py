"""What every closed form does first: refuse a network that it does not describe."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp

from fdjax.errors import InputError
from fdjax.model.network import Direction, Network
from fdjax.numerics.ranges import Number
from fdjax.numerics.tracing import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])
_SIDES: tuple[Direction, ...] = ("dl", "ul")


def require_modelled(net: Network) -> None:
    if not isinstance(net, Network):
        raise InputError(f"expected a Network, got {type(net).__name__}; make one with fdjax.load")
    if keys := net.simulation_only_keys() + net.keys_beyond_paper():
        raise InputError(
            f"the closed forms assume Poisson tiers without shadowing, but the scenario sets {', '.join(keys)}; "
            "simulate it, or remove the setting (in Python: net.idealised())"
        )
    net.check()


def _anonymous(net: Network) -> Network:
    """Without names and rules, which are static, all networks of one size share a compiled program."""
    ruled = {
        side: net.weights_db(side) for side in _SIDES if getattr(net.association, f"{side}_rule") != "min-distance"
    }
    names = tuple(map(str, range(net.tiers)))
    return dataclasses.replace(net, tier=dataclasses.replace(net.tier, name=names)).with_weights_db(**ruled)


def closed_form(*static: str, **ranges: Number) -> Callable[[Function], Function]:
    """Compile a function of a `Network`, and check its input on each call.

    `static` names its text arguments; `ranges` gives the allowed values of numeric ones.
    """

    def decorate(function: Function) -> Function:
        compiled, names = jax.jit(function, static_argnames=static), list(inspect.signature(function).parameters)

        @functools.wraps(function)
        def checked(net: Network, *args: Any, **kwargs: Any) -> Any:
            require_modelled(net)
            given = dict(zip(names[1:], args, strict=False)) | kwargs
            for name, allowed in ranges.items():
                if (value := given.get(name)) is not None and not is_traced(value):
                    allowed.parse(name, value)
            arrays = {name: jnp.asarray(value) for name, value in given.items() if isinstance(value, list | tuple)}
            return compiled(_anonymous(net), **(given | arrays))

        return cast(Function, checked)

    return decorate

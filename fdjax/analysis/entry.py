"""What every closed form does first: refuse a network that it does not describe."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from fdjax.errors import InputError
from fdjax.network import Network

Function = TypeVar("Function", bound=Callable[..., Any])


def require_modelled(net: Network) -> None:
    if not isinstance(net, Network):
        raise InputError(f"expected a Network, got {type(net).__name__}; make one with fdjax.load")
    if keys := net.simulation_only_keys():
        raise InputError(
            f"the closed forms assume Poisson tiers without shadowing, but the scenario sets {', '.join(keys)}; "
            "simulate it, or remove the setting (in Python: net.idealised())"
        )
    net.check()


def closed_form(*static: str) -> Callable[[Function], Function]:
    """Compile a function of a `Network`, and check the network on each call. `static` names its text arguments."""

    def decorate(function: Function) -> Function:
        compiled = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def checked(net: Network, *args: Any, **kwargs: Any) -> Any:
            require_modelled(net)
            return compiled(net, *args, **kwargs)

        return cast(Function, checked)

    return decorate

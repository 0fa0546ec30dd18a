"""A hook through which the command keeps traced programs between runs. Without it, `run` is a plain call."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from jax.stages import Wrapped

from fdjax.numerics.tracing import is_traced
from fdjax.runtime import compiling

Result = TypeVar("Result")
Runner = Callable[[Hashable, Wrapped, tuple[object, ...], bool], object]  # takes the arguments of `run`
_runner: Runner | None = None


def use(runner: Runner | None) -> None:
    global _runner
    _runner = runner


def run(name: Hashable, jitted: Callable[..., Result], *arguments: object, brief: bool = False) -> Result:
    """`jitted(*arguments)`, where `name` holds all that `jitted` closes over, as in `("search", objective)`.

    A program is kept only if its name and its arguments hold no function or class of a user's, whose code may change
    between runs. So put such objects in the name themselves, and not their text. A name of None is never kept.
    A `brief` program runs for far less time than it takes to compile, so the command does not optimise it.
    """
    if name is None or _runner is None or is_traced(arguments):
        return compiling.call(jitted, *arguments)
    return cast(Result, _runner(name, cast(Wrapped, jitted), arguments, brief))

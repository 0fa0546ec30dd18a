"""A hook through which the command keeps traced programs between runs. Without it, `run` only compiles."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from jax.stages import Wrapped

from fdjax.numerics.tracing import is_traced
from fdjax.runtime import compiling

Result = TypeVar("Result")
Runner = Callable[[Hashable, Wrapped, tuple[object, ...], compiling.Run], object]  # takes the arguments of `run`
_runner: Runner | None = None


def use(runner: Runner | None) -> None:
    global _runner
    _runner = runner


def run(name: Hashable, jitted: Callable[..., Result], *arguments: object, length: compiling.Run = "long") -> Result:
    """`jitted(*arguments)`, where `name` holds all that `jitted` closes over, as in `("search", objective)`.

    A program is kept only if its name and its arguments hold no function or class of a user's, whose code may change
    between runs. So put such objects in the name themselves, and not their text. A name of None is never kept.
    """
    if name is None or _runner is None or is_traced(arguments):
        # A command runs a brief program once or twice, but a script may loop over it.
        return compiling.call(jitted, *arguments, run="short" if length == "brief" else length)
    return cast(Result, _runner(name, cast(Wrapped, jitted), arguments, length))

"""A hook through which the command keeps compiled programs between runs. Without it, `run` is a plain call."""

from collections.abc import Callable
from typing import Any

from fdjax.numerics.tracing import is_traced

# (a name that with the arguments' types identifies the program, the jitted function, its arguments, brief)
Runner = Callable[[str, Any, tuple[Any, ...], bool], Any]
_runners: list[Runner] = []


def use(runner: Runner | None) -> None:
    _runners[:] = [] if runner is None else [runner]


def run(name: str | None, jitted: Any, *arguments: Any, brief: bool = False) -> Any:
    """`name` must cover all that `jitted` closes over; None says that this is not known, as for a user's function.

    A `brief` program runs for far less time than it takes to compile, so it is not worth optimising.
    """
    if name is None or not _runners or is_traced(arguments):
        return jitted(*arguments)
    return _runners[0](name, jitted, arguments, brief)

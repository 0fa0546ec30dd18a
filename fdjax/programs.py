"""A hook through which the command keeps compiled programs between runs. Without it, `run` is a plain call."""

from collections.abc import Callable
from typing import Any

from fdjax.keys import is_traced

# (a name that with the arguments' types identifies the program, the jitted function, its arguments) → its result
Runner = Callable[[str, Any, tuple[Any, ...]], Any]
_runners: list[Runner] = []


def use(runner: Runner | None) -> None:
    _runners[:] = [] if runner is None else [runner]


def run(name: str | None, jitted: Any, *arguments: Any) -> Any:
    """`name` must cover all that `jitted` closes over; None says that this is not known, as for a user's function."""
    if name is None or not _runners or is_traced(arguments):
        return jitted(*arguments)
    return _runners[0](name, jitted, arguments)

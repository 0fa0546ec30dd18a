"""The one error and the one warning that fdjax gives its users."""

import difflib
import re
import warnings
from collections.abc import Collection, Iterable

_LIKELY = 0.75  # one wrong letter in four
_UNIT = re.compile(r"_(dbm?|k?m|w|per_k?m2|[mg]hz|deg)$")


class InputError(ValueError):
    """A scenario, file or setting cannot be used. The message names the cause and the remedy.

    Examples:
        >>> import fdjax
        >>> try:
        ...     fdjax.load("paper", {"ue.power_control": 90})
        ... except fdjax.InputError as error:
        ...     print(error)
        ue.power_control is 90; it must be a number in [0, 1]
    """


class FdjaxWarning(UserWarning):
    """A result was computed, but needs care. Make it an error with `warnings.simplefilter("error", FdjaxWarning)`.

    Examples:
        >>> import warnings, fdjax
        >>> net = fdjax.load("paper")
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     net = fdjax.load("paper", {"channel.noise_dbm": 4e-14})
        >>> print(caught[0].category.__name__, caught[0].message)
        FdjaxWarning channel.noise_dbm is 4e-14; is it in watts, or missing its minus sign?
    """


def warn(message: str) -> None:
    warnings.warn(message, FdjaxWarning, stacklevel=3)


def _alike(given: str, name: str) -> float:
    return difflib.SequenceMatcher(None, given, name).ratio()


def _likeness(given: str, name: str) -> float:
    """From 0 to 1. Shared tables and units do not count, or any key would look like its neighbours."""
    (table, _, given), (its_table, _, name) = (_UNIT.sub("", one).rpartition(".") for one in (given, name))
    likeness = _alike(given, name)
    if table != its_table:
        parts, its_parts = table.split("."), its_table.split(".")
        tables = min(map(_alike, parts, its_parts)) if len(parts) == len(its_parts) else 0
        # The same field in another table is likely meant, though less so than a near one in this table.
        return max(min(tables, likeness), _LIKELY if given == name else 0)
    is_part = len(given) > 2 and (name.startswith(given) or name.endswith(f"_{given}"))
    return max(likeness, _LIKELY + 0.01 * likeness if is_part else 0)


def nearest(given: object, known: Iterable[str]) -> str | None:
    """The known name that was likely meant, if there is one."""
    likeness = {name: _likeness(str(given).lower(), name.lower()) for name in known}
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best if best is not None and likeness[best] >= _LIKELY else None


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`. It suggests the likely one, or else lists them."""
    names = list(known)
    if (likely := nearest(given, names)) is not None:
        return InputError(f"unknown {what} {given!r}; did you mean {likely!r}?")
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"unknown {what} {given!r}; use one of: {listed}")


def check_choice(what: str, given: object, known: Collection[str]) -> None:
    if not isinstance(given, str) or given not in known:
        raise unknown(what, given, known)

"""The one error and the one warning that fdjax gives its users."""

import difflib
import warnings
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """A scenario, file or setting cannot be used. The message names the cause and the remedy."""


class FdjaxWarning(UserWarning):
    """A result was computed, but needs care."""


def warn(message: str) -> None:
    warnings.warn(message, FdjaxWarning, stacklevel=3)


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    text = str(given).lower()
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(text, by_lower, n=1, cutoff=0.6)
    close = close or [name for name in by_lower if text and name.startswith(text)]
    if close:
        return InputError(f"unknown {what} {given!r}; did you mean {by_lower[close[0]]!r}?")
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"unknown {what} {given!r}; use one of: {listed}")


def check_choice(what: str, given: object, known: Collection[str]) -> None:
    if not isinstance(given, str) or given not in known:
        raise unknown(what, given, known)

"""The axes of a sweep, given as text. MATLAB writes START:STEP:STOP, which reads as another range here."""

import math
from typing import NamedTuple

import numpy as np

from fdjax.cli.options import pairs, value_of
from fdjax.errors import InputError, warn
from fdjax.model.keys import specification
from fdjax.model.network import Network
from fdjax.numerics.ranges import Choice, Number
from fdjax.sweeps.axes import Values, check_size

_FORM = "KEY=START:STOP:COUNT, KEY=START:STOP:step=SIZE, KEY=START:STOP:COUNT:log or KEY=A,B,C"
_DIGITS = 12  # beyond these, a multiple of a decimal step holds only rounding


class _Range(NamedTuple):
    start: float
    stop: float
    points: int
    logarithmic: bool = False

    def values(self) -> np.ndarray:
        return (np.geomspace if self.logarithmic else np.linspace)(self.start, self.stop, self.points)


def _is_count(number: float) -> bool:
    return number >= 1 and number.is_integer()


def _steps(start: float, stop: float, step: float) -> float:
    return float(f"{(stop - start) / step:.{_DIGITS}g}") if step else -1.0


def _is_round(spacing: float) -> bool:
    """Whether a count looks chosen for its spacing, as 11 points are from 0 to 1."""
    return float(f"{abs(spacing):.6e}".partition("e")[0]) in (1, 2, 2.5, 5)


def _check_not_matlab(key: str, allowed: Number | Choice, first: float, second: float, third: float) -> None:
    """Refuse a range that makes much better sense as START:STEP:STOP, and warn of one that makes sense both ways."""
    steps = _steps(first, third, second)
    given, stepped = f"{key}={first:g}:{second:g}:{third:g}", f"{key}={first:g}:{third:g}:step={second:g}"
    for_step = f"for steps of {second:g} from {first:g} to {third:g}, write {stepped}"
    if not _is_count(third):
        if steps > 0:
            raise InputError(f"{given} is read as START:STOP:COUNT, but {third:g} is no count; {for_step}")
        return
    message = (
        f"{given} means {third:g} point{'' if third == 1 else 's'} from {first:g} to {second:g}; "
        f"{for_step}, or to insist, {key}={first:g}:{second:g}:count={third:g}"
    )
    if third == 1 or first == second:  # one value, or the same one many times
        if steps >= 1:
            raise InputError(message)
        return
    lands = steps.is_integer()
    if not isinstance(allowed, Number) or not allowed.low <= third <= allowed.high or steps < (2 if lands else 3):
        return
    runs_down, is_round = second < first, _is_round((second - first) / (third - 1))
    if not is_round and (runs_down or first == -third):
        raise InputError(message)
    if not is_round or (runs_down and lands):
        warn(message)


def _range(key: str, allowed: Number | Choice, text: str) -> _Range:
    logarithmic, parts = text.endswith(":log"), text.removesuffix(":log").split(":")
    word, _, parts[-1] = parts[-1].rpartition("=")
    numbers = [number for number in map(value_of, parts) if isinstance(number, float) and math.isfinite(number)]
    if len(numbers) == len(parts) == 2 and not word:
        ends = f"{key}={numbers[0]:g}:{numbers[1]:g}"
        raise InputError(f"{key}={text} needs a count or a step; write {ends}:11 for 11 points, or {ends}:step=1")
    unreadable = InputError(f"cannot read the values {text!r}; write {_FORM}, with positive ends for log")
    if not len(numbers) == len(parts) == 3:
        raise unreadable
    start, stop, last = numbers
    if word == "step" and not logarithmic:
        if not 0 <= (steps := _steps(start, stop, last)) < math.inf:
            raise InputError(f"steps of {last:g} never lead from {start:g} to {stop:g}; change the step in {key}")
        reached = stop if steps.is_integer() else float(f"{start + int(steps) * last:.{_DIGITS}g}")
        return _Range(start, reached, int(steps) + 1)
    if not word and not logarithmic:
        _check_not_matlab(key, allowed, start, stop, last)
    if word not in ("", "count") or not _is_count(last) or (logarithmic and min(start, stop) <= 0):
        raise unreadable
    return _Range(start, stop, int(last), logarithmic)


def parse_axes(net: Network, given: list[str] | None, of: str) -> dict[str, Values]:
    axes: dict[str, Values] = {}
    for key, text in pairs("--over", given, _FORM):
        if key in axes:
            raise InputError(f"{key} is swept twice; give each key one --over")
        if ":" in text:
            span = _range(key, specification(net, key), text)
            check_size(span.points * math.prod(map(len, axes.values())), of)
            axes[key] = span.values()
        else:
            axes[key] = values if isinstance(values := value_of(text), list) else [values]
    if not axes:
        raise InputError(f"say what to sweep with --over {_FORM}, as in --over ue.sic_db=60:120:13")
    return axes

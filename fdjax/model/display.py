"""How a network or a result shows itself: as tables in a notebook, and as one short line in `repr`."""

import html
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")
Entries = Mapping[str, object]
_MOST_NUMBERS = 16  # of an array that is written out
_MOST_LETTERS = 300  # of the entries in a `repr`
_DOUBTFUL, _TRACED = " (unreliable)", "traced"


def _is_one_estimate(value: object) -> bool:
    return isinstance(getattr(value, "se", None), float)


def _text(value: object) -> str:
    if _is_one_estimate(value):
        mean, se, reliable = operator.attrgetter("mean", "se", "reliable")(value)
        return _text(mean) + (f" ± {se:.2g}" if se else "") + ("" if reliable else _DOUBTFUL)
    if isinstance(value, jax.core.Tracer):
        return _TRACED
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return _text(value.tolist()) if value.size <= _MOST_NUMBERS else f"array of shape {value.shape}"
    if (parts := _parts(value)) is not None:
        return "{" + ", ".join(f"{_text(name)}: {_text(part)}" for name, part in parts.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value + 0.0:.5g}"
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(value))


def _parts(value: object) -> Entries | None:
    """The named parts of a dict or a named tuple. An estimate of one number counts as that number."""
    if _is_one_estimate(value):
        return None
    return value._asdict() if hasattr(value, "_asdict") else value if isinstance(value, Mapping) else None


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Iterable[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(_text(cell))}</{tag}>" for cell in cells) + "</tr>"

    head = f"<thead>{row(headers, 'th')}</thead>" if headers else ""
    return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"


def _as_html(title: str, entries: Entries) -> str:
    """Single values make one table. Dicts with the same keys make another, in which each is a column."""
    single, by_rows = [], dict[tuple[str, ...], dict[str, Entries]]()
    for name, value in entries.items():
        if (parts := _parts(value)) is None:
            single.append((name, value))
        elif parts:
            inner = {row: _parts(part) or {} for row, part in parts.items()}
            fields = dict.fromkeys(field for one in inner.values() for field in one) if all(inner.values()) else {}
            columns: dict[str, Entries] = {
                f"{name}.{field}": {row: one.get(field, "") for row, one in inner.items()} for field in fields
            }
            by_rows.setdefault(tuple(parts), {}).update(columns or {name: parts})
    tables = [_table([], single)] if single else []
    for rows, group in by_rows.items():
        tables.append(_table(["", *group], ([row, *(column[row] for column in group.values())] for row in rows)))
    # The two classes keep Jupyter from typesetting a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b></p>{"".join(tables)}</div>'


def _as_line(title: str, entries: Entries) -> str:
    parts = [f"{name}={_text(value)}" for name, value in entries.items() if _parts(value) != {}]
    fitting = np.searchsorted(np.cumsum([len(part) for part in parts]), _MOST_LETTERS)
    if fitting < len(parts):
        parts[fitting:] = [parts[fitting].partition("=")[0] + "=..."]
    return f"{title}({', '.join(parts)})"


def shown(entries: Callable[[T], Entries]) -> Callable[[type[T]], type[T]]:
    """Make a class show these entries of itself, in a notebook and in `repr`."""

    def decorate(kind: type[T]) -> type[T]:
        def method(render: Callable[[str, Entries], str]) -> Callable[[T], str]:
            return lambda self: render(kind.__name__, entries(self))

        kind._repr_html_, kind.__repr__ = method(_as_html), method(_as_line)  # type: ignore[attr-defined, method-assign, assignment]
        return kind

    return decorate


def every_field(result: object) -> Entries:
    """The entries for `shown` that are all the fields of a named tuple."""
    return result._asdict()  # type: ignore[attr-defined]


def attributes(*names: str, by_tier: Sequence[str] = (), only_if: str | None = None) -> Callable[[object], Entries]:
    """The entries for `shown` that are these attributes, which may be dotted.

    Those `by_tier` are labelled with the tiers of the `network` beside them. Where the flag `only_if` is false, the
    numbers are no result, so only the flag and any `status` are shown.
    """

    def entries(result: object) -> Entries:
        def read(name: str) -> object:
            try:
                return operator.attrgetter(name)(result)
            except jax.errors.JAXTypeError:  # a property that needs values, of a result inside `jit`
                return _TRACED

        flag = {} if only_if is None else {only_if: read(only_if)}
        if any(_is_false(value) for value in flag.values()):
            return flag | ({"status": read("status")} if hasattr(result, "status") else {})
        found = flag | {name: value for name in names if (value := read(name)) is not None}
        for name in by_tier:
            owner, dot, _ = name.rpartition(".")
            found[name] = per_tier(read(f"{owner}{dot}network.tier.name"), read(name))  # type: ignore[arg-type]
        return found

    return entries


def _is_false(flag: object) -> bool:
    return isinstance(flag, bool | np.bool_ | np.ndarray | jax.Array) and _text(flag) == "False"


def per_tier(tiers: Sequence[str], values: object) -> object:
    """Values by their tier's name, unless they have a batch axis too."""
    return dict(zip(tiers, values, strict=True)) if np.shape(values) == (len(tiers),) else values  # type: ignore[arg-type, call-overload]

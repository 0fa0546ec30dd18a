"""Find the table in a file: its sheet or delimiter, and its header below any title, or the lack of one."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from fdjax.errors import InputError, unknown
from fdjax.files.sites import columns
from fdjax.files.sites.columns import Position
from fdjax.files.sites.grid import Grid, plain, quoted
from fdjax.files.sites.table import Column, Table, number_of

_NUMERIC = re.compile(r"[-+−NSEW]?\d[\d.,]*( ?[°º:NSEW][\d.,°º:'\"′″ NSEW]*)?")


def _is_numeric(cell: str) -> bool:
    return len(cell) < 40 and cell.count(",") < 2 and _NUMERIC.fullmatch(cell) is not None


def _numeric_columns(rows: Sequence[list[str]], width: int) -> list[int]:
    counts = Counter(index for row in rows for index, cell in enumerate(row[:width]) if _is_numeric(cell))
    return sorted(index for index, count in counts.items() if 2 * count >= len(rows))


def _headers(grids: Sequence[Grid]) -> Iterator[Table]:
    """Each row that may be the header, from the top."""
    yield from (Table(grid, list(grid.names)) for grid in grids if grid.names is not None)
    rows = [(number, grid, names) for grid in grids if grid.names is None for number, names in grid.head]
    for number, grid, names in sorted(rows, key=lambda row: (row[0], len(row[2]) == 1)):  # "lat;lon" is two names
        below = next((cells for later, cells in grid.head if later > number), [])
        # A title may well say "latitude and longitude"; a header has numbers below it.
        if grid.delimiter != " " or (len(below) == len(names) and any(map(_is_numeric, below))):
            yield Table(grid, names, number)


def _by_shape(grid: Grid) -> Table:
    """The table starts at the first row with numbers where most rows have them. Words just above are its header."""
    if grid.names is not None:
        return Table(grid, list(grid.names))
    rows = [cells for _, cells in grid.head]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0] if grid.delimiter else max(map(len, rows))
    numeric = _numeric_columns(rows, width)
    counts = [sum(_is_numeric(row[index]) for index in numeric if index < len(row)) for row in rows]
    first = next((place for place, count in enumerate(counts) if count and (count > 1 or len(numeric) < 4)), 1)
    if first and len(rows[first - 1]) > 1 and all(index < len(rows[first - 1]) for index in numeric):
        number, names = grid.head[first - 1]
        return Table(grid, names + [""] * (width - len(names)), number)
    return Table(grid, [""] * width, grid.head[first - 1][0] if first else 0)


def _likeliest(grids: Sequence[Grid]) -> Table:
    """The right delimiter lays the most numbers bare."""
    tables = [_by_shape(grid) for grid in grids if grid.head]
    if not tables:
        raise InputError("there are no rows; check that the file is complete")
    return max(tables, key=lambda table: len(_numeric_columns(table.sample, len(table.names))))


def _by_name(grids: Sequence[Grid], told: Mapping[str, Column]) -> tuple[Table, Position] | None:
    named = {role: column for role, column in told.items() if number_of(column) is None}
    if told and not named:
        return None  # any row has a third cell, so numbers cannot mark the header
    for table in _headers(grids):
        if (found := columns.position(table, told)) is not None:
            return table, found
    return None


def _no_position(table: Table, told: Mapping[str, Column]) -> InputError:
    numeric = _numeric_columns(table.sample, len(table.names))
    likely, first = columns.likely_options(table, numeric) or ("", [])
    sought = " and ".join(f"{column!r} (--{role})" for role, column in told.items())
    problem = f"found no pair of columns with {sought or 'latitude and longitude, or x and y'}"
    if not any(table.names):
        problem = f"{problem}, and no header" if told else "there is no header"
    remedy = f"try {likely}" if likely else "choose with --lat and --lon, or --x and --y, by name or number"
    if "--x" in likely:
        remedy += ", with --crs for their system"
    return InputError(f"{problem}; {remedy}. The columns are {table.shown([*first, *numeric])}")


def find_table(grids: Sequence[Grid], told: Mapping[str, Column], sheet: str | None) -> tuple[Table, Position]:
    """`told` holds the position's columns, as far as the user named them."""
    sheets = list(dict.fromkeys(grid.sheet for grid in grids))
    if sheet is not None:
        if not any(sheets):
            raise InputError("this file has no sheets; drop --sheet")
        numbered = [name for number, name in enumerate(sheets, 1) if number == number_of(sheet)]
        if not (chosen := [name for name in sheets if plain(name) == plain(sheet)] or numbered):
            raise unknown("sheet", sheet, sheets)
        sheets = chosen[:1]
    groups = [[grid for grid in grids if grid.sheet == name] for name in sheets]
    found = [one for group in groups if (one := _by_name(group, told))]
    if not found:
        tables = [_likeliest(group) for group in groups if any(grid.head for grid in group)] or [_likeliest([])]
        found = [(table, place) for table in tables if told and (place := columns.position(table, told))]
        if not found:
            raise _no_position(max(tables, key=lambda table: len(table.sample)), told)
    if len(found) > 1:
        names = ", ".join(quoted(table.grid.sheet) for table, _ in found[:10])
        raise InputError(f"{len(found)} sheets or lists hold positions: {names}; choose one with --sheet")
    return found[0]

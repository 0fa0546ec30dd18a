"""Columns of a CSV file as spreadsheets and registers write it."""

import csv
import io
import itertools
import operator
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdjax.errors import InputError, unknown

MAX_ROWS = 5_000_000
_HEADER_SEARCH_LINES = 50
_DELIMITERS = ",;\t| "
_MISSING = r"(?i)|#.*|n/?a|n\.a\.|nan|null|none|nil|unknown|\\n|[-–—?.]+"
_OPENCELLID = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"


def plain(text: str) -> str:
    """Without letter case, accents and outer spaces."""
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def simple(name: str) -> str:
    """A column name without spaces and punctuation either."""
    return re.sub(r"[\W_]+", "", plain(name))


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    lines: int  # up to and with the header

    def find(self, name: str) -> int | None:
        matches = [index for index, own in enumerate(self.names) if simple(own) == simple(name)]
        if len(matches) > 1:
            raise InputError(f"the header has {len(matches)} columns named {name!r}; rename all but one")
        return matches[0] if matches else None

    def require(self, name: str) -> int:
        if (found := self.find(name)) is None:
            raise unknown("column", name, filter(None, self.names))
        return found


def find_header(text: str, is_header: Callable[[Header], bool]) -> Header | None:
    """The first line, below any title, that `is_header` accepts with some delimiter."""
    lines = text[:1_000_000].split("\n")[:_HEADER_SEARCH_LINES]
    if re.match(r"(GSM|UMTS|LTE|NR|CDMA)(,[-\d.]*){13}$", lines[0]):  # OpenCelliD's country files have no header
        return Header(_OPENCELLID.split(","), ",", 0)
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
            header = Header([name.strip() for name in names], delimiter, number + 1)
            # A title may well say "latitude and longitude"; a header has numbers below it.
            if is_header(header) and (delimiter != " " or _is_numeric_below(lines[number + 1 :], len(names))):
                return header
    return None


def _is_numeric_below(lines: list[str], width: int) -> bool:
    first = next((line.split() for line in lines if line.strip()), [])
    return len(first) == width and any(re.fullmatch(r"[-+]?[\d.]+", field) for field in first)


def read_columns(text: str, header: Header, wanted: Sequence[int]) -> pd.DataFrame:
    """The text of these columns, indexed by line number. Empty rows and repeats of the header are left out."""
    if text.count("\n") > MAX_ROWS + _HEADER_SEARCH_LINES:
        raise InputError(f"there are more than {MAX_ROWS:,} rows; cut the file to one country or operator first")
    source = itertools.islice(io.StringIO(text), header.lines, None)
    reader = csv.reader(source, delimiter=header.delimiter, skipinitialspace=True)
    columns, width = list(dict.fromkeys(wanted)), len(header.names)
    pick, rows, lines, line = operator.itemgetter(*columns), [], [], header.lines + 1
    try:
        for row in reader:
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"line {line} has {len(row)} fields under a header of {width}; "
                    f"put quotes around values that hold {header.delimiter!r}, such as decimal commas"
                )
            if "".join(row).strip() and row != header.names:
                rows.append(pick(row if len(row) >= width else row + [""] * width))
                lines.append(line)
            previous, line = line, header.lines + reader.line_num + 1
            if line - previous > 1 and any(field.count(header.delimiter) >= width and "\n" in field for field in row):
                raise csv.Error("a quote swallows the rows below it")
    except csv.Error as error:
        raise InputError(
            f"cannot read the rows near line {line}: {error}; look for a quote that is not closed"
        ) from None
    return pd.DataFrame(rows, index=lines, columns=columns, dtype=object)


def _decimal_mark(cells: pd.Series, name: str, delimiter: str) -> str:
    """For a column of metres, where 1,234 and 1.234 can be thousands."""
    grouped = {}
    for mark, other in (".,", ",."):
        holding = cells[cells.str.contains(mark, regex=False)]
        grouped[mark] = holding[holding.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?")]
        if len(grouped[mark]) < len(holding):
            return mark
    for mark, other in (".,", ",."):
        if (grouped[mark].str.count(r"[.,]") > 1).any():
            return other
    doubtful = grouped[","] if len(grouped[","]) or delimiter != ";" else grouped["."]
    if len(doubtful):
        raise InputError(
            f"line {doubtful.index[0]}: {name} is {doubtful.iloc[0]!r}, which may be thousands or a decimal; "
            "say which mark is the decimal one with --decimal"
        )
    return "."


def numbers(cells: pd.Series, name: str, delimiter: str, in_metres: bool, decimal: str | None) -> pd.Series:
    """A column as floats, with NaN where it is blank or marked as missing."""
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    unread = ~np.isfinite(values)
    odd = cells if in_metres and (decimal == "," or delimiter == ";" or unread.any()) else cells[unread]
    odd = odd.astype(str).str.replace("[\\s\u00a0\u202f'’°\"=]", "", regex=True).str.replace("\u2212", "-")
    odd = odd[~odd.str.fullmatch(_MISSING)]
    if in_metres:
        mark = decimal or _decimal_mark(odd, name, delimiter)
        odd = odd.str.replace("," if mark == "." else ".", "", regex=False)
    parsed = pd.to_numeric(odd.str.replace(",", ".", regex=False), errors="coerce").astype(float)
    if len(bad := parsed.index[~np.isfinite(parsed)]):
        raise InputError(f"line {bad[0]}: {name} is {cells[bad[0]]!r}; write a plain decimal number, or leave it blank")
    values[unread] = np.nan
    values[parsed.index] = parsed
    return values

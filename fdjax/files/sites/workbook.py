"""The sheets of an xlsx workbook."""

import contextlib
import functools
import io
import itertools
import warnings
from collections.abc import Callable, Iterator

from fdjax.errors import InputError
from fdjax.files.sites.grid import MAX_COLUMNS, Grid, Row

MAX_UNPACKED_BYTES, MAX_ROWS, MAX_SHEETS = 100 * 2**20, 200_000, 50
_BLOCK_ROWS = 100


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not touch the values
            yield
    except Exception:  # openpyxl lets through whatever its parsers raise
        raise InputError("the workbook is damaged; save it again as xlsx, or as CSV") from None


def _rows(values: Callable[..., Iterator[tuple[object, ...]]]) -> Iterator[Row]:
    source = enumerate(values(values_only=True), 1)
    while True:
        with _guarded():
            block = list(itertools.islice(source, _BLOCK_ROWS))
        if not block:
            return
        for number, cells in block:
            # Formatting alone can stretch a sheet to Excel's last row, which is number 2²⁰.
            filled = cells.count(None) < len(cells)
            if number > (MAX_ROWS if filled else 2**20) or len(cells) > MAX_COLUMNS:
                raise InputError(f"a sheet may have {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns; save it as CSV")
            if filled:
                yield number, ["" if cell is None else str(cell) for cell in cells]


def grids(data: bytes) -> list[Grid]:
    """Each visible sheet. A formula gives the value that was saved with it."""
    import openpyxl

    with _guarded():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if len(sheets) > MAX_SHEETS:
        raise InputError(f"the workbook has more than {MAX_SHEETS} sheets; save the one with the sites as CSV")
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    return [Grid(functools.partial(_rows, sheet.iter_rows), "row", str(sheet.title)) for sheet in sheets]

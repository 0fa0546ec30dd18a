"""Tell a file's format from its content, and unpack it."""

import contextlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from fdjax.errors import InputError
from fdjax.files.sites import delimited, records, workbook
from fdjax.files.sites.grid import Grid, quoted
from fdjax.files.text import OLD_OFFICE_MARK, ZIP_MARK, decode

MAX_BYTES, MAX_MEMBERS = 2**30, 1_000
_TABLES = (".csv", ".tsv", ".xlsx", ".json", ".geojson", ".jsonl", ".ntm")
_CONVERT = "export the sites as CSV, xlsx or GeoJSON"
_UNREAD = {
    OLD_OFFICE_MARK: "an xls workbook, or one with a password",
    b"SQLite format": "a GeoPackage or another database",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
}


@contextlib.contextmanager
def _archive(data: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        # Each member has one such mark, and counting them is quicker than listing a million members.
        if data.count(b"PK\x01\x02") > MAX_MEMBERS:
            raise InputError(f"the archive holds more than {MAX_MEMBERS:,} files; unpack the one with the sites")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for one in archive.infolist():
                # Only for these two methods does zipfile stop at the size that the archive states.
                if one.flag_bits & 1 or one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError("the archive has a password or an unusual compression; unpack it first")
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError):
        raise InputError("this is a damaged or incomplete zip archive or workbook; download or save it again") from None


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it unpacks to {size / 2**20:,.0f} MB, and the limit is {limit // 2**20:,} MB; cut it down")


def _only_table(archive: zipfile.ZipFile) -> bytes:
    paths = {one: PurePosixPath(one.filename.lower()) for one in archive.infolist() if one.file_size}
    files = {one: path for one, path in paths.items() if not re.match(r"\.|readme|licen[cs]e", path.name)}
    if {path.suffix for path in files.values()} & {".shp", ".kml"} or "content.xml" in archive.namelist():
        files = {one: path for one, path in files.items() if path.suffix in _TABLES}
        if not files:
            raise InputError(f"this is a shapefile, KMZ or OpenDocument file, which fdjax does not read; {_CONVERT}")
    tables = [one for one, path in files.items() if path.suffix in _TABLES] or list(files)
    if len(tables) != 1:
        names = ", ".join(quoted(one.filename) for one in tables[:10])
        raise InputError(f"the archive must hold one table, but holds {names or 'none'}; unpack the one with the sites")
    _check_size(tables[0].file_size, MAX_BYTES)
    with archive.open(tables[0]) as file:
        return file.read(tables[0].file_size)


def grids(data: bytes, encoding: str | None, unpacked: bool = False) -> tuple[list[Grid], bool]:
    """The ways to see the file, and whether its encoding is a guess."""
    if data.startswith((ZIP_MARK, b"PK\x05\x06")):
        with _archive(data) as archive:
            if is_workbook := "xl/workbook.xml" in archive.namelist():
                _check_size(sum(one.file_size for one in archive.infolist()), workbook.MAX_UNPACKED_BYTES)
            elif unpacked:
                raise InputError("the archive holds another archive; unpack it first")
            else:
                data = _only_table(archive)
        return (workbook.grids(data), False) if is_workbook else grids(data, encoding, unpacked=True)
    for mark, kind in _UNREAD.items():
        if data.startswith(mark):
            raise InputError(f"this is {kind}, which fdjax does not read; {_CONVERT}")
    text, guessed = decode(data, encoding)
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|kml)", text[:1000]):
        raise InputError(f"this is a web page, KML or other XML, which fdjax does not read; {_CONVERT}")
    return records.grids(text) if records.is_json(text) else delimited.grids(text), guessed

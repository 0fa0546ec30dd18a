"""`load_sites`: base stations from a CSV file."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdjax.errors import InputError, check_choice, warn
from fdjax.files import delimited, geography
from fdjax.files.delimited import Header, plain, simple
from fdjax.files.geography import listed
from fdjax.files.text import PathLike, read_text
from fdjax.model.sites import Sites
from fdjax.numerics.ranges import real_number

_MAX_BYTES = 2**30
MERGE_M = 5.0
_ENDINGS = ("", "deg", "degrees", "dd", "decimal", "wgs84", "m", "metres", "meters", "coord", "coordinate")
_NAMES = {
    "lat": ("latitude", "lat", "breitengrad", "breite", "latitud", "latitudine", "sitelatitude", "sitelat"),
    "lon": (
        "longitude",
        "lon",
        "lng",
        "long",
        "langengrad",
        "lange",
        "longitud",
        "longitudine",
        "sitelongitude",
        "sitelon",
    ),
    "x": ("x", "easting", "east", "utmx", "posx"),
    "y": ("y", "northing", "north", "utmy", "posy"),
    "pair": ("geopoint2d", "geopoint", "latlon", "latlng", "latlong", "coordinates", "coordonnees"),
}


class _Position(NamedTuple):
    """The columns of x or longitude, and y or latitude; the same one if it holds "latitude, longitude"."""

    east: int
    north: int
    in_degrees: bool


def _position_columns(header: Header, told: Mapping[str, str]) -> _Position | None:
    def find(role: str) -> int | None:
        if role in told:
            return header.find(told[role])
        present = {simple(name) for name in header.names}
        usual = (name + ending for name in _NAMES[role] for ending in _ENDINGS)
        return next((header.find(name) for name in usual if name in present), None)

    for east, north, in_degrees in (("lon", "lat", True), ("x", "y", False), ("pair", "pair", True)):
        if (not told or told.keys() & {east, north}) and None not in (found := (find(east), find(north))):
            return _Position(found[0], found[1], in_degrees)  # type: ignore[arg-type]
    return None


def _matching(cells: pd.Series, column: str, wanted: Any) -> np.ndarray:
    def comparable(value: Any) -> Any:
        try:
            return float(str(value).replace(",", "."))
        except ValueError:
            return plain(str(value))

    accepted = {comparable(value) for value in (wanted if isinstance(wanted, list | tuple | set) else [wanted])}
    present = cells.unique().tolist()
    matches = cells.isin([value for value in present if comparable(value) in accepted]).to_numpy()
    if not matches.any():
        shown = ", ".join(repr(value) for value in cells.value_counts().index[:12])
        raise InputError(f"no remaining row has {column} = {wanted!r}; its commonest values are {shown}")
    return matches


def _coordinates(table: pd.DataFrame, header: Header, columns: _Position, decimal: str | None) -> np.ndarray:
    east, north = table[columns.east], table[columns.north]
    if columns.east == columns.north:
        halves = east.astype(str).str.strip(" ()[]").str.extract(r"^(.+?)(?:\s*;\s*|,\s+|\s+|,(?=[^,]*$))(.+)$")
        north, east = halves[0].fillna(east), halves[1].fillna(east.where(east.str.contains(r"\d") == 0, "no pair"))
    parts = ((east, header.names[columns.east]), (north, header.names[columns.north]))
    return np.column_stack(
        [delimited.numbers(cells, name, header.delimiter, not columns.in_degrees, decimal) for cells, name in parts]
    )


def _within(points: np.ndarray, in_degrees: bool, centre: Sequence[float], radius_km: float) -> np.ndarray:
    if np.shape(centre) != (2,):
        raise InputError("centre must be two numbers: latitude and longitude, or x and y for a file in plain metres")
    if in_degrees:
        origin = (
            real_number("the centre's latitude", centre[0], -90, 90),
            real_number("its longitude", centre[1], -180, 360),
        )
        distance = np.hypot(*geography.project(points[:, 0], points[:, 1], origin).T)
    else:
        distance = np.hypot(*(points - [real_number("centre", value, -1e9, 1e9) for value in centre]).T)
    if distance.min() > 1e3 * real_number("radius_km", radius_km, 1e-3, 2e4):
        raise InputError(
            f"no site lies within {radius_km:g} km of the centre: the nearest is {distance.min() / 1e3:,.1f} km away; "
            "give the latitude first, and check that the file's columns are not swapped"
        )
    return distance <= 1e3 * radius_km


def _strays(points: np.ndarray, origin: tuple[float, float] | None, plane: np.ndarray, lines: np.ndarray) -> np.ndarray:
    far, limit_m = geography.far_from_the_rest(plane)
    if far.any():
        turned = points[far][:, ::-1]
        if origin is not None:
            turned = geography.project(turned[:, 0], np.clip(turned[:, 1], -90, 90), origin)
        swapped = (np.hypot(*(turned - np.median(plane, axis=0)).T) < limit_m).any()
        warn(
            f"left out {listed(lines[far])}: over {limit_m / 1e3:,.0f} km away, far from all the other sites"
            f"{', and the coordinates look swapped' if swapped else ''}; correct that, or keep them with --keep-far"
        )
    return far


def _read(
    text: str, told: dict[str, str], where: Mapping[str, Any], tier_column: str | None, decimal: str | None
) -> tuple[int, _Position, np.ndarray, np.ndarray, np.ndarray]:
    """The row count and position columns; then the line, coordinates and tier of each row that passes `where`."""
    header = delimited.find_header(text, lambda header: _position_columns(header, told) is not None)
    if header is None or (columns := _position_columns(header, told)) is None:
        sought = " and ".join(map(repr, told.values())) or "latitude and longitude, or x and y,"
        first = next((line for line in text[:10_000].split("\n") if line.strip()), "")[:150]
        raise InputError(
            f"found no header with {sought} in a file that starts {first!r}; "
            "name the columns with --lat and --lon, or --x and --y"
        )
    others = [header.require(name) for name in [*where, *([tier_column] if tier_column else [])]]
    table = delimited.read_columns(text, header, [columns.east, columns.north, *others])
    if not (rows := len(table)):
        raise InputError("there are no rows below the header")
    for column, wanted in where.items():
        table = table[_matching(table[header.require(column)], column, wanted)]
    labels = table[others[-1]].to_numpy() if tier_column else np.full(len(table), "")
    return rows, columns, table.index.to_numpy(), _coordinates(table, header, columns, decimal), labels


def load_sites(
    path: PathLike,
    *,
    where: Mapping[str, Any] | None = None,
    centre: Sequence[float] | None = None,
    radius_km: float | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    tier_column: str | None = None,
    tiers: Mapping[str, str] | None = None,
    merge_m: float = MERGE_M,
    keep_far: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Sites:
    """Read a CSV of base stations, gzipped or not.

    where: keep the rows whose columns have these values (one, or a list).
    centre, radius_km: keep a disc around (latitude, longitude), or (x, y) in a file of plain metres.
    columns: {"lat": ..., "lon": ...} or {"x": ..., "y": ...}, when the usual names are not there.
    crs: the system of x and y, such as "EPSG:2154". Without it they are metres on a plane.
    tier_column, tiers: the column that gives each site's tier, and scenario tier names for its values.
    merge_m: rows of one tier this close together are the sectors of one mast.
    keep_far: keep sites far from all the others, which are otherwise left out with a warning.
    decimal, encoding: for a file that is ambiguous without them.
    """
    told = {role: name for role, name in (columns or {}).items() if name}
    for role in told:
        check_choice("column role", role, ("lat", "lon", "x", "y"))
    check_choice("decimal mark", decimal or ".", (".", ","))
    if (centre is None) != (radius_km is None):
        raise InputError("a centre and a radius go together; give both --centre and --radius-km")
    if tiers and not tier_column:
        raise InputError("tier names need the column that they translate; give --tier-column")
    merge_m, text = real_number("merge_m", merge_m, 0, 1000), read_text(path, _MAX_BYTES, encoding)

    try:
        rows, position, lines, points, labels = _read(text, told, where or {}, tier_column, decimal)
        blank = np.isnan(points).any(1)
        skipped, kept = lines[blank], ~blank
        if not kept.any():
            raise InputError("no row has coordinates; check the columns and the filter")
        lines, points, labels = lines[kept], points[kept], labels[kept]
        if crs is not None and position.in_degrees:
            raise InputError(
                "crs is for x and y columns, but latitude and longitude were found; add --x and --y, or drop it"
            )
        if crs is not None:
            points = np.column_stack(geography.to_degrees(points[:, 0], points[:, 1], crs, lines))
        if in_degrees := position.in_degrees or crs is not None:
            geography.check_degrees(points[:, 0], points[:, 1], lines)
        elif len(points) > 1 and np.abs(points).max() <= 180 and np.ptp(points, axis=0).max() < 30:
            raise InputError("x and y are too close together to be metres; if they are degrees, add --crs EPSG:4326")
        if centre is not None and radius_km is not None:
            kept = _within(points, in_degrees, centre, radius_km)
            lines, points, labels = lines[kept], points[kept], labels[kept]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(skipped):
        warn(f"{path}: skipped {len(skipped):,} row{'s' * (len(skipped) > 1)} without coordinates: {listed(skipped)}")

    origin = geography.middle(points[:, 0], points[:, 1]) if in_degrees else None
    plane = points if origin is None else geography.project(points[:, 0], points[:, 1], origin)
    far = np.zeros(len(lines), bool) if keep_far else _strays(points, origin, plane, lines)
    codes, values = pd.factorize(labels[~far])
    renamed = {plain(str(value)): name for value, name in (tiers or {}).items()}
    names, of_value = np.unique(
        [renamed.get(plain(value), value.strip().casefold()) for value in values], return_inverse=True
    )
    merged, tier = geography.merge(plane[~far], of_value[codes], merge_m)
    left_out = tuple(sorted([*skipped.tolist(), *lines[far].tolist()]))
    return Sites(merged[:, 0], merged[:, 1], names[tier] if tier_column else None, rows, left_out, origin)

"""A column that holds both coordinates, and the order in which it does."""

import re

import pandas as pd

from fdjax.files.sites.grid import simple
from fdjax.files.sites.numbers import MISSING, bare, refusal

ORDERS = ("lat,lon", "lon,lat")
_NUMBER = r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)"
_KEYED = [re.compile(rf"(?i)\b(?:{keys})['\"]? ?[:=] ?['\"]?{_NUMBER}") for keys in (r"lon\w*|lng|x", r"lat\w*|y")]
_GEOMETRY = re.compile(rf"(?i)(?:point ?z? ?\(|coordinates['\"] ?: ?\[) ?{_NUMBER}(?:, ?| ){_NUMBER}")
# From the surest separator to the least sure, as a comma may be a decimal mark and a space may part minutes.
_SEPARATORS = (" ?[;/|] ?", ", ", "(?<=[NSEW]),? ?(?=[-+\\d])", ",? (?=[NSEW] ?\\d)", " ", ",")


def _halves(text: str) -> tuple[str, str, bool] | None:
    """The two coordinates, and whether the text itself says that the first is the eastward one."""
    if MISSING.fullmatch(text):
        return "", "", True
    if text[0] not in "0123456789-":
        if geometry := _GEOMETRY.search(text):
            return geometry[1], geometry[2], True
        if (east := _KEYED[0].search(text)) and (north := _KEYED[1].search(text)):
            return east[1], north[1], True
    for separator in _SEPARATORS:
        parts = re.split(separator, text.strip("()[] "))
        if len(parts) == 2 or (len(parts) == 3 and text[0] == "[" and "," in separator):  # the third is a height
            first, second = parts[:2]
            if re.search("[NS]", first) and re.search("[EW]", second):
                return second, first, True
            return first, second, bool(re.search("[EW]", first) and re.search("[NS]", second))
    return None


def _beyond_a_pole(halves: pd.Series) -> bool:
    return bool((pd.to_numeric(halves, errors="coerce").abs() > 90).mean() > 0.5)


def split(cells: pd.Series, name: str, order: str | None, notes: list[str]) -> tuple[pd.Series, pd.Series]:
    """The text of the eastward and the northward coordinate."""
    found = [_halves(bare(cell)) for cell in cells.tolist()]
    if None in found:
        remedy = "; write two coordinates, as in 48.85, 2.35, or name other columns with --lat and --lon"
        raise refusal(cells, cells.index[found.index(None)], name, remedy)
    table = pd.DataFrame(found, cells.index, ["first", "second", "settled"], dtype=object)
    first, second, settled = table["first"], table["second"], table["settled"].astype(bool)
    if order is None and not settled.all():
        key, example, is_array = simple(name), cells[~settled].iloc[0], cells[~settled].iloc[0].lstrip()[:1] == "["
        if re.search("l(on|ng).*lat|lat.*l(on|ng)", key):
            order = "lat,lon" if re.search("lat.*l(on|ng)", key) else "lon,lat"
        elif _beyond_a_pole(first[~settled]) != _beyond_a_pole(second[~settled]):
            order = "lon,lat" if _beyond_a_pole(first[~settled]) else "lat,lon"
        elif key.endswith("geopoint2d"):  # Opendatasoft's portals put the latitude first, also in brackets
            order = "lat,lon"
        else:
            order, other = ORDERS[::-1] if is_array else ORDERS
            notes.append(
                f"{name} does not say its order, so {bare(example)[:50]!r} is read as {order}, as is usual "
                f"{'in' if is_array else 'without'} square brackets; if that is wrong, add --order {other}"
            )
    east_first = settled | (order == "lon,lat")
    return first.where(east_first, second), second.where(east_first, first)

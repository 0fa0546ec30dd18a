"""Words for axes and legends, made from the fields of the keys and from the list of results."""

import re
import textwrap

from fdjax.errors import InputError, unknown
from fdjax.model.keys import describe
from fdjax.model.network import Network
from fdjax.model.results import RESULTS, lookup, names
from fdjax.model.schemes import COSTS, LINK_MODES, SCHEMES, SOURCE_TITLES

_WIDTH = 32  # the letters that fit along a panel
_CAPITALS = re.compile(r"\b(dl|ul|bs|ue)\b")
# The parts of results' names that do not read as words.
_WORDS = {
    "p5": "5th percentile",
    "mean_w": "mean (W)",
    **{name: scheme.title for name, scheme in SCHEMES.items()},
    **{name: f"{mode.scheme.title} {mode.direction}" for name, mode in LINK_MODES.items()},
    **{name: "{}, {}".format(*(SOURCE_TITLES.get(part, part) for part in name.split("_", 1))) for name in COSTS},
}


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics, or hide for its leading underscore."""
    return str(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def with_unit(title: str, unit: str = "") -> str:
    whole_unit = f" ({unit})".replace(" ", "\xa0").replace("\xa0", " ", 1) if unit else ""
    lines = textwrap.wrap(title + whole_unit, _WIDTH, break_on_hyphens=False)
    return literal("\n".join(lines).replace("\xa0", " "))


def entry_words(entry: str) -> str:
    """`fd_ul.p5` reads as "full duplex UL, 5th percentile"."""
    words = ", ".join(_WORDS.get(part, part.replace("_", " ")) for part in entry.split("."))
    return _CAPITALS.sub(lambda found: found[0].upper(), words)


def key_title(key: str, help: str) -> str:
    """The first clause of a key's help, after the tier, device or link that it belongs to."""
    title = re.split("[;:]", help)[0].replace("`", "")
    table, *owners, field = key.split(".") if "." in key else ("", key)
    if table == "association":  # its help says what to write, and not what it is
        return f"{entry_words(field)} association rule"
    if table == "channel":
        owners = [end.upper() for link in owners for end in link.split("_")]
    elif table in ("tier", "ue") and owners in ([], ["*"]):
        owners = [] if re.search(r"\b(BSs|users)\b", title) else ["BS" if table == "tier" else "UE"]
    if not owners:
        return title[:1].upper() + title[1:]
    return f"{'–'.join('UE' if owner == 'ue' else owner for owner in owners)}: {title}"


def label(name: str, net: Network | None = None) -> str:
    """The label of an axis, with its unit.

    Args:
        name: a result, or a scenario key.
        net: the network that has that key.

    Examples:
        >>> import fdjax
        >>> fdjax.plots.label("user_rate_mbps")
        'User rate (Mbit/s)'
        >>> fdjax.plots.label("tier.pico.bias_db", fdjax.load("hetnet"))
        'pico: range expansion (dB)'
    """
    if name in RESULTS:
        return with_unit(RESULTS[name].title, RESULTS[name].unit)
    if name in names():
        result, entry = lookup(name)
        return with_unit(f"{result.title}, {entry_words(entry)}", result.unit)
    if net is None:
        if name.partition(".")[0] in RESULTS:
            raise unknown("result", name, names())
        raise InputError(f"{name!r} is no result; if it is a scenario key, give its network too: label(key, net)")
    about = describe(net, name)
    return with_unit(key_title(name, about.help), about.unit)

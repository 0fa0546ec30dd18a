"""`fdjax sites`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from fdjax.cli import options
from fdjax.cli.reports import display
from fdjax.files.text import check_writable


def sites(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV of base stations, gzipped or not.")],
    *,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Map the sites as PNG, PDF or SVG.")] = None,
    as_json: options.AsJson = False,
    reading: options.SiteOptions,
) -> None:
    """Summarise and map a file of base-station sites."""
    from fdjax.files.results import to_json

    if plot is not None:
        from fdjax import plots

        check_writable(plot, plots.SUFFIXES)
    found = reading.read(file)
    assert found is not None
    summary = {
        "rows": found.rows,
        "skipped_rows": len(found.skipped_lines),
        "skipped_lines": found.skipped_lines,
        "sites": len(found),
        "area_km2": found.area_km2,
        "extent_km": found.extent_km,
        "density_per_km2": len(found) / found.area_km2 if found.area_km2 else None,
        "centre": found.origin,
        "tiers": None if found.tier is None else Counter(found.tier.tolist()),
    }
    if plot is not None:
        plots.save(plots.sites(found), plot)
    if as_json:
        print(to_json(summary))
        return
    rows = [
        ("rows in the file", f"{found.rows:,}"),
        ("rows skipped", f"{len(found.skipped_lines):,}"),
        ("sites, after filters and merging", f"{len(found):,}"),
        ("area of their hull", f"{found.area_km2:,.2f} km²"),
        ("extent", "{:,.2f} km east-west, {:,.2f} km north-south".format(*found.extent_km)),
    ]
    if found.area_km2:
        rows.append(("density", f"{len(found) / found.area_km2:.4g} per km²"))
    if found.origin is not None:
        rows.append(("middle", "latitude {:.4f}, longitude {:.4f}".format(*found.origin)))
    if found.tier is not None:
        rows += [(f"tier {name!r}", f"{count:,}") for name, count in Counter(found.tier.tolist()).most_common(20)]
    display.table(str(file), ["", "value"], rows)

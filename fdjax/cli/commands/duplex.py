"""`fdjax duplex`."""

from pathlib import Path
from typing import Annotated

import typer

from fdjax.cli import options, startup
from fdjax.cli.reports import display
from fdjax.errors import InputError, check_choice
from fdjax.files.text import check_writable


def duplex(
    scenario: options.Scenario = "hetnet",
    *,
    changes: options.Changes = None,
    by: Annotated[str, typer.Option(metavar="analysis|simulation", help="The engine.")] = "analysis",
    break_even: Annotated[
        bool, typer.Option("--break-even", help="Add the cancellation and isolation that each scheme needs to win.")
    ] = False,
    measure: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of --break-even: proportional-fair, median-rate, edge-rate or mean-rate."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the rates, as PNG, PDF or SVG.")] = None,
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    drops: options.Drops = None,
    device: options.Device = None,
    as_json: options.AsJson = False,
    site_file: options.SiteFile = None,
    reading: options.SiteStudy,
) -> None:
    """Does duplex help here? Every scheme's user rates, its gain over half duplex, and what limits it."""
    check_choice("engine for --by:", by, ("analysis", "simulation"))
    stop = options.stopping_rule(tolerance, drops)
    if by == "analysis" and (site_file or stop):
        raise InputError("--sites, --tolerance and --drops are options of the simulator; add --by simulation")
    if measure is not None and not break_even:
        raise InputError("--measure is an option of --break-even; add that")
    devices = startup.start(device, shard=by == "simulation")
    import fdjax
    from fdjax.cli.reports import schemes
    from fdjax.files.results import to_json

    schemes.check_measure(measure := measure or "proportional-fair")
    if plot is not None:
        check_writable(plot, fdjax.plots.SUFFIXES)
    net, sites = reading.study(options.network(scenario, changes), site_file)
    with display.progress_bar("drops") as update:
        found = fdjax.compare_schemes(
            net,
            by,
            seed,
            sites=sites,
            progress=lambda so_far: update(so_far.drops, so_far.expected_drops),
            **stop | ({"devices": devices} if by == "simulation" else {}),
        )
        needed = schemes.break_even(found.network.with_poisson_tiers(), measure) if break_even else None
    if plot is not None:
        fdjax.plots.save(fdjax.plots.schemes(found), plot)
    if as_json:
        print(to_json(schemes.as_json(found, needed, measure), found.network.to_dict()))
    else:
        schemes.show(found, needed, measure)

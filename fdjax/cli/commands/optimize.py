"""`fdjax optimize`."""

from pathlib import Path
from typing import Annotated

import typer

from fdjax.cli import options, startup
from fdjax.errors import InputError
from fdjax.files.text import check_writable


def optimize(
    scenario: options.Scenario = "paper",
    *,
    changes: options.Changes = None,
    objective: options.ObjectiveName = "paper",
    objective_options: options.ObjectiveOptions = None,
    association: options.AssociationKind = "decoupled",
    impose_assumptions: Annotated[
        bool, typer.Option("--impose-assumptions", help="First force Theorem 2's three assumptions on the scenario.")
    ] = False,
    max_ratio_db: Annotated[float, typer.Option(help="The largest ratio between two weights.")] = 60.0,
    starts: Annotated[int | None, typer.Option(help="Starting points. Default: 16, or more from 4 tiers.")] = None,
    seed: options.Seed = 0,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=LOW:HIGH", help="Design these keys, instead of all the weights.")
    ] = None,
    require: Annotated[
        list[str] | None, typer.Option(metavar="NAME>=LIMIT", help='A constraint for --vary, as "coverage.fd_ul>=0.3".')
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the optimum as a scenario file.")] = None,
    device: options.Device = None,
    as_json: options.AsJson = False,
    site_file: options.SiteFile = None,
    drops: Annotated[int | None, typer.Option(help="Drops for each trial on --sites. Default: 400.")] = None,
    reading: options.SiteStudy,
) -> None:
    """The best association weights and the verdict on Theorem 2; or a joint design; or weights tuned on real sites."""
    if require and not vary:
        raise InputError("--require needs the keys to design; add --vary, as in --vary ue.power_control=0:1")
    if vary and (site_file or association != "decoupled"):
        raise InputError("--vary goes with neither --sites nor --association; leave one out")
    if site_file and (association != "decoupled" or objective_options):
        raise InputError(
            "--sites tunes both directions for a plain objective; drop --association and --objective-option"
        )
    if drops is not None and not site_file:
        raise InputError("--drops is an option of --sites; add --sites FILE")
    if save is not None:
        check_writable(save)
    devices = startup.start(device, shard=site_file is not None)
    import fdjax
    from fdjax.cli import objective as text
    from fdjax.cli.reports import optima
    from fdjax.files.results import to_json

    net, sites = reading.study(options.network(scenario, changes), site_file)
    net = fdjax.impose_theorem2_assumptions(net) if impose_assumptions else net
    function = text.objective(objective, objective_options, net)
    if objective == "paper" and not vary and (reasons := fdjax.analysis.divergences(net.idealised())):
        raise InputError(reasons[0])
    search = optima.Search(objective, function, max_ratio_db, starts, seed)
    if vary:
        report = optima.joint_design(net, search, vary, require or [])
    elif sites is not None:
        report = optima.tuned_weights(net, search, sites, drops, devices)
    else:
        report = optima.best_weights(net, search, association)

    if save is not None and report.network is not None:
        fdjax.save(report.network, save)
    if as_json:
        print(to_json({"objective": objective} | report.result, report.scenario.to_dict()))
    elif report.network is not None:
        report.show()
    if report.network is None:
        typer.echo(f"error: {report.failure}", err=True)
        raise typer.Exit(1)

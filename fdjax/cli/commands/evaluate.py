"""`fdjax evaluate`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdjax.cli import options, startup
from fdjax.cli.reports import display
from fdjax.cli.reports.display import number, percent
from fdjax.errors import InputError, warn

if TYPE_CHECKING:
    from fdjax.model.network import Network


def _show(net: "Network", result: dict[str, Any]) -> None:
    from fdjax.model.schemes import COSTS, MODES

    def row(mode: str, label: str) -> list[str]:
        covered = number(result["coverage"][mode], 4) if mode in result["coverage"] else ""
        rates = (number(sum(result[name][link] for link in MODES[mode]), 4) for name in ("rate", "throughput"))
        return [label, number(result["utility"][mode], 6), covered, *rates]

    header = ["mode", "utility", "coverage", "ergodic rate", "throughput"]
    display.table(
        "Modes (rates in nats/s/Hz; HD has the whole channel)",
        header,
        (row(*item) for item in display.MODE_NAMES.items()),
    )
    cost, total = result["cost"], sum(map(float, result["cost"].values()))
    shares = ([name, number(cost[name]), percent(float(cost[name]) / total)] for name in COSTS)
    display.table("What limits the full-duplex utility", ["cost", "value", "share"], shares)

    joint = result["joint_association"]
    columns = {
        "DL users": map(percent, joint.sum(1)),
        "UL users": map(percent, joint.sum(0)),
        "UE power, W": (number(power, 4) for power in result["mean_ue_power_w"]),
        "at P_max": map(percent, result["share_at_max_power"]),
        "legacy DL": map(number, result["legacy_dl"]),
        "legacy UL": map(number, result["legacy_ul"]),
    }
    display.table("Tiers", ["tier", *columns], zip(net.tier.name, *columns.values(), strict=True))
    gain = result["full_duplex_gain"]
    display.say(
        f"{percent(max(1 - joint.trace(), 0))} of users are decoupled. The largest cost is {max(cost, key=cost.get)}."
    )
    display.say(
        f"By this utility, full duplex {'beats' if gain > 0 else 'loses to'} half duplex by {number(abs(gain), 4)}."
    )
    for side, needed in result.get("break_even_sic_db", {}).items():
        answer = "never" if needed == "never" else "with any cancellation" if needed <= 0 else f"above {needed:.1f} dB"
        display.say(f"Break-even at the {side.upper()}, if the other side cancels perfectly: {answer}.")
    if "sensitivity" in result:
        ranked = sorted(result["sensitivity"].items(), key=lambda item: -abs(item[1]))
        display.say()
        rows = ([key, f"{float(net.get(key)):g}", number(slope + 0.0, 4)] for key, slope in ranked)
        display.table("Change of the full-duplex utility per unit of each key", ["key", "value", "slope"], rows)


def evaluate(
    scenario: options.Scenario = "paper",
    changes: options.Changes = None,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Add the utility's slope in every key.")] = False,
    break_even: Annotated[
        bool, typer.Option("--break-even", help="Add the cancellation at which FD beats HD.")
    ] = False,
    device: options.Device = None,
    as_json: options.AsJson = False,
) -> None:
    """Utility, coverage and rate of every mode, and what limits them."""
    startup.start(device)
    from fdjax import analysis
    from fdjax.cli.together import run_together
    from fdjax.files.results import to_json

    net = options.network(scenario, changes)
    for reason in (reasons := analysis.divergences(net)):
        if sensitivity:
            raise InputError(reason)
        warn(reason)

    def closed_forms(net: "Network") -> dict[str, Any]:
        return analysis.evaluate(net)._asdict() | {"full_duplex_gain": analysis.full_duplex_gain(net)}

    def slopes(net: "Network") -> dict[str, Any]:
        return {"sensitivity": analysis.sensitivity(net)}

    def needed(net: "Network") -> dict[str, Any]:
        return {"break_even_sic_db": analysis.break_even_sic_db(net)}

    result = run_together(net, [closed_forms, analysis.performance] + [slopes] * sensitivity + [needed] * break_even)
    if not reasons and not math.isfinite(result["utility"]["fd"]):
        raise InputError("a cost is too large for float64; check the units of the densities, powers and loss_db")
    if break_even:
        result["break_even_sic_db"] = {
            side: "never" if db == math.inf else max(float(db), 0.0) for side, db in result["break_even_sic_db"].items()
        }
    if as_json:
        print(to_json(result, net.to_dict()))
    else:
        _show(net, result)

"""Measure fdjax on this machine, or compare two machines' result files."""

import argparse
import contextlib
import functools
import json
import platform
import sys
from importlib import metadata
from pathlib import Path

from benchmarks import channels, growth, kernels, ratios, real_networks, report, startup
from benchmarks.workloads import set_up_jax
from fdjax.cli.reports import display
from fdjax.files.text import write_text
from fdjax.runtime.machine import cores


def _kernels(cases):
    return kernels.measure(kernels.present_devices(), cases)


SECTIONS = {
    **{name: functools.partial(_kernels, cases) for name, cases in kernels.SECTIONS.items()},
    **{name: functools.partial(ratios.measure, name) for name in ratios.SECTIONS},
    "channels": channels.measure,
    **real_networks.SECTIONS,
    **{name: functools.partial(growth.measure, cases) for name, cases in growth.SECTIONS.items()},
    "startup": startup.measure,
}
DEFAULT = [*kernels.SECTIONS, *ratios.SECTIONS, "channels", *real_networks.SECTIONS]


def earlier(path, here):
    """The sections already measured on this machine with these versions, which a run of other sections keeps."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if (result := json.loads(path.read_bytes()))["machine"] == here:
            return result
    return {"machine": here}


def machine():
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return {
        "processor": names[0] if names else platform.processor(),
        "cores": cores(),
        "devices": {label: device.device_kind for label, device in kernels.present_devices().items()},
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("fdjax", "jax", "jaxlib", "numpy", "scipy")},
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=DEFAULT, help=f"default: {' '.join(DEFAULT)}")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks.json"))
    parser.add_argument("--compare", nargs=2, type=Path, metavar="JSON")
    arguments = parser.parse_args()
    if arguments.compare:
        try:
            results = [json.loads(path.read_bytes()) for path in arguments.compare]
            machines, rows = [result["machine"] for result in results], report.compare(*results)
        except (OSError, ValueError, KeyError, TypeError) as error:
            parser.error(f"--compare needs two result files of `make bench`: {error}")
        display.say(f"first: {machines[0]}\nsecond: {machines[1]}\n")
        report.show("Warm seconds", rows)
        return

    set_up_jax()
    result = earlier(arguments.output, machine())
    display.say(str(result["machine"]))
    if "gpu" not in result["machine"]["devices"]:
        display.say("No GPU was found, so there are no GPU columns.\n")
    for name in arguments.only:
        result[name] = []
        for row in SECTIONS[name]():
            result[name].append(row)
            print(".", end="", file=sys.stderr, flush=True)
        print(file=sys.stderr)
        report.show(name, result[name])
        write_text(arguments.output, json.dumps(result, indent=2))
    if rows := report.kernel_rows(result):
        report.plot(rows, arguments.output.with_suffix(".png"))


if __name__ == "__main__":
    main()

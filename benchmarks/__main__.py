"""Measure fdjax on this machine, or compare two machines' result files."""

import argparse
import json
import os
import platform
import sys
from importlib import metadata
from pathlib import Path

import jax

from benchmarks import growth, kernels, ratios, report, startup
from fdjax.cli.reports import display
from fdjax.files.text import write_text

SECTIONS = {
    "kernels": lambda: kernels.measure(kernels.present_devices()),
    "ratios": ratios.measure,
    "growth": growth.measure,
    "startup": startup.measure,
}


def machine():
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return {
        "processor": names[0] if names else platform.processor(),
        "cores": os.cpu_count(),
        "devices": {label: device.device_kind for label, device in kernels.present_devices().items()},
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("fdjax", "jax", "jaxlib", "numpy", "scipy")},
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=SECTIONS, default=["kernels", "ratios"], help="default: kernels ratios"
    )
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

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    result = {"machine": machine()}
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
    if "kernels" in result:
        report.plot(result["kernels"], arguments.output.with_suffix(".png"))


if __name__ == "__main__":
    main()

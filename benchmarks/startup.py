"""Each command from the shell: with an empty compilation cache, and then with a full one."""

import os
import subprocess
import sys
import tempfile

from benchmarks.workloads import ROOT, fastest, timed

COMMANDS = (
    "--help",
    "sites sims/example_sites.csv",
    "evaluate paper",
    "optimize paper",
    "sweep paper --over tier.sic_db=60:120:61",
    "simulate paper --metrics coverage --no-analysis",
    "simulate paper",
)


def time_command(command):
    with tempfile.TemporaryDirectory() as cache:

        def run():
            options = {"env": os.environ | {"FDJAX_CACHE_DIR": cache}, "cwd": ROOT, "stdout": subprocess.DEVNULL}
            subprocess.run([sys.executable, "-m", "fdjax", *command.split()], check=True, **options)

        return {"name": f"fdjax {command}", "cold_s": timed(run)[0], "cached_s": fastest(run, repeats=2)[0]}


def measure():
    return map(time_command, COMMANDS)

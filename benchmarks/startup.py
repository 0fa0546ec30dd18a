"""Each command from the shell: with an empty compilation cache, and then with a full one."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.workloads import fastest, timed

COMMANDS = (
    "--help",
    "sites sims/example_sites.csv",
    "evaluate paper",
    "optimize paper",
    "sweep paper --over tier.sic_db=60:120:61",
    "simulate paper --metrics coverage --no-analysis",
    "simulate paper",
)


def measure():
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as cache:

            def run(command=command, cache=cache):
                options = {"env": os.environ | {"FDJAX_CACHE_DIR": cache}, "cwd": Path(__file__).parent.parent}
                subprocess.run(
                    [sys.executable, "-m", "fdjax", *command.split()], capture_output=True, check=True, **options
                )

            yield {"command": f"fdjax {command}", "cold_s": timed(run)[0], "cached_s": fastest(run, repeats=2)[0]}

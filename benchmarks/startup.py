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
    "simulate paper --set channel.bs_ue.shadowing_db=8 --metrics coverage",
    "optimize urban --objective sum-rate",
    "optimize hetnet --objective median-rate",
)


def time_command(command):
    with tempfile.TemporaryDirectory() as cache:

        def run():
            options = {"env": os.environ | {"FDJAX_CACHE_DIR": cache}, "cwd": ROOT, "stdout": subprocess.DEVNULL}
            subprocess.run([sys.executable, "-m", "fdjax", *command.split()], check=True, **options)

        return {"name": f"fdjax {command}", "cold_s": timed(run)[0], "cached_s": fastest(run, repeats=2)[0]}


def time_first_call(call):
    script = f"import jax, fdjax; jax.block_until_ready({call}(fdjax.utility)(fdjax.load('paper')))"
    return {
        "name": f"{call} of the utility",
        "cold_s": timed(lambda: subprocess.check_call([sys.executable, "-c", script]))[0],
    }


def measure():
    yield from map(time_command, COMMANDS)
    yield from map(time_first_call, ("jax.grad", "jax.hessian"))

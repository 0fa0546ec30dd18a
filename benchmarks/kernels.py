"""Each hot function on each device, by precision and batch size."""

import functools

import jax
import numpy as np

import fdjax
from benchmarks.workloads import fastest, networks, poisson_paper, timed
from fdjax.simulation import batches
from fdjax.simulation.plan import plans
from fdjax.simulation.run import packed_sums
from fdjax.simulation.settings import GROUP, Settings


def _over_networks(function):
    return lambda size, precision: (jax.vmap(function), (networks(size),))


def _simulator(size, precision):
    plan = next(plans([poisson_paper()], Settings(metrics=["coverage"])))
    run = functools.partial(batches.run_groups, plan.shape, packed_sums)
    arguments = np.arange(size // GROUP, dtype=np.uint32), batches.as_key_data(0), *batches.constants(plan, precision)
    return lambda *given: run(*given)[1].mean((0, 1))[:5], arguments


# name → (size and precision → a function and its arguments; batch sizes)
CASES = {
    "value": (_over_networks(fdjax.utility), (1_000, 100_000)),
    "gradient": (_over_networks(jax.grad(fdjax.utility)), (1_000, 100_000)),
    "coverage": (_over_networks(lambda net: fdjax.coverage(net, "fd_dl")), (16, 512)),
    "optimisation": (_over_networks(lambda net: fdjax.optimize(net).utility), (16, 512)),
    "simulator": (_simulator, (48, 1_024)),
}
TOLERANCE = {"float32": 1e-3, "float64": 1e-8}


def present_devices():
    """The CPU, then a GPU if there is one."""
    found = {"cpu": jax.devices("cpu")[0]}
    return found | ({"gpu": jax.devices()[0]} if jax.default_backend() == "gpu" else {})


def _on_device(function, arguments, device):
    arguments = jax.device_put(arguments, device)
    compile_s, compiled = timed(lambda: jax.jit(lambda *given: function(*given)).lower(*arguments).compile())
    answer = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(compiled(*arguments))])
    memory = compiled.memory_analysis()
    peak = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return {"compile_s": compile_s, "warm_s": fastest(lambda: compiled(*arguments))[0], "peak_mb": peak / 1e6}, answer


def measure(devices, cases=CASES):
    """A row for each case. Every device after the first is compared with the first, in speed and in its answers."""
    for name, (build, sizes) in cases.items():
        for precision, tolerance in TOLERANCE.items():
            for size in sizes:
                with jax.enable_x64(precision == "float64"):
                    runs = {label: _on_device(*build(size, precision), device) for label, device in devices.items()}
                (first, expected), *others = runs.values()
                for figures, answer in others:
                    figures["speed_up"] = first["warm_s"] / figures["warm_s"]
                    figures["same"] = bool(
                        np.allclose(answer, expected, tolerance, tolerance * np.abs(expected).mean())
                    )
                on_devices = {label: figures for label, (figures, _) in runs.items()}
                yield {"case": name, "precision": precision, "batch": size, "devices": on_devices}

"""Each hot function on each device, by precision and batch size."""

import functools

import jax
import numpy as np

import fdjax
from benchmarks.workloads import fastest, networks, poisson_paper, timed

TOLERANCE = {"float32": 1e-3, "float64": 1e-8}


def compiled_figures(function, arguments, device):
    """The figures of a function on a device, and its answer as one vector."""
    arguments = jax.device_put(arguments, device)
    compile_s, compiled = timed(lambda: jax.jit(lambda *given: function(*given)).lower(*arguments).compile())
    answer = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(compiled(*arguments))])
    memory = compiled.memory_analysis()
    peak = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return {"compile_s": compile_s, "warm_s": fastest(lambda: compiled(*arguments))[0], "peak_mb": peak / 1e6}, answer


def _over_networks(function):
    return lambda size, precision, device: compiled_figures(jax.vmap(function), (networks(size),), device)


def simulator_figures(size, precision, device, batches=8):
    """Seconds a batch in a call of `simulate`, which includes its planning and its sums on the host."""
    net, settings = poisson_paper(), {"metrics": ["coverage"], "drops": batches * size, "precision": precision}
    run = functools.partial(fdjax.simulate, net, devices=[device], batch=size, **settings)
    first_s, result = timed(run)
    (warm_s,) = fastest(run, repeats=2)
    answer = np.array([estimate.mean for estimate in result.coverage.values()])
    return {"compile_s": first_s - warm_s, "warm_s": warm_s / batches}, answer


# section → case → (size, precision and device → figures and an answer; batch sizes)
SECTIONS = {
    "kernels": {
        "value": (_over_networks(fdjax.utility), (1_000, 100_000)),
        "gradient": (_over_networks(jax.grad(fdjax.utility)), (1_000, 100_000)),
    },
    "kernels-optimisation": {
        "coverage": (_over_networks(lambda net: fdjax.coverage(net, "fd_dl")), (16, 512)),
        "optimisation": (_over_networks(lambda net: fdjax.optimize(net).utility), (16, 512)),
    },
    "kernels-simulator": {"simulator": (simulator_figures, (48, 1_024))},
}


def present_devices():
    """The CPU, then a GPU if there is one."""
    found = {"cpu": jax.devices("cpu")[0]}
    return found | ({"gpu": jax.devices()[0]} if jax.default_backend() == "gpu" else {})


def measure(devices, cases):
    """A row for each case. Every device after the first is compared with the first, in speed and in its answers."""
    for name, (run, sizes) in cases.items():
        for precision, tolerance in TOLERANCE.items():
            for size in sizes:
                with jax.enable_x64(precision == "float64"):
                    runs = {label: run(size, precision, device) for label, device in devices.items()}
                (first, expected), *others = runs.values()
                for figures, answer in others:
                    figures["speed_up"] = first["warm_s"] / figures["warm_s"]
                    figures["same"] = bool(
                        np.allclose(answer, expected, tolerance, tolerance * np.abs(expected).mean())
                    )
                on_devices = {label: figures for label, (figures, _) in runs.items()}
                yield {"case": name, "precision": precision, "batch": size, "devices": on_devices}

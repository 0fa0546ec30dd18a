"""GPU readiness, and runs over several processes."""

import functools
import re
import signal
import socket
import time

import jax
import numpy as np
import pytest

import fdjax
from fdjax import analysis
from fdjax.simulation import batches
from fdjax.simulation.plan import plans
from fdjax.simulation.settings import Settings
from fdjax.simulation.statistics import packed_sums
from tests.helpers import ROOT, agrees, close, finish, start

HAS_GPU = jax.default_backend() == "gpu"
needs_gpu = pytest.mark.skipif(not HAS_GPU, reason="needs a GPU, and JAX finds none")
SIMULATE = [
    "-m",
    "fdjax",
    "simulate",
    "--device",
    "cpu",
    "--geometry",
    "assumed",
    "--metrics",
    "coverage",
    "--no-analysis",
    "--json",
]


def drop_function(net, sites=None, **settings):
    plan = next(plans([net], Settings(**settings), sites))
    arguments = np.arange(2, dtype=np.uint32), batches.as_key_data(0), *batches.constants(plan, "float32")
    return functools.partial(batches.run_groups, plan.shape, packed_sums), arguments


def hot_function(name, paper):
    mixed = paper.set({"tier.small.layout": "cluster", "channel.bs_ue.shadowing_db": 2})
    return {
        "gradient": lambda: (jax.vmap(jax.value_and_grad(fdjax.utility)), (fdjax.stack([paper] * 2),)),
        "coverage": lambda: (analysis.performance, (paper,)),
        "optimiser": lambda: (lambda net: fdjax.optimize(net).utility, (paper,)),
        "physical": lambda: drop_function(paper.set({"tier.macro.layout": "lattice"})),
        "sites": lambda: drop_function(
            mixed, fdjax.load_sites(ROOT / "sims" / "example_sites.csv"), fading="sampled", metrics=[]
        ),
        "assumed": lambda: drop_function(paper, geometry="assumed"),
    }[name]()


@pytest.mark.parametrize("name", ["gradient", "coverage", "optimiser", "physical", "sites", "assumed"])
def test_lowers_for_cuda_with_no_host_callback_and_no_rough_matrix_product(paper, name):
    function, arguments = hot_function(name, paper)
    with jax.enable_x64(False):
        module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    calls = re.findall(r"custom_call @(\w+)", module)
    assert all(call.startswith("cusolver") for call in calls), calls
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", module)
    assert all("[HIGHEST, HIGHEST]" in line for line in re.findall(r"stablehlo\.dot_general.*", module))


def test_the_batch_follows_the_device_s_memory(paper):
    class Card:
        platform = "gpu"

        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes * 2**30}

    plan = next(plans([paper], Settings()))
    small, large = (batches.groups_per_device(plan, Settings(), Card(size)) for size in (1, 4))
    close(large, 4 * small, 0.02)


@pytest.mark.skipif(HAS_GPU, reason="needs a machine without a GPU")
def test_asking_for_an_absent_gpu_gives_the_install_line(cli):
    run = cli("simulate", "--device", "gpu")
    assert run.code == 2 and 'pip install "jax[cuda13]"' in run.err


@needs_gpu
def test_the_gpu_gives_the_cpu_s_closed_forms(paper):
    results = [analysis.performance(jax.device_put(paper, jax.devices(kind)[0])) for kind in ("cpu", "gpu")]
    close(*map(jax.tree.leaves, results), 1e-9)


@needs_gpu
def test_the_gpu_gives_the_cpu_s_simulation(paper):
    cpu, gpu = (fdjax.simulate(paper, drops=512, devices=jax.devices(kind)) for kind in ("cpu", "gpu"))
    for mode, estimate in gpu.coverage.items():
        agrees(estimate, cpu.coverage[mode].mean, sigmas=0.2)


def in_two_processes(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cluster = ["--coordinator", address, "--bind", address, "--processes", 2]
    processes = [start(*arguments, *cluster, "--process-id", index, JAX_NUM_CPU_DEVICES="1") for index in range(2)]
    leader, follower = map(finish, processes)
    assert (leader.code, follower.code, follower.out) == (0, 0, ""), leader.err + follower.err
    return leader.json


def test_two_processes_give_the_estimates_of_one_device(paper):
    result = in_two_processes(*SIMULATE, "--drops", 200)
    alone = fdjax.simulate(
        paper, 0, geometry="assumed", metrics=["coverage"], drops=200, devices=jax.devices("cpu")[:1]
    )
    for mode, estimate in alone.coverage.items():
        close([result["coverage"][mode]["mean"], result["coverage"][mode]["se"]], estimate[:2], 1e-6)


@pytest.mark.slow
def test_two_processes_share_a_sweep():
    result = in_two_processes(
        "-m",
        "fdjax",
        "sweep",
        "--device",
        "cpu",
        "--over",
        "tier.power_dbm=30,40,50",
        "--results",
        "power_per_km2",
        "--json",
    )
    close(result["results"]["power_per_km2"], [25, 250, 2500], 1e-12)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_unbroken_result_and_ctrl_c_reports(tmp_path):
    command, cache = [*SIMULATE, "--drops", 1000], {"FDJAX_CACHE_DIR": str(tmp_path / "cache")}
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on "ignore"

    def stopped_by(sent, file):
        process = start(*command, "--checkpoint", file, **cache)
        while not file.exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(sent)
        return finish(process)

    assert stopped_by(signal.SIGKILL, tmp_path / "killed.json").code == -signal.SIGKILL
    resumed = finish(start(*command, "--checkpoint", tmp_path / "killed.json", **cache)).json
    assert resumed == finish(start(*command, **cache)).json
    interrupted = stopped_by(signal.SIGINT, tmp_path / "interrupted.json")
    assert interrupted.code == 130 and not interrupted.json["finished"] and 0 < interrupted.json["drops"] < 1000

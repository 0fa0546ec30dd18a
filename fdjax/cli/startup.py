"""Set JAX up for a command: precision, devices, the compilation cache, and a cluster if one is asked for."""

import contextlib
import os
import re
import sys
from typing import TYPE_CHECKING

from fdjax.cli.options import Cluster
from fdjax.errors import InputError, check_choice

if TYPE_CHECKING:
    from jax import Device


def _join(cluster: Cluster) -> None:
    import jax

    if None in (cluster.coordinator, cluster.processes, cluster.process_id):
        raise InputError("a run over several processes needs all of --coordinator, --processes and --process-id")
    for address in filter(None, (cluster.coordinator, cluster.bind)):
        if not re.fullmatch(r".+:\d{1,5}", address):
            raise InputError(f"{address!r} is not an address; write HOST:PORT")
    if not 0 <= (cluster.process_id or 0) < (cluster.processes or 0):
        raise InputError(f"--process-id is {cluster.process_id}; it must be from 0 to one less than --processes")
    # The transport between CPUs prints to standard output, which must hold the result alone.
    sys.stdout = os.fdopen(os.dup(1), "w", errors="replace")
    os.dup2(2, 1)
    jax.distributed.initialize(
        cluster.coordinator,
        cluster.processes,
        cluster.process_id,
        coordinator_bind_address=cluster.bind or cluster.coordinator,
        cluster_detection_method="deactivate",
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _keep_programs(device: "Device") -> None:
    import jax

    from fdjax.runtime import cache_folder, exports, programs

    folder = cache_folder.open_folder()
    programs.use(exports.Exports(folder, device) if jax.process_count() == 1 else None)


def start(device: str | None, shard: bool = False, cluster: Cluster | None = None) -> list["Device"]:
    """The devices to compute on. With `shard`, each CPU core is a device of its own, which is what keeps it busy."""
    check_choice("device", device or "cpu", ("cpu", "gpu"))
    import jax

    jax.config.update("jax_enable_x64", True)
    if shard and "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        with contextlib.suppress(RuntimeError):  # called from a program whose devices are already set
            jax.config.update("jax_num_cpu_devices", _cores())
    if cluster is not None and cluster != Cluster():
        _join(cluster)
    try:
        devices = jax.devices(device)
    except RuntimeError:
        raise InputError(
            'JAX finds no GPU here; install its CUDA build with: pip install "jax[cuda13]" '
            '(or "jax[cuda12]" for an older driver), or use --device cpu'
        ) from None
    if device is not None:
        jax.config.update("jax_default_device", jax.local_devices(backend=device)[0])
    _keep_programs(devices[0])
    return devices


def leads() -> bool:
    """Whether this process prints and writes; in a cluster, only the first does."""
    import jax

    return jax.process_index() == 0

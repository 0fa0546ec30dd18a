"""Set JAX up for a command: precision, devices, the compilation cache, and a cluster if one is asked for."""

import contextlib
import os
import re
import stat
import sys
from pathlib import Path
from typing import Any

from fdjax.cli.options import Cluster
from fdjax.errors import InputError, check_choice


def cache_folder() -> Path | None:
    """`FDJAX_CACHE_DIR`, which may be empty for no cache; or else the user's cache folder."""
    chosen = os.environ.get("FDJAX_CACHE_DIR", os.environ.get("JAX_COMPILATION_CACHE_DIR"))
    if chosen == "":
        return None
    try:
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fdjax")
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    # Loading a cached program runs it, so the folder must be the user's alone.
    status = folder.stat()
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & stat.S_IWOTH)
    return folder if private and os.access(folder, os.W_OK) else None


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


def start(device: str | None, shard: bool = False, cluster: Cluster | None = None) -> list[Any]:
    """The devices to compute on. With `shard`, each CPU core is a device of its own, which is what keeps it busy."""
    check_choice("device", device or "cpu", ("cpu", "gpu"))
    import jax

    from fdjax.files.program_cache import ProgramCache
    from fdjax.runtime import programs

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
    if (folder := cache_folder()) is not None:
        # JAX's cache serves what has no name: sweeps, designs and a user's own objectives.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    programs.use(ProgramCache(folder, devices) if jax.process_count() == 1 else None)
    return devices


def leads() -> bool:
    """Whether this process prints and writes; in a cluster, only the first does."""
    import jax

    return jax.process_index() == 0

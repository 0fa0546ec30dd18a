"""Compiled programs on disk. JAX's own cache saves the compiling, but not the seconds of tracing before it."""

import contextlib
import ctypes
import functools
import hashlib
import os
import pickle
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from fdjax.errors import InputError
from fdjax.files.text import replacing

_KEPT_PROGRAMS = 200


@functools.cache
def _environment() -> str:
    """All else that a program depends on: the source, the libraries, the settings and the processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "optax")]
    processor: Any = platform.uname()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    return repr((digest.hexdigest(), settings, versions, platform.python_version(), processor))


def _compile_quickly(lowered: Any) -> Any:
    unoptimised = {"xla_backend_optimization_level": 0}
    try:
        return lowered.compile(unoptimised | {"xla_cpu_use_fusion_emitters": False})
    except jax.errors.JaxRuntimeError:  # newer versions have only the slower code generator
        return lowered.compile(unoptimised)


def _release_freed_memory() -> None:
    """The compiler frees hundreds of megabytes, which glibc would keep."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


class ProgramCache:
    """A `fdjax.programs.Runner`. The files are pickles: give it a folder that only the user can write to."""

    def __init__(self, folder: Path | None, devices: list[Any]) -> None:
        self._folder, self._devices = folder, devices
        self._loaded: dict[str, Any] = {}

    def __call__(self, name: str, jitted: Any, arguments: tuple[Any, ...], brief: bool) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        types = [(np.shape(leaf), str(jax.numpy.result_type(leaf))) for leaf in leaves]
        kinds = [device.device_kind for device in self._devices]
        key = repr((name, structure, types, kinds, jax.numpy.result_type(float), _environment()))
        if key not in self._loaded:
            path = self._folder and self._folder / f"{hashlib.sha256(key.encode()).hexdigest()}.program"
            self._loaded[key] = (path and self._read(path)) or self._compile(jitted.lower(*arguments), brief, path)
        return self._loaded[key](*arguments)

    def _read(self, path: Path) -> Any:
        try:
            devices, uses_lapack, code, inputs, outputs = pickle.loads(path.read_bytes())
            if uses_lapack:  # JAX links LAPACK when it first lowers a call to it
                jax.jit(jax.numpy.linalg.eigh).lower(np.eye(2))
            path.touch()
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=self._devices[:devices]
            )
        except Exception:  # missing or damaged: compile it again
            return None

    def _compile(self, lowered: Any, brief: bool, path: Path | None) -> Any:
        compiled = _compile_quickly(lowered) if brief and self._devices[0].platform == "cpu" else lowered.compile()
        _release_freed_memory()
        if path is None:
            return compiled
        devices = max(len(sharding.device_set) for sharding in jax.tree.leaves(compiled.output_shardings))
        with contextlib.suppress(InputError, OSError):  # a full disk only costs time
            with replacing(path) as scratch:
                program = serialize_executable.serialize(compiled)
                scratch.write_bytes(pickle.dumps((devices, "lapack" in lowered.as_text(), *program)))
            for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_KEPT_PROGRAMS]:
                old.unlink()
        return compiled

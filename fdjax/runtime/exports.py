"""Traced programs on disk, by `jax.export`. JAX's cache saves the compiling, but not the seconds of tracing before it.

No executable is stored here. A program takes the same way, through its exported bytes, whether or not it was found,
so the state of the folder cannot change a result.
"""

import ast
import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import tempfile
import zlib
from collections.abc import Callable, Hashable
from importlib import metadata
from pathlib import Path

import jax
from jax.stages import Wrapped
from jax.tree_util import PyTreeDef

from fdjax.runtime.compiling import Run, call, cpu_options
from fdjax.runtime.descriptions import ForeignError, describe, rebuild

Leaves = list[jax.Array]
_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "scipy")


@functools.cache
def _source() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return repr((digest.hexdigest(), [metadata.version(name) for name in _TRACED_LIBRARIES], platform.python_version()))


def _export(jitted: Wrapped, structure: PyTreeDef, leaves: Leaves, on_cpu: bool) -> bytes:
    """One line that describes the result's pytree, and then the program from leaves to leaves."""
    results = []

    def flat(*leaves: jax.Array) -> Leaves:
        outputs, result = jax.tree.flatten(jitted(*structure.unflatten(leaves)))
        results.append(result)
        return outputs

    exported = jax.export.export(jax.jit(flat), platforms=["cpu"] if on_cpu else None)(*leaves)
    return repr(describe(results[0])).encode() + b"\n" + exported.serialize()


def _unpack(data: bytes) -> tuple[PyTreeDef, jax.export.Exported]:
    header, _, program = data.partition(b"\n")
    return rebuild(ast.literal_eval(header.decode())), jax.export.deserialize(bytearray(program))


def _write(path: Path, data: bytes) -> None:
    # A full or read-only folder only costs time.
    with contextlib.suppress(OSError):
        handle, scratch = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(zlib.compress(path.name.encode() + data, 1))
            os.replace(scratch, path)
        finally:
            Path(scratch).unlink(missing_ok=True)


def _read(path: Path) -> bytes | None:
    """zlib's checksum shows damage, and the name inside shows a file that was moved."""
    with contextlib.suppress(OSError, zlib.error):
        if (data := zlib.decompress(path.read_bytes())).startswith(name := path.name.encode()):
            return data.removeprefix(name)
    return None


def _release_freed_memory() -> None:
    """The compiler frees hundreds of megabytes, which glibc would keep."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


class Exports:
    """A `programs.Runner` for one process, on devices like `device`."""

    def __init__(self, folder: Path | None, device: jax.Device) -> None:
        self._folder, self._device = folder, device
        self._loaded: dict[Hashable, Callable[[Leaves], object] | None] = {}

    def __call__(self, name: Hashable, jitted: Wrapped, arguments: tuple[object, ...], run: Run) -> object:
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((kind.shape, str(kind.dtype), kind.weak_type) for kind in map(jax.typeof, leaves))
        key = name, structure, types, jax.config.values["jax_enable_x64"]
        if key not in self._loaded:
            self._loaded[key] = self._load(key, jitted, structure, leaves, run)
        program = self._loaded[key]
        return call(jitted, *arguments, run=run) if program is None else program(leaves)

    def _load(
        self, key: Hashable, jitted: Wrapped, structure: PyTreeDef, leaves: Leaves, run: Run
    ) -> Callable[[Leaves], object] | None:
        """None for a program that cannot be kept, which then runs as any other jitted function does."""
        on_cpu = self._device.platform == "cpu"
        settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0])
        try:
            identity = repr((describe(key), self._device.device_kind, settings, _source()))
            digest = hashlib.sha256(identity.encode()).hexdigest()
            path = self._folder and self._folder / f"{digest}.exported"
            found = path and _read(path)
            result, exported = _unpack(data := found or _export(jitted, structure, leaves, on_cpu))
        except (ForeignError, NotImplementedError, SyntaxError, ValueError):
            return None  # a fault of the program itself is raised again by the plain call
        if path and not found:
            _write(path, data)

        def program(*leaves: jax.Array) -> Leaves:
            return exported.call(*leaves)

        program.__name__ = getattr(jitted, "__name__", "program")  # names its entry in JAX's cache
        lowered = jax.jit(program).lower(*leaves)
        compiled = lowered.compile(cpu_options(run) if on_cpu else None)
        _release_freed_memory()
        return lambda leaves: result.unflatten(compiled(*leaves))

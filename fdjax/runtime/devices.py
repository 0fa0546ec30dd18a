"""Spread a batch over devices, on one machine or on several."""

import os
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import jax
import numpy as np
from jax import Device
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fdjax.errors import InputError
from fdjax.runtime import programs

Tree = TypeVar("Tree")
_AXIS = "devices"
_CPU_MEMORY_SHARE, _GPU_MEMORY_SHARE = 0.25, 0.5


def choose(devices: Sequence[Device] | None) -> tuple[Device, ...]:
    """By default, every device of JAX's default kind, in every process that has joined."""
    chosen = tuple(jax.devices() if devices is None else devices)
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise InputError("devices must be a list of JAX devices, such as jax.devices('cpu')")
    return chosen


def local(devices: Sequence[Device]) -> Device:
    return next(device for device in devices if device.process_index == jax.process_index())


def memory_budget(device: Device) -> int:
    """The bytes that one device's batch may take."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return int(limit * _GPU_MEMORY_SHARE)
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8 * 2**30
    return int(total * _CPU_MEMORY_SHARE / jax.local_device_count())


def _sharding(devices: Sequence[Device], *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), (_AXIS,)), PartitionSpec(*axes))


def _place(tree: Tree, sharding: NamedSharding) -> Tree:
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), arrays)


def replicate(tree: Tree, devices: Sequence[Device]) -> Tree:
    return _place(tree, _sharding(devices))


def spread(function: Callable[..., Tree], devices: Sequence[Device], name: Hashable = None) -> Callable[..., Tree]:
    """Compile `function(batch, *shared)` so that each device takes an equal slice of the batch's first axis.

    Every process passes the whole batch and gets the whole result. `shared` comes from `replicate`, and `name` is
    as in `programs.run`.
    """
    split = _sharding(devices, _AXIS)
    specs = (split.spec, PartitionSpec())
    sliced = jax.shard_map(
        lambda batch, shared: function(batch, *shared),
        mesh=split.mesh,
        in_specs=specs,
        out_specs=split.spec,
        check_vma=False,
    )
    compiled = jax.jit(sliced, out_shardings=split if split.is_fully_addressable else _sharding(devices))
    if not split.is_fully_addressable:
        return lambda batch, *shared: compiled(_place(batch, split), shared)
    name = None if name is None else (spread, name, tuple(devices))
    return lambda batch, *shared: programs.run(name, compiled, batch, shared)

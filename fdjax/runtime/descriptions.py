"""Plain descriptions of what fdjax's own source defines, which mean the same in a later run of that source."""

import dataclasses
import functools
import sys
from types import NoneType
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef

_TRUSTED = ("fdjax", "builtins", "collections")


class ForeignError(Exception):
    """The value holds a user's code, which may change between runs, or something that has no description."""


def _find(module: str, name: str) -> object:
    if name == NoneType.__name__:
        return NoneType
    return functools.reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))


def _address(code: object) -> tuple[str, str]:
    """Where a class or function stands. A closure stands nowhere, and might hold anything."""
    module, name = getattr(code, "__module__", None) or "", getattr(code, "__qualname__", "")
    if module.partition(".")[0] not in _TRUSTED or _find(module, name) is not code:
        raise ForeignError(repr(code))
    return module, name


def _parts(value: object) -> list[object] | None:
    """What a container or a dataclass is made of."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, frozenset):
        return sorted(value, key=repr)
    if isinstance(value, tuple | list):
        return list(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return None


def describe(value: object) -> object:
    """Nested tuples of text and numbers, whose `repr` differs for any two values that could trace differently."""
    if type(value) in (NoneType, bool, int, float, str, bytes):
        return value
    if isinstance(value, np.generic | np.dtype | jax.Device):
        return "text", repr(value)
    if isinstance(value, PyTreeDef):
        return "tree", describe(value.node_data()), describe(value.children())
    if isinstance(value, functools.partial):
        return "partial", describe((value.func, value.args, value.keywords))
    if (parts := _parts(value)) is not None:
        return "instance", _address(type(value)), tuple(map(describe, parts))
    return "code", _address(value)


def rebuild(description: Any) -> Any:
    """The inverse of `describe`, as far as the structure of a program's result needs it."""
    match description:
        case ("tree", node, children):
            registry = jax.tree_util.default_registry
            return PyTreeDef.from_node_data_and_children(registry, rebuild(node), rebuild(children))
        case ("code", (module, name)) if (code := _find(module, name)) is not None:
            return code
        case ("instance", (module, name), parts) if isinstance(kind := _find(module, name), type):
            built = list(map(rebuild, parts))
            return kind(*built) if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields") else kind(built)
        case tuple():
            raise ForeignError(description)
    return description

"""Plain descriptions of what fdjax's own source defines, which mean the same in a later run of that source."""

import dataclasses
import functools
import sys
from types import NoneType

import jax
import numpy as np
from jax.tree_util import PyTreeDef

# A leaf is None. A node is its class's module and name, its static data, and its children.
Outline = tuple[str, str, object, list["Outline"]] | None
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


def describe(value: object) -> object:
    """Nested tuples of text and numbers, whose `repr` differs for any two values that could trace differently."""
    if type(value) in (NoneType, bool, int, float, str, bytes):
        return value
    if isinstance(value, np.generic | np.dtype | jax.Device):
        return "value", repr(value)
    if isinstance(value, PyTreeDef):
        return "tree", describe(value.node_data()), describe(value.children())
    if isinstance(value, functools.partial):
        return "partial", describe((value.func, value.args, value.keywords))
    if isinstance(value, dict):
        return _address(type(value)), *map(describe, value.items())
    if isinstance(value, frozenset):
        return _address(type(value)), *sorted(map(describe, value), key=repr)
    if isinstance(value, tuple | list):
        return _address(type(value)), *map(describe, value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _address(type(value)), *(describe(getattr(value, field.name)) for field in dataclasses.fields(value))
    return _address(value)


def outline(structure: PyTreeDef) -> Outline:
    if (node := structure.node_data()) is None:
        return None
    return *_address(node[0]), node[1], [outline(child) for child in structure.children()]


def structure_of(written: Outline) -> PyTreeDef:
    """The inverse of `outline`."""
    if written is None:
        return jax.tree.structure(0)
    module, name, static, children = written
    if not isinstance(kind := _find(module, name), type):
        raise ForeignError(name)
    registry = jax.tree_util.default_registry
    return PyTreeDef.from_node_data_and_children(registry, (kind, static), [structure_of(child) for child in children])

"""A user's own function, named as `module:function` or `file.py:function`."""

import importlib
import os
import runpy
import sys
from collections.abc import Callable
from typing import Any

from fdjax.errors import InputError, check_choice
from fdjax.model.network import Network


def _summary(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def failure(name: str, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    return InputError(f"{name} failed ({_summary(error)}); it must take a Network, and use jax.numpy")


def users_function(name: str) -> Callable[..., Any]:
    module, _, function = name.rpartition(":")
    sys.path.insert(0, os.getcwd())
    try:
        namespace = runpy.run_path(module) if module.endswith(".py") else vars(importlib.import_module(module))
    except Exception as error:
        raise InputError(
            f"cannot import {module!r} ({_summary(error)}); give module:function or file.py:function"
        ) from None
    finally:
        sys.path.remove(os.getcwd())
    check_choice(f"function in {module}:", function, [own for own, value in namespace.items() if callable(value)])
    return namespace[function]


def result_function(name: str) -> Callable[[Network], Any]:
    """The function under the name that was typed, with any failure of its own as one message."""
    function = users_function(name)

    def result(net: Network) -> Any:
        try:
            return function(net)
        except Exception as error:
            raise failure(name, error) from None

    result.__name__ = name.rpartition(":")[2]
    return result

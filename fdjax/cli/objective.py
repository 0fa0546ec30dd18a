"""Objectives and constraints given as text."""

import functools
import inspect
import re

import jax

from fdjax.cli.options import pairs, value_of
from fdjax.cli.users_code import failure, users_function
from fdjax.errors import InputError, check_choice
from fdjax.model.network import Network
from fdjax.numerics.ranges import real_number
from fdjax.objectives import named
from fdjax.optimization.joint_design import Constraint, at_least, at_most
from fdjax.optimization.problem import Objective, one_number

_OPTION_RANGES = {"dl_weight": (0, 1), "fairness": (0, 10), "circuit_power_w": (0, 1e6)}


def _checked(name: str, function: Objective, net: Network) -> Objective:
    try:
        jax.eval_shape(lambda net: one_number(function(net)), net)
    except Exception as error:
        raise failure(name, error) from None
    return function


def objective(name: str, settings: list[str] | None, net: Network) -> Objective:
    is_users = ":" in name
    function = users_function(name) if is_users else named(name)
    given = {key: value_of(text) for key, text in pairs("--objective-option", settings, "NAME=VALUE")}
    for key, value in given.items():
        accepted = list(inspect.signature(function).parameters)[1:]
        if not accepted:
            raise InputError(f"the objective {name} takes no options; drop --objective-option")
        check_choice(f"option of {name}:", key, accepted)
        if not is_users and key in _OPTION_RANGES:
            real_number(key, value, *_OPTION_RANGES[key])
    function = functools.partial(function, **given) if given else function
    return _checked(name, function, net.with_poisson_tiers()) if is_users else function


def constraint(text: str, net: Network) -> Constraint:
    if not (match := re.fullmatch(r"\s*(.+?)\s*([<>])=?\s*(\S+)\s*", text)):
        raise InputError(f"--require needs NAME>=LIMIT or NAME<=LIMIT, in quotes, but got {text!r}")
    name, sign, limit = match.groups()
    return (at_least if sign == ">" else at_most)(objective(name, None, net), value_of(limit))

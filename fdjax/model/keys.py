"""Reading and changing a `Network` by dotted scenario keys, such as `tier.macro.power_dbm`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from fdjax.errors import InputError, check_choice, unknown
from fdjax.model.parameters import (
    DL_RULES,
    MAX_TIERS,
    MAX_WEIGHT_RATIO_DB,
    PARAMETERS,
    TIER_PARAMETERS,
    TOTAL_DENSITY,
    UL_RULES,
    WEIGHT,
    WEIGHT_DB,
)
from fdjax.model.units import linear
from fdjax.numerics.ranges import Choice, Number
from fdjax.numerics.tracing import arrays_for, is_traced

if TYPE_CHECKING:
    from fdjax.model.network import Network

_RULES = {"association.dl": DL_RULES, "association.ul": UL_RULES}
_TIER_FIELDS = {**TIER_PARAMETERS, "dl_weight_db": WEIGHT_DB, "ul_weight_db": WEIGHT_DB}


def _parse(spec: Number | Choice, key: str, value: Any) -> Any:
    if not is_traced(value):
        return spec.parse(key, value)
    if spec.static:
        raise InputError(f"{key} sets the structure of the computation and cannot be traced; loop over its values")
    return jnp.asarray(value, dtype=float)


def _one(spec: Number | Choice, key: str, value: Any) -> Any:
    parsed = _parse(spec, key, value)
    if np.ndim(parsed):
        raise InputError(f"{key} takes one value, not {np.size(parsed)}; use fdjax.sweep or jax.vmap for many")
    return float(parsed) if spec.static and isinstance(spec, Number) else parsed


def _replace(node: Any, path: Sequence[str], value: Any) -> Any:
    return dataclasses.replace(
        node, **{path[0]: _replace(getattr(node, path[0]), path[1:], value) if path[1:] else value}
    )


def _tier_key(net: Network, key: str) -> tuple[int | None, str]:
    """The tier (None for all) and the field that a key names."""
    if not isinstance(key, str) or not key.startswith("tier."):
        tier_keys = [f"tier.{name}.{field}" for name in net.tier.name for field in _TIER_FIELDS]
        raise unknown("key", key, [*PARAMETERS, *_RULES, *tier_keys])
    name, _, field = key.removeprefix("tier.").rpartition(".")
    if field not in _TIER_FIELDS:
        prefix = key.removesuffix(field)
        raise unknown("key", key, [*(prefix + known for known in _TIER_FIELDS), TOTAL_DENSITY])
    if name in ("", "*"):
        return None, field
    check_choice("tier", name, net.tier.name)
    return net.tier.name.index(name), field


def specification(net: Network, key: str) -> Number | Choice:
    """What values a key takes."""
    if key in _RULES:
        return Choice(_RULES[key])
    if key == TOTAL_DENSITY:
        return TIER_PARAMETERS["density_per_km2"]
    return PARAMETERS[key] if key in PARAMETERS else _TIER_FIELDS[_tier_key(net, key)[1]]


def read(net: Network, key: str) -> Any:
    if key in PARAMETERS:
        return functools.reduce(getattr, key.split("."), net)
    if key == TOTAL_DENSITY:
        return net.tier.density_per_km2.sum(-1)
    if key in _RULES:
        direction: Any = key[-2:]
        if np.any(getattr(net.association, f"{direction}_offset_db")):
            return linear(np.asarray(net.weights_db(direction), dtype=np.float64)).tolist()
        return getattr(net.association, f"{direction}_rule")
    index, field = _tier_key(net, key)
    direction = field[:2]
    values: Any = net.weights_db(direction) if field.endswith("weight_db") else getattr(net.tier, field)
    if index is None:
        return values
    return values[index] if isinstance(values, tuple) else values[..., index]


def assign(net: Network, key: str, value: Any) -> Network:
    if key in PARAMETERS:
        return _replace(net, key.split("."), _one(PARAMETERS[key], key, value))
    if key in _RULES:
        return _assign_rule(net, key, value)
    if key == TOTAL_DENSITY:
        factor = _one(specification(net, key), key, value) / read(net, key)
        return assign(net, "tier.density_per_km2", net.tier.density_per_km2 * factor)

    index, field = _tier_key(net, key)
    spec, old = _TIER_FIELDS[field], read(net, f"tier.{field}")
    if index is None and (isinstance(value, list | tuple) or np.ndim(value)):
        if len(value) != net.tiers:
            raise InputError(f"{key} has {len(value)} values; give one for each of the {net.tiers} tiers")
        new = tuple(_one(spec, key, item) for item in value) if spec.static else _parse(spec, key, value)
    else:
        one, chosen = _one(spec, key, value), [index in (None, tier) for tier in range(net.tiers)]
        if spec.static:
            new = tuple(one if take else kept for take, kept in zip(chosen, old, strict=True))
        else:
            new = arrays_for(one, old).where(np.array(chosen), one, old)
    if field.endswith("weight_db"):
        return _with_rule(net, field[:2], "min-distance", new)
    return _replace(net, ("tier", field), new)


def _with_rule(net: Network, direction: str, rule: str, offset_db: Any) -> Network:
    changes = {f"{direction}_rule": rule, f"{direction}_offset_db": offset_db}
    return dataclasses.replace(net, association=dataclasses.replace(net.association, **changes))


def _assign_rule(net: Network, key: str, value: Any) -> Network:
    if isinstance(value, str):
        return _with_rule(net, key[-2:], Choice(_RULES[key]).parse(key, value), np.zeros(net.tiers))
    if not (isinstance(value, list | tuple) or np.ndim(value) == 1) or len(value) != net.tiers:
        raise InputError(
            f"{key} is {value!r}; it must be a list of {net.tiers} positive weights, one for each tier, "
            f"or one of: {', '.join(_RULES[key])}"
        )
    weights = _parse(WEIGHT, key, value)
    weights_db = 10 * arrays_for(weights).log10(weights / weights[0])
    if not is_traced(weights_db) and np.ptp(weights_db) > MAX_WEIGHT_RATIO_DB + 1e-3:
        raise InputError(f"{key} spans {np.ptp(weights_db):.0f} dB; keep weights within {MAX_WEIGHT_RATIO_DB:g} dB")
    return _with_rule(net, key[-2:], "min-distance", weights_db)


def check(net: Network) -> None:
    named = {**{f"tier.{field}": spec for field, spec in TIER_PARAMETERS.items()}, **PARAMETERS}
    for key, spec in named.items():
        value = read(net, key)
        if spec.static or isinstance(value, jax.core.Tracer):
            continue
        if np.shape(spec.parse(key, value)) != (() if key in PARAMETERS else (net.tiers,)):
            raise InputError(f"{key} has shape {np.shape(value)}; for a batch of networks, wrap the call in jax.vmap")
    for direction in ("dl", "ul"):
        if not is_traced(offset := getattr(net.association, f"{direction}_offset_db")):
            WEIGHT_DB.parse(f"tier.{direction}_weight_db", offset)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _nest(values: Mapping[str, Any]) -> dict[str, Any]:
    root: dict[str, Any] = {}
    for key, value in values.items():
        *parents, name = key.split(".")
        functools.reduce(lambda table, parent: table.setdefault(parent, {}), parents, root)[name] = value
    return root


def defaults(scenario: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """A scenario's tier fields, the default tables, and the changes that the scenario makes to those."""
    tiers = scenario.get("tier")
    if not isinstance(tiers, list | tuple) or not tiers or not all(isinstance(tier, Mapping) for tier in tiers):
        raise InputError("the scenario needs at least one [[tier]] table with density_per_km2 and power_dbm")
    if len(tiers) > MAX_TIERS:
        raise InputError(f"tier has {len(tiers)} entries; the allowed range is 1 to {MAX_TIERS} tiers")
    names = tuple(tier.get("name", f"tier{number}") for number, tier in enumerate(tiers, 1))
    for name, tier in zip(names, tiers, strict=True):
        if not isinstance(name, str) or name in ("", "*") or not name.isprintable() or names.count(name) > 1:
            raise InputError(f"tier.name is {name!r}; each tier needs a name of its own, as printable text")
        for field in tier:
            check_choice(f"key in tier {name!r}:", field, ["name", *TIER_PARAMETERS])

    fields: dict[str, Any] = {"name": names}
    for field, spec in TIER_PARAMETERS.items():
        values = []
        for name, tier in zip(names, tiers, strict=True):
            if field not in tier and isinstance(spec, Number) and spec.default is None:
                raise InputError(f"tier.{name}.{field} is missing; it must be {spec.allowed}")
            values.append(_one(spec, f"tier.{name}.{field}", tier.get(field, spec.default)))
        fields[field] = tuple(values) if spec.static else arrays_for(values).stack(values)
    plain = _nest({key: _one(spec, key, spec.default) for key, spec in PARAMETERS.items()})
    return fields, plain, dict(_flatten({name: table for name, table in scenario.items() if name != "tier"}))


def tables(net: Network) -> dict[str, Any]:
    def plain(key: str) -> Any:
        return np.asarray(read(net, key)).tolist()

    unused = {"poisson": ("jitter", "cluster"), "lattice": ("cluster",), "cluster": ("jitter",)}
    tiers = [
        {"name": name}
        | {field: plain(f"tier.{name}.{field}") for field in TIER_PARAMETERS if not field.startswith(unused[layout])}
        for name, layout in zip(net.tier.name, net.tier.layout, strict=True)
    ]
    return {"tier": tiers} | _nest({key: plain(key) for key in (*PARAMETERS, *_RULES)})


def stack(networks: Sequence[Network]) -> Network:
    if len({jax.tree.structure(net) for net in networks}) != 1:
        raise InputError("stack needs one or more networks with the same tier names, association rules and options")
    return jax.tree.map(lambda *leaves: arrays_for(leaves).stack(leaves), *networks)

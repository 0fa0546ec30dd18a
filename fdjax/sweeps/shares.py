"""Check the axes that are shares or Λ, before a sweep traces them and can no longer raise an error."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from jax import Array

from fdjax.errors import InputError
from fdjax.model.keys import locate
from fdjax.model.network import Network, PerTier, Scalar
from fdjax.model.tables import DIRECTIONS, Direction
from fdjax.model.weights import RuleSlot, ShareSlot, WeightSlot, named_shares

Value = TypeVar("Value")
Point = Mapping[str, float | str | Array]
_ROUNDING = 1e-6  # of a sum of shares in float32


def slots(net: Network, keys: Iterable[str], direction: Direction | None = None) -> dict[str, ShareSlot]:
    located = {key: locate(net, key) for key in keys}
    return {
        key: slot
        for key, slot in located.items()
        if isinstance(slot, ShareSlot) and direction in (None, slot.direction)
    }


def other_keys(net: Network, table: Mapping[str, Value]) -> dict[str, Value]:
    own = slots(net, table)
    return {key: value for key, value in table.items() if key not in own}


def check_keys(net: Network, keys: Sequence[str]) -> None:
    """Refuse an axis that a share would overwrite."""
    for key, share in slots(net, keys).items():
        for other in keys:
            slot = locate(net, other)
            if other == key or not isinstance(slot, WeightSlot | RuleSlot) or slot.direction != share.direction:
                continue
            if not isinstance(slot, ShareSlot) or (slot.tiers_of(net) & share.tiers_of(net)).any():
                raise InputError(f"{key} and {other} both set the {share.direction.upper()} weights; sweep one of them")


def _asked(net: Network, point: Point, direction: Direction) -> tuple[np.ndarray, PerTier]:
    return named_shares(net, {key: (slot, point[key]) for key, slot in slots(net, point, direction).items()})


def totals(net: Network, point: Point) -> dict[Direction, Scalar]:
    """The sum of the shares that the point asks for, in each direction that it names."""
    net = net.set(other_keys(net, point))
    return {side: _asked(net, point, side)[1].sum() for side in DIRECTIONS if slots(net, point, side)}


def first_off_simplex(net: Network, point: Point, direction: Direction, total: np.ndarray) -> tuple[int, str] | None:
    """The first of many `totals` at points with these keys that no weights can give, and the reason."""
    names_all = _asked(net, point, direction)[0].all()
    wrong = np.flatnonzero((abs(total - 1) if names_all else total - 1) > _ROUNDING)
    if not len(wrong):
        return None
    remedy = (
        "they must add up to 1, so leave one tier out to take the rest"
        if names_all
        else "narrow the axes so that it is at most 1 at every point"
    )
    return wrong[0], f"the {direction.upper()} shares (λ/Λ) add up to {total[wrong[0]]:.7g}; {remedy}"

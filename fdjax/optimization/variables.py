"""Scenario keys as bounded variables: for `design`, and for a training loop of one's own."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from fdjax.errors import InputError
from fdjax.model.fields import STATIC
from fdjax.model.keys import describe
from fdjax.model.network import Network
from fdjax.numerics.ranges import Number
from fdjax.numerics.tracing import arrays_for, is_traced

Bounds = Mapping[str, Sequence[ArrayLike]]
_OPEN_END = 1e-4  # of a range, kept clear of an end that the key may not take
_WIDEST = 1e12  # a range beyond this stands for "any number"
_END_ANGLE = np.pi / 2 - 0.01  # 2.5e-5 of the range from its end, where the sine still has a slope


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Range:
    """Maps [−1, 1] onto a key's bounds. Densities span decades, so they move on a log scale."""

    low: Float[Array, ""]
    high: Float[Array, ""]
    key: str = dataclasses.field(metadata=STATIC)
    logarithmic: bool = dataclasses.field(metadata=STATIC)

    def value(self, place: Array | float) -> Array:
        up, down = (1 + place) / 2, (1 - place) / 2
        return self.low**down * self.high**up if self.logarithmic else self.low * down + self.high * up

    def place(self, value: Array) -> Array:
        ends = value, self.low, self.high
        value, low, high = map(arrays_for(ends).log, ends) if self.logarithmic else ends
        return 2 * (value - low) / (high - low) - 1

    def within(self, value: Array) -> Array:
        """Unlike `clip`, this passes on the whole derivative of a value at an end."""
        arrays = arrays_for(self, value)
        return arrays.where(value < self.low, self.low, arrays.where(value > self.high, self.high, value))

    def own(self, net: Network) -> Array:
        """The network's value, brought within the bounds; their middle if it has none."""
        value = net.get(self.key)
        return self.value(0.0) if value is None else self.within(value)


def _whole_range(key: str, allowed: Number) -> tuple[float, float]:
    if allowed.high - allowed.low > _WIDEST:
        raise InputError(f"{key} has no range of its own; give its bounds, as in {{{key!r}: (low, high)}}")
    return allowed.low + allowed.above_low * _OPEN_END * min(allowed.high - allowed.low, 1), allowed.high


def key_range(net: Network, key: str, bounds: Sequence[ArrayLike] | None) -> Range:
    """Check `bounds`. None stands for all that the key allows."""
    about = describe(net, key)
    if not isinstance(about.allowed, Number) or about.allowed.static:
        raise InputError(f"{key} is not a continuous parameter; vary tier.NAME.ul_weight_db, a power or the like")
    ends = _whole_range(key, about.allowed) if bounds is None else bounds
    pair = jnp.asarray(ends, float) if is_traced(ends) else about.allowed.parse(key, ends)
    if pair.shape != (2,) or not (is_traced(pair) or (np.isfinite(pair).all() and pair[0] < pair[1])):
        raise InputError(f"the bounds of {key} are {bounds!r}; give two finite numbers, the lower one first")
    return Range(pair[0], pair[1], key, about.unit == "per km²")


def trainable(
    net: Network, keys: Bounds | Iterable[str]
) -> tuple[dict[str, Array], Callable[[Mapping[str, Array]], Network]]:
    """Parameters for a gradient loop of your own, and the function that makes a `Network` of them.

    Any real parameters give a network within the bounds: a parameter is an angle, and its sine spans the range. So a
    step of 0.02 moves a key by at most 1% of its range.

    Args:
        net: the network at whose values the parameters start, but 0.0025% of the range inside an end, where a gradient
            would be 0.
        keys: the bounds (low, high) of each scenario key, in that key's unit; or a list of keys, which then have their
            whole allowed range.

    Returns:
        The parameters by key, and that function. A key without a tier name has parameters of shape [tiers].

    Examples:
        >>> import fdjax, jax, optax
        >>> params, network = fdjax.trainable(fdjax.load("paper"), {"ue.power_control": (0.5, 1)})
        >>> gradient = jax.grad(lambda params: -network(params).ue.power_control)(params)
        >>> params = optax.apply_updates(params, optax.sgd(1.0).update(gradient, optax.sgd(1.0).init(params))[0])
        >>> round(float(network(params).ue.power_control), 2)
        0.94
    """
    bounds = keys if isinstance(keys, Mapping) else dict.fromkeys([keys] if isinstance(keys, str) else keys)
    if not bounds:
        raise InputError('give at least one key to train, as in {"ue.power_control": (0, 1)}')
    ranges, params = [key_range(net, key, pair) for key, pair in bounds.items()], {}
    for one in ranges:
        own, value = one.own(net), net.get(one.key)
        if value is not None and not is_traced((own, value)) and not np.allclose(value, own, 1e-6, 0):
            raise InputError(
                f"{one.key} is {value}, outside its bounds {one.low:g} to {one.high:g}; widen them, or set it first"
            )
        arrays = arrays_for(own, one)
        params[one.key] = jnp.asarray(arrays.arcsin(arrays.clip(one.place(own), *np.sin([-_END_ANGLE, _END_ANGLE]))))

    def network(params: Mapping[str, Array]) -> Network:
        def value(one: Range) -> Array:
            angle = params[one.key]
            # NumPy's float64 keeps a concrete value inside its bounds, where float32 could round it out.
            return one.within(one.value(jnp.sin(angle) if is_traced(angle) else np.sin(np.asarray(angle, float))))

        return net.set({one.key: value(one) for one in ranges})

    return params, network

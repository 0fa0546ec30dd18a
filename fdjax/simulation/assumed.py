"""One drop of the paper's assumptions: independent users, each among Poisson interferers thinned by g1 to g4.

Coverage comes from interferers drawn in order of distance. The mean of three of the four fields is ruled by
interferers too close to be drawn in any feasible run, so those means sample Campbell's integral instead, with
distances spread evenly over the decades.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.simulation.radio import Law, Radio
from fdjax.simulation.randomness import exponential, scramble, stratified, uniform, words
from fdjax.simulation.reception import Field, Outcome, Ratio, receptions, silence, thresholds
from fdjax.simulation.scene import decay
from fdjax.simulation.shape import LawShape, Shape

_STRATA = 32
# Two unit exponentials, [..., tier, probe] → an interferer's power, and the squared radius that it keeps out of.
Marks = Callable[[Array, Array], tuple[Array, Array]]


def _draw_field(key: Array, shape: Shape, radio: Radio, link: str, marks: Marks, s: Array, taus: Array) -> Field:
    """Whatever its marks, the area between an interferer and its exclusion disc is a Poisson arrival."""
    law, law_shape, density = getattr(radio, link), getattr(shape, link), radio.density[:, None]
    word = words(key, shape.capacity + 1, 3, len(radio.density), shape.probes)

    def arrive(state: tuple[Array, Field], word: Array) -> tuple[tuple[Array, Field], None]:
        area, field = state[0] + exponential(word[0]) / (math.pi * density), state[1]
        power, inner2 = marks(exponential(word[1]), exponential(word[2]))
        received = s[None, :] * law.gain * power * decay(inner2 + area, law, law_shape)
        for x, fading_word in zip(received, scramble(word[0] + word[1]), strict=True):
            field = field.add(x, taus, fading_word)
        return (area, field), None

    start = jnp.zeros(word.shape[2:]), silence(shape, taus, shape.probes)
    (area, field), _ = jax.lax.scan(arrive, start, word[1:])

    # Beyond the last arrival, the mean over fresh, evenly spread marks.
    first = stratified(word[0, 0], _STRATA)
    second = (uniform(word[0, 1])[None] + jnp.arange(_STRATA)[:, None, None] * 0.618034) % 1
    power, inner2 = marks(-jnp.log(first), -jnp.log(jnp.clip(second, 1e-7, 1 - 1e-7)))
    edge2 = jnp.broadcast_to(inner2 + area[None], first.shape)
    received = law.gain * power * decay(edge2, law, law_shape)
    mean, square = (
        (math.pi * density[None] * edge2 * received**n).mean(0).sum(0) / (n * law.power - 1) for n in (1, 2)
    )
    return field.beyond(s * mean, s * square / jnp.maximum(mean, 1e-37))


def _log_uniform(word: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Points, along a new first axis, and the weights with which they estimate an integral from `low` to `high`."""
    width = jnp.log(high / low)
    at = low * jnp.exp(width * stratified(word, _STRATA))
    return at, at * width / _STRATA


def _gain_beyond_hole(word: Array, law: Law, law_shape: LawShape, rate: Array) -> Array:
    """∫ (1 − e^(−rate·r²))·gain over the plane beyond the cut, [tier, probe]."""
    low = jnp.maximum(law.cut2, law.floor2)
    high = jnp.maximum(30 / rate, low)[:, None]
    area, weight = _log_uniform(word, low, high)
    near = (weight * -jnp.expm1(-rate[None, :, None] * area) * decay(area, law, law_shape)).sum(0)
    return math.pi * law.gain * (near + high * decay(high, law, law_shape) / (law.power - 1))


def drop(key: Array, shape: Shape, radio: Radio, window: None) -> Outcome:
    keys, tiers = jax.random.split(key, 5), jnp.arange(len(radio.density))
    word, density, law = words(keys[0], 8, len(tiers), shape.probes), radio.density[:, None], radio.bs_ue
    taus = thresholds(shape, radio, word[0, 0, 0])

    nearest2 = exponential(word[1]) / (math.pi * density)
    dl_tier, ul_tier = (jnp.argmin(weight[:, None] * nearest2, axis=0) for weight in (radio.dl_weight, radio.ul_weight))
    dl2, ul2 = (jnp.take_along_axis(nearest2, tier[None], axis=0)[0] for tier in (dl_tier, ul_tier))
    ue_power = radio.ue_power(ul_tier, ul2)
    s_dl = 1 / (radio.bs_power[dl_tier] * decay(dl2, law, shape.bs_ue))
    s_ul = 1 / (ue_power * decay(ul2, law, shape.bs_ue))
    dl_rate, ul_rate = (math.pi * w * (radio.density / w).sum() for w in (radio.dl_weight, radio.ul_weight))

    def their_power(link2: Array) -> Array:
        return radio.ue_power(tiers[:, None], link2)

    def g1(first: Array, second: Array) -> tuple[Array, Array]:
        return radio.bs_power[:, None], (dl2 * radio.dl_weight[dl_tier])[None, :] / radio.dl_weight[:, None]

    def g2(first: Array, second: Array) -> tuple[Array, Array]:
        link2 = first / ul_rate[:, None]
        power = jnp.where(link2 > law.cut2, their_power(link2), 0)
        return power, link2 * (radio.ul_weight[:, None] / radio.ul_weight[ul_tier][None, :])

    def g3(first: Array, second: Array) -> tuple[Array, Array]:
        return radio.bs_power[:, None], jnp.maximum(first / radio.repulsion_rate[:, None], radio.bs_bs.cut2)

    def g4(first: Array, second: Array) -> tuple[Array, Array]:
        return their_power(first / ul_rate[:, None]), jnp.maximum(second / ul_rate[:, None], radio.ue_ue.cut2)

    dl_bs = _draw_field(keys[1], shape, radio, "bs_ue", g1, s_dl, taus.dl)
    dl_ue = _draw_field(keys[2], shape, radio, "ue_ue", g4, s_dl, taus.dl)
    ul_bs = _draw_field(keys[3], shape, radio, "bs_bs", g3, s_ul, taus.ul)
    ul_ue = _draw_field(keys[4], shape, radio, "bs_ue", g2, s_ul, taus.ul)

    def over_probes(values: Array) -> Ratio:
        return values.sum(), jnp.full((), shape.probes)

    power_density = density * their_power(exponential(word[2]) / ul_rate[:, None])
    averages = {"active_ue_power_w": over_probes(power_density.sum(0))}
    if shape.wants("cost", "interference"):
        bs_density = density * radio.bs_power[:, None]
        bs_at_bs = (bs_density * _gain_beyond_hole(word[3], radio.bs_bs, shape.bs_bs, radio.repulsion_rate)).sum(0)
        bs_at_ue = (bs_density * _gain_beyond_hole(word[4], law, shape.bs_ue, dl_rate)).sum(0)
        ue_at_ue = (power_density * _gain_beyond_hole(word[5], radio.ue_ue, shape.ue_ue, ul_rate)).sum(0)

        low = jnp.maximum(law.cut2, law.floor2)
        link2, weight = _log_uniform(word[6], low, jnp.maximum(30 / ul_rate, low)[:, None])
        likely = weight * ul_rate[:, None] * jnp.exp(-ul_rate[:, None] * link2)
        beyond = (
            (likely * their_power(link2) * link2 * decay(link2, law, shape.bs_ue)).sum(0) * math.pi / (law.power - 1)
        )
        keep_out = (radio.ul_weight[None, :] / radio.ul_weight[:, None]) ** (1 - law.power)  # [receiver, interferer]
        ue_at_bs = (keep_out[:, :, None] * (density * beyond)[None]).sum(1)

        dl_ue, ul_bs = dl_ue._replace(mean=s_dl * ue_at_ue), ul_bs._replace(mean=s_ul * bs_at_bs)
        ul_ue = ul_ue._replace(mean=s_ul * jnp.take_along_axis(ue_at_bs, ul_tier[None], axis=0)[0])
        means = {
            "bs_at_bs": bs_at_bs,
            "ue_at_bs": (density * ue_at_bs).sum(0),
            "bs_at_ue": bs_at_ue,
            "ue_at_ue": ue_at_ue,
        }
        if shape.wants("interference"):
            averages |= {f"interference_w.{name}": over_probes(mean) for name, mean in means.items()}

    distances, fields = (jnp.sqrt(dl2), jnp.sqrt(ul2)), (dl_bs, dl_ue, ul_bs, ul_ue)
    dl, ul = receptions(radio, (dl_tier, ul_tier), distances, (s_dl, s_ul), ue_power, fields)
    return Outcome(taus, jnp.ones(shape.probes, bool), dl, ul, ue_power, 0.0, averages, jnp.zeros(0))

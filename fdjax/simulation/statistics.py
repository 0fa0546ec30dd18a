"""From one drop's receptions to per-link values, and to the sums that the estimates are made of."""

import jax
import jax.numpy as jnp
from jax import Array

from fdjax.model.schemes import LINKS, MODES
from fdjax.simulation.radio import Radio
from fdjax.simulation.reception import Outcome, Ratio, Reception
from fdjax.simulation.shape import RATE_NODES, Shape

SIMULATED_LINKS = ("hd_dl", "hd_ul", "fd_dl", "fd_ul", "three_node_dl")  # the three-node UL is the FD one


def per_link(key: Array, shape: Shape, outcome: Outcome) -> dict[str, Array]:
    """Coverage, rate and costs of each probe, along the last axis."""
    values = {}
    for mode in SIMULATED_LINKS:
        direction, suffered = mode[-2:], LINKS[mode]
        heard: Reception = getattr(outcome, direction)
        taus = getattr(outcome.taus, direction)
        if shape.sampled_fading:
            values[f"sinr.{mode}"] = sinr = heard.sampled_sinr(jax.random.fold_in(key, direction == "ul"), suffered)
            covered, rate = sinr[None, :] > taus[:, None], jnp.log1p(sinr)
        else:
            covered = heard.coverage(taus, suffered)
            rate = (covered[-RATE_NODES:] * outcome.taus.rate_weights[:, None]).sum(0) if shape.wants("rate") else taus
        values[f"coverage.{mode}"] = covered[0]
        if shape.wants("curve"):
            values[f"curve.{mode}"] = covered[1 : len(taus) - RATE_NODES * shape.wants("rate")]
        if shape.wants("rate"):
            values[f"rate.{mode}"] = rate
        if shape.wants("log_coverage"):
            values[f"log_coverage.{mode}"] = heard.log_coverage(taus, suffered)
    for direction in ("dl", "ul") * shape.wants("cost"):
        heard, target = getattr(outcome, direction), getattr(outcome.taus, direction)[0]
        shares = heard.from_bs.mean, heard.from_ue.mean, heard.self_interference, heard.noise
        values |= {f"cost.{name}": target * share for name, share in zip(LINKS[f"fd_{direction}"], shares, strict=True)}
    return values


def sums(key: Array, shape: Shape, radio: Radio, outcome: Outcome) -> dict[str, Ratio]:
    counts, users = outcome.counts, outcome.counts.sum()

    def over(chosen: Array, values: Array) -> Array:
        return jnp.where(chosen, values, 0).sum(-1, dtype=float)

    values = {name: value for name, value in per_link(key, shape, outcome).items() if not name.startswith("sinr")}
    totals = {name: over(counts, value) for name, value in values.items()}
    if shape.wants("cost"):
        totals["cost.dl_from_ue"] += radio.dl_target * outcome.close_pair_cost
        for mode in ("fd", "three_node", *SIMULATED_LINKS):
            ideal = sum(jnp.log(jnp.log1p(getattr(radio, f"{link[-2:]}_target"))) for link in MODES[mode])
            spent = sum(totals[f"cost.{name}"] for link in MODES[mode] for name in LINKS[link])
            totals[f"utility.{mode}"] = users * ideal - spent

    tiers = jnp.arange(len(radio.density))[:, None]
    dl, ul = (counts[None, :] & (heard.tier[None, :] == tiers) for heard in (outcome.dl, outcome.ul))
    if shape.wants("association"):
        totals |= {"association.dl": dl.sum(1), "association.ul": ul.sum(1)}
        totals["association.joint"] = (dl[:, None] & ul[None, :]).sum(-1)
        totals["association.decoupled"] = (counts & (outcome.dl.tier != outcome.ul.tier)).sum()
    if shape.wants("distance"):
        totals |= {
            "distance_m.dl": over(counts, outcome.dl.distance),
            "distance_m.ul": over(counts, outcome.ul.distance),
        }
    if shape.wants("power"):
        totals["ue_power.mean_w"] = over(counts, outcome.ue_power)
        totals["ue_power.share_at_max"] = (counts & (outcome.ue_power >= radio.ue_max_power)).sum()
    return {name: (total, users) for name, total in totals.items()} | outcome.averages

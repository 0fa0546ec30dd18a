"""From the tiers' shares of the users back to the weights that give them."""

from fdjax.analysis.association import association_probability
from fdjax.model.network import Network, PerTier
from fdjax.model.parameters import MAX_WEIGHT_RATIO_DB
from fdjax.numerics.tracing import arrays_for

__all__ = ["association_probability", "weights_db_for"]

_LEAST_SHARE = 1e-30  # stands for 0, which would take an infinite weight


def weights_db_for(net: Network, shares: PerTier) -> PerTier:
    arrays = arrays_for(net, shares)
    crowding = arrays.log10(net.tier.density_per_km2) - arrays.log10(arrays.maximum(shares, _LEAST_SHARE))
    weights_db = 5 * net.channel.bs_ue.exponent * crowding
    return arrays.minimum(weights_db, weights_db.min() + MAX_WEIGHT_RATIO_DB * (1 - 1e-6))

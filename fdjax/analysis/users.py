"""Quadrature nodes for the typical user, in the form that the closed forms and the general analysis share."""

from typing import NamedTuple

from jax import Array


class Side(NamedTuple):
    """Possible links in one direction."""

    tier: Array
    log_loss: Array


class Users(NamedTuple):
    """Each user is a link of each side: those at `dl_index` and `ul_index`, or without these the same of both.

    A side is None if only the other direction is of interest.
    """

    dl: Side | None
    ul: Side | None
    dl_index: Array | None = None
    ul_index: Array | None = None

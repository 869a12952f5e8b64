"""Simulated paths, in the units and the shape that the user asked for."""

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Paths
from sv_pipeline.numerics.kernel import Array


def in_units(shocks: Paths, centre: float | Array, scale: float = 1.0) -> Paths:
    """Turn each shock into the return `centre + scale * shock`. It works in place, since paths may fill the memory."""
    returns, volatility = shocks
    returns *= scale
    returns += centre
    volatility *= scale
    return shocks


def as_requested(found: Paths, paths: int | None, volatility: bool) -> Array | Paths:
    """Without a number of `paths`, the one path loses its first axis. Without `volatility`, only returns are given."""
    if not isinstance(volatility, bool | np.bool_):
        raise UserError(f"volatility says whether to give the volatility too: true or false, not {volatility!r}.")
    returns, volatilities = (np.ascontiguousarray(values if paths else values[0]) for values in found)
    return Paths(returns, volatilities) if volatility else returns

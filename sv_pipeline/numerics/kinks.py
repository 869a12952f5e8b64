"""Finishes searches that stalled on a kink of the likelihood.

Where the likelihood takes the size of an error, as APARCH's and the GED's do, it has a kink wherever an error is zero.
A search over the mean's parameters sticks on one long before the others are at their best. So those others are searched
alone, with the mean held just off the kink, and the whole search then goes on from there.
"""

from collections.abc import Callable

import numpy as np

from sv_pipeline.numerics.kernel import Mask, Matrix, Vector
from sv_pipeline.numerics.lane_fits import Maxima, rounded
from sv_pipeline.numerics.optimiser import CONVERGED, STALLED, UNDEFINED
from sv_pipeline.numerics.region import Region

_ROUNDS = 3
_GRID = 2.0**-11  # in a held coordinate, which is a thirtieth of a standard error on 3,000 returns
_SETTLED = 0.01  # a round that gains less log-likelihood than this is the last
_NEAR = 1.0  # a search that begins off the kink and ends at most this much lower has found the same top


def off_kinks(points: Matrix, rough: Mask, sizes: Vector | float = 1.0) -> Matrix:
    """The points, with the rough coordinates rounded. `sizes` are those of each series' errors."""
    scale = np.reshape(sizes, (-1, 1))
    return np.where(rough, scale * rounded(points / scale, _GRID), points)


def past_kinks(maximise_held: Callable[..., Maxima], best: Maxima, rough: Mask, region: Region) -> Mask:
    """Improve, in place, the maxima whose search did not converge. Returns which series now have a usable one.

    The kinks lie along the `rough` coordinates. A result that is still on one has the outcome STALLED.
    """
    usable = np.zeros(len(best.value), bool)
    rows = np.flatnonzero((best.outcome != CONVERGED) & (best.outcome != UNDEFINED))
    for _ in range(_ROUNDS):
        if not len(rows):
            break
        before, points = best.value[rows], best.point[rows]
        others = maximise_held(rough, off_kinks(points, rough), region, rows)
        every = maximise_held(np.zeros_like(rough), others.point, region, rows)
        better = every.value > before
        best.point[rows[better]], best.value[rows[better]] = every.point[better], every.value[better]
        best.outcome[rows] = np.where(better & (every.outcome == CONVERGED), CONVERGED, STALLED)
        settled = ~(every.value > before + _SETTLED)
        is_top = settled & (every.value > before - _NEAR)
        usable[rows] |= is_top | (others.outcome == CONVERGED) | (best.outcome[rows] == CONVERGED)
        rows = rows[(best.outcome[rows] != CONVERGED) & ~settled]
    return usable

"""Looks for the highest of a likelihood's maxima.

About one stock in twelve has two: a slow variance that ignores the jumps, and a quick one that follows them. So each
series is searched from a few starts that lie far apart, and from the others unless those meet inside the region.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix
from sv_pipeline.numerics.lane_fits import Maxima
from sv_pipeline.numerics.optimiser import CONVERGED, STALLED
from sv_pipeline.numerics.region import Region

_SAME = 1e-5  # in log-likelihood. Among equals the earlier start wins, so that rounding does not choose.
_HANDICAP = 0.01  # of a search that stalled, so that it wins only where it is clearly higher

Maximiser = Callable[[Matrix, Region, Integers], Maxima]


def best_maximum(maximise: Maximiser, count: int, starts: Matrix, region: Region, scouts: int) -> tuple[Maxima, Mask]:
    """`maximise(starts, region, rows)` searches series `rows[i]` from `starts[i]`. The first `scouts` are always tried.

    The mask says where any search converged. The best may yet be one that stalled, on a kink above that maximum.
    """
    best, agreed, converged = _best_of(maximise, np.arange(count), starts[:scouts], region)
    doubtful = np.flatnonzero(~agreed | region.touched(best.point).any(axis=1))
    if len(doubtful) and len(starts) > scouts:
        other, _, others_converged = _best_of(maximise, doubtful, starts[scouts:], region)
        converged[doubtful] |= others_converged
        better = _height(other) > _height(best)[doubtful] + _SAME
        for kept, found in zip(best, other, strict=True):
            kept[doubtful[better]] = found[better]
    return best, converged


def _best_of(maximise: Maximiser, rows: Integers, starts: Matrix, region: Region) -> tuple[Maxima, Mask, Mask]:
    """For each row: the best, whether every search converged to it, and whether any converged."""
    found = maximise(np.tile(starts, (len(rows), 1)), region, np.repeat(rows, len(starts)))
    heights = _height(found).reshape(len(rows), len(starts))
    converged: Any = found.outcome.reshape(heights.shape) == CONVERGED
    level = heights >= heights.max(axis=1, keepdims=True) - _SAME
    chosen = np.arange(len(rows)) * len(starts) + level.argmax(axis=1)
    best = Maxima(found.point[chosen], found.value[chosen], found.outcome[chosen], found.evaluations[chosen])
    return best, (level & converged).all(axis=1), converged.any(axis=1)


def _height(found: Maxima) -> np.ndarray:
    stalled = np.where(found.outcome == STALLED, found.value - _HANDICAP, -np.inf)
    return np.where(found.outcome == CONVERGED, found.value, stalled)

"""Looks for the highest of a likelihood's maxima.

About one stock in twelve has two: a slow variance that ignores the jumps, and a quick one that follows them. So each
series is searched from two starts that lie far apart, and from the others unless those meet inside the region.
"""

from collections.abc import Callable

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Matrix
from sv_pipeline.numerics.lane_fits import Maxima
from sv_pipeline.numerics.optimiser import CONVERGED
from sv_pipeline.numerics.region import Region

_SAME = 1e-5  # in log-likelihood. Among equals the earlier start wins, so that rounding does not choose.

Maximiser = Callable[[Matrix, Region, Integers], Maxima]


def best_maximum(maximise: Maximiser, count: int, starts: Matrix, region: Region) -> Maxima:
    """`maximise(starts, region, rows)` searches series `rows[i]` from `starts[i]`."""
    best, agreed = _best_of(maximise, np.arange(count), starts[:2], region)
    doubtful = np.flatnonzero(~agreed | region.touched(best.point).any(axis=1))
    if len(doubtful) and len(starts) > 2:
        other, _ = _best_of(maximise, doubtful, starts[2:], region)
        better = _height(other) > _height(best)[doubtful] + _SAME
        for kept, found in zip(best, other, strict=True):
            kept[doubtful[better]] = found[better]
    return best


def _best_of(maximise: Maximiser, rows: Integers, starts: Matrix, region: Region) -> tuple[Maxima, np.ndarray]:
    found = maximise(np.tile(starts, (len(rows), 1)), region, np.repeat(rows, len(starts)))
    heights = _height(found).reshape(len(rows), len(starts))
    level = heights >= heights.max(axis=1, keepdims=True) - _SAME
    chosen = np.arange(len(rows)) * len(starts) + level.argmax(axis=1)
    best = Maxima(found.point[chosen], found.value[chosen], found.outcome[chosen], found.evaluations[chosen])
    return best, level.all(axis=1) & (best.outcome == CONVERGED)


def _height(found: Maxima) -> np.ndarray:
    return np.where(found.outcome == CONVERGED, found.value, -np.inf)

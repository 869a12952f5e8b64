"""Looks for the highest of a likelihood's maxima.

About one stock in twelve has two: a slow variance that ignores the jumps, and a quick one that follows them. So each
series is searched from a few starts that lie far apart, and from the others unless those meet inside the region. On an
edge of the region several maxima may lie close together, so only one inside it cuts a later search short.
"""

from collections.abc import Callable

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix
from sv_pipeline.numerics.lane_fits import Maxima
from sv_pipeline.numerics.optimiser import CONVERGED, STALLED
from sv_pipeline.numerics.region import Region

_SAME = 1e-5  # in log-likelihood. Among equals the earlier start wins, so that rounding does not choose.
_HANDICAP = 0.01  # of a search that stalled, so that it wins only where it is clearly higher
_FEW_SEARCHES = 8

Maximiser = Callable[[Matrix, Region, Integers, Maxima | None], Maxima]


def best_maximum(maximise: Maximiser, count: int, starts: Matrix, region: Region, scouts: int) -> tuple[Maxima, Mask]:
    """The best maximum of each series, and whether any of its searches converged. The first `scouts` are always tried.

    `maximise(starts, region, rows, known)` searches series `rows[i]` from `starts[i]`, and may stop with `known[i]`
    once it is plainly heading there, unless its value is NaN. The best may be a search that stalled, on a kink above
    every smooth maximum.
    """
    # A few series leave lanes idle, so their scouts set out together. Any that then disagree go again one after the
    # other, which gives each series the result that it has in a larger batch.
    every, together = np.arange(count), starts[: scouts if count * scouts <= _FEW_SEARCHES else 1]
    first = maximise(np.tile(together, (count, 1)), region, every.repeat(len(together)), None)
    best = _rows_of(first, every * len(together))
    converged = best.outcome == CONVERGED
    values = np.where(first.outcome == CONVERGED, first.value, np.nan).reshape(count, len(together))
    agreed = (np.ptp(values, axis=1) < _SAME) & (len(together) > 1)

    def improve(rows: Integers, starts: Matrix) -> Mask:
        """Search those rows from each start, and say whether all their searches so far converged to one height."""
        if not (len(rows) and len(starts)):
            return converged[rows]
        owners = rows.repeat(len(starts))
        known = _rows_of(best, owners)
        known.value[(known.outcome != CONVERGED) | region.touched(known.point).any(axis=1)] = np.nan
        found = maximise(np.tile(starts, (len(rows), 1)), region, owners, known)
        heights = np.column_stack([_height(best)[rows], _height(found).reshape(len(rows), -1)])
        ended = np.column_stack([converged[rows], found.outcome.reshape(len(rows), -1) == CONVERGED])
        level = heights >= heights.max(axis=1, keepdims=True) - _SAME
        winners = level.argmax(axis=1)
        better = np.flatnonzero(winners)
        for kept, new in zip(best, _rows_of(found, better * len(starts) + winners[better] - 1), strict=True):
            kept[rows[better]] = new
        converged[rows] = ended.any(axis=1)
        return (level & ended).all(axis=1)

    agreed[~agreed] = improve(every[~agreed], starts[1:scouts])
    improve(np.flatnonzero(~agreed | region.touched(best.point).any(axis=1)), starts[scouts:])
    return best, converged


def _rows_of(found: Maxima, rows: Integers) -> Maxima:
    return Maxima(found.point[rows], found.value[rows], found.outcome[rows], found.evaluations[rows])


def _height(found: Maxima) -> np.ndarray:
    stalled = np.where(found.outcome == STALLED, found.value - _HANDICAP, -np.inf)
    return np.where(found.outcome == CONVERGED, found.value, stalled)

import numpy as np
import pytest

from sv_pipeline.numerics.lane_fits import Maxima
from sv_pipeline.numerics.multistart import best_maximum
from sv_pipeline.numerics.optimiser import CONVERGED, EXHAUSTED, STALLED
from sv_pipeline.numerics.region import Region


@pytest.mark.parametrize(
    ("values", "outcomes", "scouts", "winner", "converges"),
    [
        ([1, 1, 9], [CONVERGED] * 3, 2, 0, True),  # the scouts agree, so the third start is not tried
        ([1, 1, 9], [CONVERGED] * 3, 3, 2, True),
        ([1, 2, 9], [CONVERGED] * 3, 2, 2, True),
        ([9, 9, 1], [STALLED, STALLED, CONVERGED], 2, 0, True),
        ([1.001, 1, 1], [STALLED, CONVERGED, CONVERGED], 2, 1, True),
        ([9, 1, 1], [EXHAUSTED, CONVERGED, CONVERGED], 2, 1, True),
        ([9, 1, 1], [STALLED] * 3, 2, 0, False),
    ],
)
@pytest.mark.parametrize("count", [1, 20])
def test_which_search_wins(count, values, outcomes, scouts, winner, converges):
    def maximise(starts, region, rows, known):
        which = starts[:, 0].astype(int)
        return Maxima(starts, np.array(values, float)[which], np.array(outcomes)[which], np.ones_like(which))

    best, converged = best_maximum(maximise, count, np.arange(3.0)[:, None], Region.of([(-1, 3)]), scouts)
    assert (best.point[0, 0], converged[0]) == (winner, converges)

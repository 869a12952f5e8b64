"""Where a few values stand in unsorted samples."""

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, kernel


@kernel
def count_at_most(samples: Matrix, rows: Integers, values: Vector) -> tuple[Integers, Integers]:
    """For each value, how many in the sample `rows[i]` are at most as large, and how many in it are not NaN."""
    at_most, known = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        sample, value, below, count = samples[rows[i]], values[i], 0, 0
        for t in range(len(sample)):
            below += sample[t] <= value
            count += sample[t] == sample[t]
        at_most[i], known[i] = below, count
    return at_most, known

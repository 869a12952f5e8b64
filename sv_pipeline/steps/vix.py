"""The VIX as it was known at a ticker's close."""

from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.inputs import VIX_AGE
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.steps.days import EVER, Days

OLDEST = int(VIX_AGE.astype(int))  # in calendar days


class Vix(NamedTuple):
    days: Days  # rising
    points: Vector

    def known_on(self, days: Days, lag: int) -> Vector:
        """The last value dated at least `lag` days before each day, or NaN."""
        if not len(days):
            return np.empty(0)
        span = np.arange(days.min(), days.max() + 1)
        last = np.searchsorted(self.days, span - lag, side="right") - 1
        fresh = span - np.append(self.days, EVER)[last] <= OLDEST
        return np.where(fresh, np.append(self.points, np.nan)[last], np.nan)[days - span[0]]

"""Which assets trade on a book's coming days, where some do at weekends and others do not. Only the past is read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix

_WEEKS = 2


class Week(NamedTuple):
    """The book's days among the next seven. Later weeks repeat it."""

    days: Integers  # since 1970-01-01
    trading: Mask  # [day, asset]

    @classmethod
    def after(cls, days: Integers, returns: Matrix) -> Week:
        """Every asset trades from Monday to Friday. A Saturday is the book's day if each of the last two was, and then
        those trade that had a return on either. So it is with Sundays. `returns` are [asset, day]."""
        days, present = days[-7 * _WEEKS :], ~np.isnan(returns[:, -7 * _WEEKS :])
        coming = days[-1] + np.arange(1, 8)
        alike = np.isin(coming[:, None] - days, 7 * np.arange(1, _WEEKS + 1))
        working = np.is_busday(coming.astype("M8[D]"))
        held = working | (alike.sum(axis=1) == _WEEKS)
        return cls(coming[held], (working[:, None] | (alike @ present.T))[held])

    def ends(self, horizons: ArrayLike) -> Integers:
        """The days on which those horizons end."""
        weeks, place = np.divmod(np.asarray(horizons) - 1, len(self.days))
        return self.days[place] + 7 * weeks

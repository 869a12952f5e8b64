"""Predicts which assets trade on a portfolio's next days, if only some trade at weekends. It reads only the past."""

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
        """Predict the week that follows `returns`, which are [asset, day].

        Every asset trades from Monday to Friday. The portfolio has a Saturday if it had each of the last two, and an
        asset trades on it if it had a return on either. The same holds for Sundays.
        """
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

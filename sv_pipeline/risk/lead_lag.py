"""`sv.lead_lag`: whether implied volatility leads or lags another measure of volatility."""

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.alignment import complete_days, lined_up
from sv_pipeline.errors import require_count


def lead_lag(implied: Any, volatility: Any, lags: int = 21) -> pd.DataFrame:
    """Correlate implied volatility with another measure of volatility at each lead and lag.

    A peak at a positive lag says that implied volatility lags the other measure, and a peak at a negative lag that it
    leads. Levels are so persistent that their peak is broad; the changes place it better.

    Parameters
    ----------
    implied : Series or array
        Implied volatility, such as the VIX.
    volatility : Series or array
        The other measure, such as a fit's `volatility`.
    lags : int, default 21
        The largest lead and lag, counted in the days that both series have.

    Returns
    -------
    pandas.DataFrame
        By lag, the correlation of `implied[t]` with `volatility[t - lag]`, for their `levels` and their `changes`.

    Examples
    --------
    >>> implied = pd.Series(np.random.default_rng(0).uniform(10, 30, 250))
    >>> int(sv.lead_lag(implied, implied.shift(2), lags=5)["changes"].idxmax())  # implied leads by two days
    -2
    """
    require_count("lags", lags, least=0)
    levels = complete_days(lined_up({"implied": implied, "volatility": volatility}), least=lags + 10)
    shifts = pd.RangeIndex(-lags, lags + 1, name="lag")
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant has no correlation
        columns = {
            name: [days["implied"].corr(days["volatility"].shift(lag)) for lag in shifts]
            for name, days in (("levels", levels), ("changes", levels.diff()))
        }
    return pd.DataFrame(columns, index=shifts)

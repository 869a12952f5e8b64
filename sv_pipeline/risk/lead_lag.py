"""Does implied volatility lead or lag another measure of volatility?"""

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.alignment import complete_days, lined_up
from sv_pipeline.errors import require_count


def lead_lag(implied: Any, volatility: Any, lags: int = 21) -> pd.DataFrame:
    """The correlation of implied[t] with volatility[t - lag], of their `levels` and of their daily `changes`.

    A peak at a positive lag says that implied volatility lags the other; at a negative one, that it leads. Lags count
    the days that both series have. Levels are so persistent that their peak is broad; changes place it better.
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

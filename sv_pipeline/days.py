"""Days as whole numbers since 1970-01-01, which is how Arrow and DuckDB hold a date, and the refit periods."""

import datetime as dt

import numpy as np
from numpy.typing import ArrayLike, NDArray

Days = NDArray[np.int64]

NEVER = 2_932_896  # 9999-12-31
EVER = -719_162  # 0001-01-01
_EPOCH = dt.date(1970, 1, 1).toordinal()
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


def day_of(date: dt.date) -> int:
    return date.toordinal() - _EPOCH


def date_of(day: int) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)


def weekday(days: Days) -> Days:
    """Monday is 0."""
    return (days + 3) % 7


def period_start(days: ArrayLike, refit: str) -> Days:
    """The first calendar day of each day's period. A week starts on Monday."""
    days = np.asarray(days, dtype=np.int64)
    if refit == "daily" or not days.size:
        return days
    if refit == "weekly":
        return days - weekday(days)
    first = days.min()
    months = np.arange(first, days.max() + 1).astype("M8[D]").astype("M8[M]").astype(np.int64)
    starts = (months - months % _MONTHS[refit]).astype("M8[M]").astype("M8[D]").astype(np.int64)
    return starts[days - first]

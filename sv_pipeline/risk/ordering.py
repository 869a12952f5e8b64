"""Whether a user's series runs forwards in time."""

import warnings

import pandas as pd

_DATED = ("datetime64", "datetime", "date", "period")


def is_dated(days: pd.Index) -> bool:
    return days.inferred_type in _DATED


def is_text_newest_first(days: pd.Index) -> bool:
    """Dates that were left as text, as `pandas.read_csv` leaves them, and that run backwards."""
    if days.inferred_type != "string" or len(days) < 2:
        return False
    with warnings.catch_warnings(action="ignore"):
        readings = [pd.to_datetime(days, dayfirst=first, errors="coerce", utc=True) for first in (False, True)]
    whole = [dates for dates in readings if not dates.hasnans]
    return any(dates.is_monotonic_decreasing for dates in whole) and not any(x.is_monotonic_increasing for x in whole)

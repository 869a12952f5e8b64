"""The dates in a user's index, whether they are timestamps, dates, periods or text, with or without a time zone."""

import warnings

import numpy as np
import pandas as pd

from sv_pipeline.days import Days
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Mask

RECENT_DAYS = 28  # the last observations, which show whether a series trades on every day of the week
PERIODS = {52: "week", 26: "fortnight", 12: "month", 4: "quarter", 2: "half-year", 1: "year"}  # by their number a year

_DAY = np.timedelta64(24, "h")
_UTC_OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d:?\d\d)$"
_FEWEST_SPLIT_DAYS = 10  # fewer may be early closes, or a last row that was saved during the session


def instants(index: pd.Index) -> pd.DatetimeIndex | None:
    """The moment of each label, which puts them in order; None if they are not dates. A period counts as its end."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    if isinstance(index, pd.CategoricalIndex):
        return instants(index.astype(index.categories.dtype))
    if index.inferred_type in ("datetime64", "datetime", "date"):
        return pd.DatetimeIndex(pd.to_datetime(index, utc=True))
    return _parsed(index) if index.inferred_type == "string" else None


def local_times(index: pd.Index) -> pd.DatetimeIndex | None:
    """What the clock showed at each label, in the label's own time zone; None if they are not dates."""
    if index.inferred_type == "string":
        index = index.str.replace(_UTC_OFFSET, r"\1", regex=True)
    elif index.dtype == object and index.inferred_type == "datetime":
        index = index.map(lambda label: label.replace(tzinfo=None))
    found = instants(index)
    return None if found is None else found.tz_localize(None)


def day_numbers(index: pd.Index) -> Days:
    """Each label's day in its own time zone."""
    times = local_times(index)
    if times is None:
        raise UserError(f"The index must hold dates, not {index.inferred_type} values.")
    return times.to_numpy().astype("M8[D]").astype(np.int64)


def _parsed(text: pd.Index) -> pd.DatetimeIndex | None:
    """Month first or day first: whichever reads every label, and if both do, whichever puts them in order."""
    with warnings.catch_warnings(action="ignore"):
        if not len(text) or pd.to_datetime(text[:1], errors="coerce", utc=True).hasnans:
            return None
        for layout in (None, "mixed"):  # one layout for all labels is far quicker to read
            readings = [
                pd.to_datetime(text, dayfirst=first, format=layout, errors="coerce", utc=True)
                for first in (False, True)
            ]
            if whole := [dates for dates in readings if not dates.hasnans]:
                best = max(whole, key=lambda dates: (dates.is_monotonic_increasing, dates.is_monotonic_decreasing))
                wraps = (np.diff(best.year) == -99).any()  # years of two digits, whose century is unknown
                return None if wraps else best
    return None


def require_oldest_first(index: pd.Index) -> None:
    if isinstance(index, pd.MultiIndex):
        dated = [level for level, labels in enumerate(index.levels) if instants(labels) is not None]
        if dated and min(index.levshape) > 1:
            raise UserError("The returns of several series are stacked. Give each its own column, with unstack().")
        index = index.get_level_values(dated[0]) if dated else index
    dates = instants(index)
    if dates is None or dates.is_monotonic_increasing:
        return
    if dates.hasnans:
        raise UserError(f"The return at position {dates.isna().argmax()} has no date. Give it one, or drop it.")
    late = np.argmax(dates[1:] < dates[:-1])
    remedy = "Parse their dates, then" if index.inferred_type == "string" else "Sort them with"
    raise UserError(
        f"The returns must run from the oldest to the newest, but {index[late + 1]} follows {index[late]}. "
        f"{remedy} sort_index()."
    )


def require_each_date_once(name: str, index: pd.Index, values: np.ndarray) -> None:
    """`values` has a row for each label. A row without a value may repeat a date, as it is left out anyway."""
    if index.is_unique or instants(index) is None:
        return
    counts = pd.DataFrame(~np.isnan(values), index).groupby(level=0).sum().max(axis="columns")
    if len(repeated := counts.index[counts > 1]):
        others = f", and so for {len(repeated) - 1:,} more dates" if len(repeated) > 1 else ""
        raise UserError(
            f"{name} has {repeated[0]} twice{others}. Keep one row for each date, such as with "
            "[~index.duplicated()], or give each series its own column."
        )


def require_one_clock(frame: pd.DataFrame) -> None:
    """Refuse daily columns that are dated at different hours, as `pd.concat` leaves those of different time zones.

    Each day is then split over several rows, so that the columns seem never to move together.
    """
    dates = instants(frame.index)
    if dates is None:
        return
    order = dates.argsort()
    moments, present = dates[order], frame.notna().to_numpy()[order]
    split = np.flatnonzero(_within_a_day(moments) & ~(present[1:] & present[:-1]).any(axis=1))
    if len(split) < np.clip(len(moments) // 4, 1, _FEWEST_SPLIT_DAYS):
        return
    if any(2 * _within_a_day(moments[has]).sum() > has.sum() for has in present.T):  # several returns a day
        return
    first, second = (
        f"{frame.columns[present[row].argmax()]} is dated {_with_zone(frame.index[order[row]])}"
        for row in (split[-1], split[-1] + 1)
    )
    raise UserError(
        f"The columns are dated in different time zones or at different hours, so no row holds a whole day: {first}, "
        f"and {second}. Before joining the series, date each by its own day: series.tz_localize(None), then "
        "series.index.normalize()."
    )


def _within_a_day(moments: pd.DatetimeIndex) -> Mask:
    """Which steps are too short to lead to the next day's row, even to an early close."""
    hours = (moments[1:] - moments[:-1]).total_seconds().to_numpy() / 3600
    return (hours > 0) & (hours < 20)


def _with_zone(label: object) -> str:
    """The label and its zone. Joining turns zones into UTC, so also say where that moment is midnight."""
    if not isinstance(label, pd.Timestamp) or label.tz is None:
        return str(label)
    minutes = (720 - 60 * label.hour - label.minute) % 1440 - 720
    midnight = f" (midnight at UTC{minutes / 60:+g})" if str(label.tz) == "UTC" and minutes else ""
    return f"{label:%Y-%m-%d %H:%M} {label.tz}{midnight}"


def days_a_year(index: pd.Index) -> int:
    """How many returns with these labels make a year.

    That is 252 for daily returns and for those without dates, or 365 if they fall on all seven days of the week; 52 for
    weekly ones, 12 for monthly ones and so on; and a multiple of 252 or 365 for several a day.
    """
    times = local_times(index)
    if times is None or len(times) < 2:
        return 252
    days, counts = np.unique(times.to_numpy().astype("M8[D]"), return_counts=True)
    step = np.median(np.diff(days)) / _DAY if len(days) > 1 else 1.0
    if step >= 5:
        return min(PERIODS, key=lambda count: abs(np.log(count * step / 365)))
    every_day = pd.DatetimeIndex(days[-RECENT_DAYS:]).day_of_week.nunique() == 7
    return (365 if every_day else 252) * int(np.median(counts))

"""Turns the index of a user's returns, with dates or without, into the days and the schedule of a rolling forecast."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import day_numbers, local_times
from sv_pipeline.days import Days, period_start
from sv_pipeline.errors import UserError, require_choice, require_count

NEVER_AGAIN = "never"
_RETURNS_A_PERIOD = {"daily": 1, "weekly": 5, "monthly": 21, "quarterly": 63, "yearly": 252}  # where there are no dates


def first_position(index: pd.Index, start: Any) -> int:
    """The place in the index of the first day on or after `start`, which is a date or a position."""
    if start is None:
        return 0
    if isinstance(start, Integral):
        require_count("start", start, -len(index), len(index) - 1)
        return int(start) % len(index)
    if (times := local_times(index)) is None:
        raise UserError(f"The returns have no dates, so start must be a position, such as 1000, not {start!r}.")
    try:
        moment = pd.Timestamp(start.start_time if isinstance(start, pd.Period) else start).tz_localize(None)
    except (TypeError, ValueError):
        moment = None
    if moment is None or pd.isna(moment) or isinstance(start, float):
        raise UserError(f"start must be a date, such as '2015-01-02', or a position, not {start!r}.")
    if moment > times[-1]:
        raise UserError(f"start is {start}, but the returns end on {times[-1].date()}.")
    return int(np.argmax(times >= moment))


def schedule(index: pd.Index, refit: str | int, origin: int) -> tuple[Days, Days | None]:
    """The day of each label, and the first day of each refit period unless the calendar gives those.

    Without dates, or with several returns a day, a position serves as the day. Periods that are a number of returns are
    counted from the position `origin`, where the first forecast is made.
    """
    if isinstance(refit, str):
        require_choice("refit", refit, [*_RETURNS_A_PERIOD, NEVER_AGAIN])
    else:
        require_count("refit", refit)
    dates = None if local_times(index) is None else day_numbers(index)
    days = dates if dates is not None and (np.diff(dates) > 0).all() else np.arange(len(index))
    if dates is not None and isinstance(refit, str) and refit != NEVER_AGAIN:
        return days, None if days is dates else np.unique(period_start(dates, refit), return_index=True)[1]
    every = _RETURNS_A_PERIOD.get(refit, len(index)) if isinstance(refit, str) else refit
    return days, np.union1d(days[:1], days[origin::every])

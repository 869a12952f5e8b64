"""Aligns earnings dates with the returns: each close sees the coming reports that were known by then."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.days import Days
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.user_rows import as_frame, by_series, days_of
from sv_pipeline.models.covariates import Earnings
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, kernel

NOTICE_DAYS = 30  # a date that was not announced counts as known this long before
MOST_DAYS_AHEAD = 366  # a report is ignored until it is this near
_TIMINGS = {"before": "before", "pre": "before", "bmo": "before", "after": "after", "post": "after", "amc": "after"}


class Reports(NamedTuple):
    """An item for each report, in any order."""

    owner: Integers  # the place of its series in the names of the returns
    days: Days
    timing: np.ndarray  # "before" or "after" the session; anything else if that is unknown
    known_from: Days


def aligned_earnings(reports: Reports, returns: Panel, sessions: Days) -> Matrix:
    """The `Earnings.columns` for each row of the returns. `sessions` reach `MOST_DAYS_AHEAD` beyond the last."""
    owner, days, timing, known_from = reports
    session = np.searchsorted(sessions, days + (timing == "after")).astype(float)
    session[(timing != "before") & (timing != "after") & np.isin(days, sessions)] += 0.5
    first = returns.first_rows(owner, np.maximum(known_from, days - MOST_DAYS_AHEAD))
    order = np.argsort(session, kind="stable")
    order = order[days[order] >= sessions[0]]
    ahead = np.full((len(returns), len(Earnings.columns)), np.nan)
    today = np.searchsorted(sessions, returns.days, side="right") - 1
    _count_down(session[order], first[order], returns.starts[owner + 1][order], today, ahead)
    return ahead


@kernel
def _count_down(session: Vector, first: Integers, stop: Integers, today: Integers, ahead: Matrix) -> None:
    """Write each report, nearest first, into the first free column of its rows, until it has passed."""
    for report in range(len(session)):
        for row in range(first[report], stop[report]):
            if session[report] - today[row] <= -1:
                break
            for column in range(ahead.shape[1]):
                if np.isnan(ahead[row, column]):
                    ahead[row, column] = session[report] - today[row]
                    break


def reports_of_user(given: Any, returns: Panel) -> Reports:
    """From dates, or a frame with `date` and, optionally, `ticker`, `timing`, and `announced` or `known_from`."""
    frame = as_frame("earnings", given)
    if "date" not in frame:
        raise UserError("earnings must be a list of dates, or a frame with a column `date`.")
    frame, owner = by_series("earnings", frame, returns.names)
    days = days_of("earnings", frame["date"])
    known_from = days - NOTICE_DAYS
    for name in (name for name in ("announced", "known_from") if name in frame):
        stated = frame[name].notna().to_numpy()
        known_from[stated] = days_of(f"earnings' column {name}", frame[name][stated])
    words = (
        frame.get("timing", pd.Series("", frame.index)).astype(object).fillna("").astype(str).str.strip().str.lower()
    )
    if unknown := sorted(set(words) - {"", *_TIMINGS}):
        raise UserError(f"The timing of a report is 'before' or 'after' the session, or missing, not {unknown[0]!r}.")
    once = ~pd.DataFrame({"owner": owner, "day": days}).duplicated(keep="last").to_numpy()
    return Reports(owner[once], days[once], words.map(_TIMINGS).to_numpy(dtype=object)[once], known_from[once])

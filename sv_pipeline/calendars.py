"""Trading days and closing times: any exchange_calendars code, `24/5` and `24/7`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, cached_property
from typing import TYPE_CHECKING, cast
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sv_pipeline.errors import UserError

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

DateArray = NDArray[np.datetime64]
DatesLike = ArrayLike | dt.date | Sequence[dt.date]

ROUND_THE_CLOCK = {"24/5": dt.time(22), "24/7": dt.time(0)}  # when a day ends in UTC; New York has closed by 22:00
RULES_FROM = dt.date(1970, 1, 1)  # exchange_calendars knows no regular holiday before this day
YEARS_AHEAD = 5

# Tried in this order by `propose`; the first that fits well wins.
LIKELY = (
    *("XNYS", "XLON", "XETR", "XPAR", "XTKS", "XTSE", "XHKG", "XSWX"),
    *("XASX", "XMAD", "XMIL", "XSHG", "XBOM", "BVMF", "XWAR", "XSTO"),
)


def as_days(dates: DatesLike) -> DateArray:
    return np.asarray(dates, dtype="datetime64[D]")


def every_day(first: dt.date, last: dt.date) -> DateArray:
    return np.arange(np.datetime64(first, "D"), np.datetime64(last, "D") + 1)


@dataclass(frozen=True)
class Calendar:
    """An exchange's days. Before and after the years that its rules cover, every weekday counts."""

    code: str

    @cached_property
    def _rules(self) -> ExchangeCalendar:
        import exchange_calendars

        if self.code not in exchange_calendars.get_calendar_names():
            nearest = get_close_matches(self.code.upper(), exchange_calendars.get_calendar_names(), n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else "Give an exchange's code such as XNYS, 24/5 or 24/7."
            raise UserError(f"Unknown calendar {self.code!r}. {hint}")
        dispatcher = exchange_calendars.calendar_utils.global_calendar_dispatcher
        kind = dispatcher._calendar_factories[exchange_calendars.resolve_alias(self.code)]
        first, last = RULES_FROM, dt.date(dt.date.today().year + YEARS_AHEAD, 12, 31)
        earliest, latest = kind.bound_min(), kind.bound_max()
        return kind(max(first, earliest.date()) if earliest else first, min(last, latest.date()) if latest else last)

    @cached_property
    def _week(self) -> np.busdaycalendar:
        if self.code in ROUND_THE_CLOCK:
            return np.busdaycalendar(weekmask="1111111" if self.code == "24/7" else "1111100")
        sessions = as_days(self._rules.sessions.to_numpy())
        days = every_day(dt.date(1800, 1, 1), dt.date(2200, 1, 1))
        covered = (days >= as_days(self.covered[0])) & (days <= as_days(self.covered[1]))
        closed = np.where(covered, ~np.isin(days, sessions), ~np.is_busday(days))
        return np.busdaycalendar(weekmask="1111111", holidays=days[closed])

    @property
    def covered(self) -> tuple[dt.date, dt.date]:
        """The first and last day for which the holidays are known."""
        if self.code in ROUND_THE_CLOCK:
            return dt.date.min, dt.date.max
        return self._rules.first_session.date(), self._rules.last_session.date()

    @property
    def timezone(self) -> str:
        return "UTC" if self.code in ROUND_THE_CLOCK else str(self._rules.tz)

    @property
    def close(self) -> dt.time:
        """The regular close, in `timezone`. Midnight means the end of the day."""
        return ROUND_THE_CLOCK[self.code] if self.code in ROUND_THE_CLOCK else self._rules.close_times[-1][1]

    @property
    def open(self) -> dt.time:
        """The regular open, in `timezone`."""
        return dt.time(0) if self.code in ROUND_THE_CLOCK else self._rules.open_times[-1][1]

    @property
    def new_york_lag(self) -> int:
        """How many days old New York's last close is at this exchange's close: 0 in the Americas, else 1."""
        return 0 if self.timezone.startswith("America/") else 1

    def is_open(self, dates: DatesLike) -> NDArray[np.bool_]:
        return np.is_busday(as_days(dates), busdaycal=self._week)

    def days(self, first: dt.date, last: dt.date) -> DateArray:
        """The trading days from `first` to `last`, both included."""
        days = every_day(first, last)
        return days[self.is_open(days)]

    def after(self, dates: DatesLike, count: ArrayLike = 1) -> DateArray:
        """The `count`-th trading day after each date, which need not be one itself."""
        return np.busday_offset(as_days(dates), np.asarray(count), roll="backward", busdaycal=self._week)

    def on_or_after(self, dates: DatesLike) -> DateArray:
        return np.busday_offset(as_days(dates), 0, roll="forward", busdaycal=self._week)

    def on_or_before(self, dates: DatesLike) -> DateArray:
        return np.busday_offset(as_days(dates), 0, roll="backward", busdaycal=self._week)

    def first_open(self, date: dt.date) -> dt.date:
        """`on_or_after`, for one date."""
        return cast(dt.date, self.on_or_after(date).item())

    def last_open(self, date: dt.date) -> dt.date:
        """`on_or_before`, for one date."""
        return cast(dt.date, self.on_or_before(date).item())

    def last_finished(self, now: dt.datetime) -> dt.date:
        """The latest day, open or not, whose regular close is behind `now`."""
        local = now.astimezone(ZoneInfo(self.timezone))
        closed = self.close != dt.time(0) and local.time() >= self.close
        return local.date() - dt.timedelta(days=0 if closed else 1)

    def last_begun(self, now: dt.datetime) -> dt.date:
        """The latest trading day whose regular open is behind `now`."""
        local = now.astimezone(ZoneInfo(self.timezone))
        return self.last_open(local.date() - dt.timedelta(days=local.time() < self.open))


@cache
def calendar_of(code: str) -> Calendar:
    """The calendar of that code. Its rules load when first used, and an unknown code fails then."""
    return Calendar(code)


def propose(dates: ArrayLike) -> str:
    """The code of the calendar that fits the last five years of these dates; `24/5` or `24/7` if no exchange's does."""
    days = np.unique(as_days(dates))
    days = days[days > days[-1] - 5 * 365]
    if np.mean(~np.is_busday(days)) > 0.1:
        return "24/7"
    misfits = {}
    for code in LIKELY:
        sessions = calendar_of(code).days(days[0].item(), days[-1].item())
        misfits[code] = len(np.setxor1d(days, sessions))
        if misfits[code] <= len(days) / 500:
            return code
    misfits["24/5"] = len(np.setxor1d(days, calendar_of("24/5").days(days[0].item(), days[-1].item())))
    suitable = [code for code in misfits if code == "24/5" or np.mean(~calendar_of(code).is_open(days)) < 0.002]
    return min(suitable, key=misfits.__getitem__)

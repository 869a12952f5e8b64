"""The table `calendar`, and what follows when a new release of exchange_calendars changes an exchange's sessions."""

import datetime as dt

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import DateArray, as_days, every_day
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes

DAYS_AHEAD = 731  # beyond the table, for which the sessions are remembered too: the longest horizon ends within them


def rules_changed(connection: Connection, settings: Settings) -> bool:
    """Whether `calendar` or `max_gap` has changed since the stored prices were checked."""
    return sql.read_metadata(connection, "calendar") != _rules(settings)


def changed_sessions(connection: Connection, settings: Settings) -> DateArray:
    """The days that the stored calendar has as open and today's as closed, or the reverse, in order."""
    if (sql.read_metadata(connection, "calendar") or "").rpartition(", ")[0] != settings.calendar:
        return as_days([])
    stored = connection.execute("select date, is_open from calendar order by date").fetchnumpy()
    if not len(stored["date"]):
        return as_days([])
    ahead = [flag == "1" for flag in sql.read_metadata(connection, "sessions ahead") or ""]
    was_open = np.concatenate([stored["is_open"], np.array(ahead, dtype=bool)])
    days = as_days(stored["date"][0]) + np.arange(len(was_open))
    return days[was_open != settings.trading_calendar.is_open(days)]


def keep_calendar(connection: Connection, settings: Settings) -> dt.date | None:
    """Make the table cover the years that have prices. Returns the day from which prices must be judged again."""
    calendar, changed = settings.trading_calendar, changed_sessions(connection, settings)
    since = dt.date.min if rules_changed(connection, settings) else changed[0].item() if len(changed) else None
    first, last, stored_first, stored_last = connection.execute(
        """select min(first_date), max(last_date), (select min(date) from calendar), (select max(date) from calendar)
           from _series where feed = 'prices'"""
    ).fetchall()[0]
    if first is None:
        return since
    span = first.replace(month=1, day=1), last.replace(month=12, day=31)
    days = every_day(*span)
    if since or span != (stored_first, stored_last):
        is_open = calendar.is_open(days)
        rows = pa.table({"date": days, "is_open": is_open, "open_days": np.cumsum(is_open)})
        writes.replace(connection, "calendar", rows, "true")
        sql.write_metadata(connection, "calendar", _rules(settings))
    ahead = calendar.is_open(days[-1] + np.arange(1, DAYS_AHEAD + 1))
    sql.write_metadata(connection, "sessions ahead", "".join(map(str, ahead.astype(int))))
    if len(forecast_days := changed[changed >= as_days(settings.start)]):
        changes.record(connection, "calendar", {settings.calendar: forecast_days[0].item()})
    return since


def _rules(settings: Settings) -> str:
    return f"{settings.calendar}, max_gap {settings.prices.max_gap}"

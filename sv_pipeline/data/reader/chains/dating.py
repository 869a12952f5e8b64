"""When a chain was quoted, and when its options expire."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.calendars import Calendar
from sv_pipeline.data.reader.cells import as_text
from sv_pipeline.data.reader.dates import read_dates
from sv_pipeline.data.reader.grid import Row
from sv_pipeline.data.reader.holdings.dating import dates_in_name, find_dates
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed
from sv_pipeline.data.reader.spellings import NO_DAY, NO_ZONE, spelling_of
from sv_pipeline.data.reader.words import plain
from sv_pipeline.days import date_of, day_of, weekday
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Integers, Vector
from sv_pipeline.read_options import ReadOptions
from sv_pipeline.risk.implied.chains import run_starts

_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?::\d\d(?:\.\d+)?)?(?!\d) *(?:(?P<half>[ap])\.? ?m\b\.?)? *"
    r"(?:uhr )?(?P<zone>[a-z]{1,4}\b)?(?:(?P<sign>[-+−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_HOURS_EAST = {  # browsers write the other zones as offsets, such as GMT+8
    "hst": -10, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cst": -6, "cdt": -5, "est": -5, "cot": -5, "edt": -4,
    "ast": -4, "adt": -3, "brt": -3, "art": -3, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1,
    "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10,
    "aedt": 11,
}  # fmt: skip
_ZONES = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}
_OF_EXPIRY = re.compile(r"\b(exp|matur|verfall)\w*\W*(date|on)?\W*$")
_SATURDAY = 5
_LAST_SATURDAY_EXPIRY = day_of(dt.date(2015, 12, 19))
_LONGEST_QUIET = 5  # days from the last trade in a chain to the day in its file's name
_ACTIVE = 0.1  # of the contracts, which must have traded on the last day for that to date a chain


class Moments(NamedTuple):
    """Days since 1970, and minutes of the day on the exchange's clock, which are NaN where no time is given."""

    days: Integers
    minutes: Vector


def read_moments(columns: Sequence[pa.Array], options: ReadOptions, zone: str) -> list[Moments]:
    """Columns of dates. They are read together where they can be, so that one settles the other's order of parts."""
    encoded = [pc.dictionary_encode(cells, null_encoding="encode") for cells in columns]
    texts = [[text.strip() for text in as_text(one.dictionary).to_pylist()] for one in encoded]
    try:
        days = np.split(_days([text for own in texts for text in own], options), np.cumsum(list(map(len, texts))))
    except UserError:
        days = [_days(own, options) for own in texts]
    found = []
    for one, own, own_days in zip(encoded, texts, days, strict=False):
        local = np.array([_on_clock(text, day, options, zone) for text, day in zip(own, own_days, strict=True)])
        rows = one.indices.to_numpy()
        found.append(Moments(local[:, 0].astype(np.int64).take(rows), local[:, 1].take(rows)))
    return found


def read_days(cells: pa.Array, options: ReadOptions, zone: str) -> Integers:
    """The exchange's day of each time. This is quick for those that pandas writes, which differ in every row."""
    with suppress(pa.ArrowException):
        given = cells.filter(pc.not_equal(cells, "")) if pa.types.is_string(cells.type) else cells.drop_null()
        if pa.types.is_string(cells.type) or getattr(cells.type, "tz", None):
            local = pc.local_timestamp(given.cast(pa.timestamp("ns", zone)))
            return local.to_numpy().astype("datetime64[D]").astype(np.int64)
    return read_moments([cells], options, zone)[0].days


def _days(texts: list[str], options: ReadOptions) -> Integers:
    """Where 03/04/2024 could be either, the order wins that alone puts no date on a weekend."""
    cells, options = pa.array(texts, pa.string()), replace(options, date_zone=None)
    if not any(texts):
        return np.full(len(texts), NO_DAY)
    try:
        return read_dates(cells, options, events=True).days
    except AmbiguousFile as error:
        if error.setting != "dayfirst" or options.dayfirst is not None:
            raise
        possible = []
        for dayfirst in (True, False):
            with suppress(UserError):
                days = read_dates(cells, replace(options, dayfirst=dayfirst), events=True).days
                possible += [days] if (weekday(days[days != NO_DAY]) < _SATURDAY).all() else []
        if len(possible) != 1:
            raise
        return possible[0]


def _on_clock(text: str, day: int, options: ReadOptions, zone: str) -> tuple[float, float]:
    """Midnight is how a date with no time is written, in whatever zone."""
    spelling = spelling_of(text, True, options.date_format)
    if day == NO_DAY or spelling.second <= 0:
        return day, np.nan
    if spelling.offset == NO_ZONE:
        return day, spelling.second // 60
    local = dt.datetime.fromtimestamp(int(day) * 86_400 + spelling.second - spelling.offset, ZoneInfo(zone))
    return day_of(local.date()), local.hour * 60 + local.minute or np.nan


def sessions_of(quoted: Moments, calendar: Calendar) -> Moments:
    """The session to which each time belongs: before the open, and at a weekend, that is the last one.

    Such a time becomes a minute after the end of that day, and so is later than any in the session itself.
    """
    is_early = quoted.minutes < minute_of(calendar.open)
    days = quoted.days - is_early
    if calendar.code != "24/7":
        starts = run_starts([days])
        days -= np.repeat(np.maximum(weekday(days[starts]) - _SATURDAY + 1, 0), np.diff(starts, append=len(days)))
    days[quoted.days == NO_DAY] = NO_DAY
    return Moments(days, np.where(days < quoted.days, 1441.0, quoted.minutes))


def minute_of(time: dt.time) -> int:
    return time.hour * 60 + time.minute


def without_saturdays(expiries: Integers) -> Integers:
    """Until 2015, standard options expired on the Saturday after the third Friday, on which they settled."""
    if expiries.min(where=expiries != NO_DAY, initial=_LAST_SATURDAY_EXPIRY + 1) > _LAST_SATURDAY_EXPIRY:
        return expiries
    dates = expiries.astype("datetime64[D]")
    of_month = (dates - dates.astype("datetime64[M]")).astype(int) + 1
    is_standard = (weekday(expiries) == _SATURDAY) & (of_month >= 16) & (of_month <= 22)
    return expiries - (is_standard & (expiries <= _LAST_SATURDAY_EXPIRY) & (expiries != NO_DAY))


class Titles(NamedTuple):
    """What the rows above the header say."""

    saved: tuple[int, float] | None = None  # the session, and the minute of the day if it had not ended
    expiry: int | None = None


def read_titles(rows: Sequence[Row], options: ReadOptions, calendar: Calendar) -> Titles:
    """Cboe's download gives the time at which it was saved, in the language and the zone of the browser."""
    titles = Titles()
    for row in rows:
        text = plain(" ".join(filter(None, row))[:300])
        for found in find_dates(text):
            day = int(_days([found[0].replace("_", "-")], replace(options, date_format=None))[0])
            if _OF_EXPIRY.search(text[: found.start()]):
                titles = titles._replace(expiry=day)
            elif titles.saved is None and day != NO_DAY:
                clock = _CLOCK.search(text[found.end() : found.end() + 40].partition("bid")[0])
                titles = titles._replace(saved=_session_at(day, clock, calendar))
    return titles


def _session_at(day: int, clock: re.Match[str] | None, calendar: Calendar) -> tuple[int, float]:
    if clock is None or int(clock["hour"]) > 23 or int(clock["minute"]) > 59:
        return day_of(calendar.last_open(date_of(day))), np.nan
    hour = int(clock["hour"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["hour"])
    zone: dt.tzinfo = ZoneInfo(_ZONES.get(clock["zone"], calendar.timezone))
    if clock["sign"] and int(clock["hours"]) < 15:
        east = dt.timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        zone = dt.timezone(east if clock["sign"] == "+" else -east)
    elif clock["zone"] in _HOURS_EAST:
        zone = dt.timezone(dt.timedelta(hours=_HOURS_EAST[clock["zone"]]))
    moment = dt.datetime.combine(date_of(day), dt.time(hour, int(clock["minute"])), zone)
    session, local = calendar.last_begun(moment), moment.astimezone(ZoneInfo(calendar.timezone))
    return day_of(session), minute_of(local.time()) if local.date() == session else np.nan


def days_in_path(path: Path, options: ReadOptions) -> list[int]:
    """The dates in the file's name, and then in its folder's."""
    texts = [*dates_in_name(path.name), *dates_in_name(path.parent.name)]
    return [day for day in _days(texts, replace(options, date_format=None)).tolist() if day != NO_DAY]


def day_without_a_date(
    path: Path, expiries: Integers, last_trades: Integers | None, options: ReadOptions, calendar: Calendar
) -> tuple[int, str]:
    """The day of a file that does not state it, as yfinance's frames do not, and where it came from.

    A date in the path may be the expiry, so it counts only if it is not after the first one, nor the only one.
    """
    named, expiring = days_in_path(path, options), np.unique(expiries[expiries != NO_DAY]).tolist()
    if len(expiring) == 1 and expiring[0] in named:
        named.remove(expiring[0])
    named = [day for day in named if not expiring or day <= expiring[len(expiring) > 1]]
    traded = last_trades[last_trades != NO_DAY] if last_trades is not None else np.empty(0, np.int64)
    is_active = len(traded) and np.mean(traded == traded.max()) >= _ACTIVE
    if len(traded):
        named = [
            day for day in named if day >= traded.max() and not (is_active and day > traded.max() + _LONGEST_QUIET)
        ]
    sessions = sorted({day_of(calendar.last_open(date_of(day))) for day in named})
    if is_active and len(sessions) != 1:
        return int(traded.max()), "the last trade"
    if len(sessions) > 1:
        raise UserError(f"its path has several dates, {listed([str(date_of(day)) for day in sessions])}. Leave one.")
    return (sessions[0], "the file's name") if sessions else (NO_DAY, "not given")

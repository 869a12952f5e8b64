"""Reads a column of dates. The order of day, month and year is decided once, for the whole column."""

import calendar
from dataclasses import dataclass
from functools import lru_cache
from struct import Struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader.refusals import AmbiguousFile, quoted
from sv_pipeline.data.reader.spellings import (
    NO_DAY,
    NO_TIME,
    NO_ZONE,
    TAIWANESE_EPOCH,
    Spelling,
    spelling_of,
    unix_time,
    unix_unit,
)
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_RECORD = np.dtype([(field, np.int32) for field in Spelling._fields])
_PACK = Struct(f"{len(Spelling._fields)}i").pack
_DAY = 86_400
_FIRST_DAY, _LAST_DAY = np.array(["1700-01-01", "2200-12-31"], "datetime64[D]").astype(int)
_FIRST_NINE_DIGIT_DAY = 10**8 // _DAY + 31  # Unix times have fewer digits until March 1973
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6


@dataclass(frozen=True)
class DateColumn:
    days: np.ndarray  # since 1970; NO_DAY where a cell is not a date
    order: str
    timed: bool = False  # whether the times of day differ
    notes: tuple[str, ...] = ()


def read_dates(cells: pa.Array, options: ReadOptions, *, taiwanese: bool = False, events: bool = False) -> DateColumn:
    """Read a column of dates.

    With `taiwanese`, the labels are in traditional Chinese, so 98/02/02 may be in 2009.

    With `events`, the dates are not trading sessions: they may lie ahead, and on any day of the week.
    """
    if pa.types.is_date(cells.type):
        return DateColumn(_day_numbers(cells), "stored as dates")
    if not options.date_format and (days := _iso_days(cells)) is not None:
        return DateColumn(days, "year first")

    distinct = pc.dictionary_encode(cells, null_encoding="encode")
    texts = _as_text(distinct.dictionary)
    spelled = np.frombuffer(b"".join([_packed(text, options.date_format) for text in texts]), _RECORD)
    dated = np.maximum(np.maximum(spelled["day_first"], spelled["month_first"]), spelled["year_first"]) != NO_DAY
    half = dated.sum() / 2
    if spelled["unix"].sum() > half and (spelled["day_first"][dated].min() < _FIRST_NINE_DIGIT_DAY):
        spelled = _unix_times_near_1970(spelled, texts)
    months = spelled["month_only"] == 1
    if months.sum() > half and (months[dated].all() or not spelled["six_digits"][~months].any()):
        raise UserError(f"it holds monthly data: {quoted(texts[months.argmax()])} names no day. Download daily prices.")

    # A spelling that a typing error could produce counts only where most of the column has it.
    strays = months & (spelled["six_digits"] == 0)
    for rare, alike in (("unix", "unix"), ("six_digits", "six_digits"), ("era", "short_year")):
        if spelled[rare].any() and (spelled[rare] | spelled[alike]).sum() < half:
            strays |= spelled[rare] == 1
    if strays.any():
        spelled = np.where(strays, np.array(tuple(Spelling()), _RECORD), spelled)
    order = _order(spelled, texts, options.dayfirst)
    days, notes = spelled[order].astype(np.int64), list[str]()
    if order == "year_first" and (taiwanese or spelled["era"].any()):
        days = _taiwanese_years(days, spelled, texts, notes)
    if events:
        passed = (spelled["short_year"] == 1) & (days != NO_DAY) & (days < 0)
        days[passed] = _years_later(days[passed], 100)
    _refuse_swapped_days(days, spelled, texts)
    _refuse_two_centuries(days, spelled)
    if options.date_zone or not events:
        days = _exchange_days(days, spelled, texts, options.date_zone, notes)
    clocks = spelled["second"][days != NO_DAY]
    timed = len(clocks) > 0 and clocks.min() < clocks.max()
    return DateColumn(days[distinct.indices.to_numpy()], _describe(order, spelled, options), timed, tuple(notes))


def _unix_times_near_1970(spelled: np.ndarray, texts: list[str]) -> np.ndarray:
    """A small Unix time does not show its unit, so it takes that of the rest of the column."""
    numbers = pd.to_numeric(np.array(texts, object), errors="coerce")
    seconds = numbers // unix_unit(float(np.nanmedian(np.abs(numbers))))
    spelled = spelled.copy()
    for index in np.flatnonzero((np.abs(seconds) < 10**8) & (seconds % 60 == 0)):
        spelled[index] = tuple(unix_time(seconds[index]))
    return spelled


def _taiwanese_years(days: np.ndarray, spelled: np.ndarray, texts: list[str], notes: list[str]) -> np.ndarray:
    """Two-digit years from 50 to 99 are counted from 1911, unless that puts more of the days on weekends."""
    short = (spelled["short_year"] == 1) & (days != NO_DAY) & (days < np.datetime64("2000-01-01").astype(int))
    short &= days >= np.datetime64("1950-01-01").astype(int)
    moved = days.copy()
    moved[short] = _years_later(days[short], TAIWANESE_EPOCH - 1900)
    # The exchange traded on Saturdays until 2000, so only Sundays are evidence.
    if not short.any() or _weekdays(moved[short])[_SUNDAY] > _weekdays(days[short])[_SUNDAY]:
        return days
    if not spelled["era"].any():
        example, day = quoted(texts[short.argmax()]), np.datetime64(int(moved[short][0]), "D")
        notes.append(f"{example} was read as {day}, in the calendar of Taiwan. If that is wrong, set date_format.")
    return moved


def _years_later(days: np.ndarray, years: int) -> np.ndarray:
    months = days.astype("datetime64[D]").astype("datetime64[M]") + np.timedelta64(12 * years, "M")
    return months.astype("datetime64[D]").astype(np.int64) + _day_of_month(days) - 1


@lru_cache(maxsize=2**16)
def _packed(text: str, date_format: str | None) -> bytes:
    """A date's `Spelling` as bytes, which join quickly into an array. It is cached, as files share their dates."""
    return _PACK(*spelling_of.__wrapped__(text, True, date_format))


def _as_text(cells: pa.Array) -> list[str]:
    return [text or "" for text in pc.cast(cells, pa.string()).to_pylist()]


def _day_numbers(cells: pa.Array) -> np.ndarray:
    numbers = (cells if cells.type == pa.date32() else cells.cast(pa.date32(), safe=False)).view(pa.int32())
    days = (numbers.fill_null(NO_DAY) if numbers.null_count else numbers).to_numpy().astype(np.int64)
    days[(days < _FIRST_DAY) | (days > _LAST_DAY)] = NO_DAY
    return days


def _iso_days(cells: pa.Array) -> np.ndarray | None:
    if not pa.types.is_string(cells.type) or len(first := cells[0].as_py()) != 10 or first[4] != "-":
        return None
    try:
        return _day_numbers(cells.cast(pa.date32()))
    except pa.ArrowInvalid:
        return None


def _describe(order: str, spelled: np.ndarray, options: ReadOptions) -> str:
    if options.date_format:
        return options.date_format
    if spelled["serial"].any():
        return "a spreadsheet's serial days"
    plain = np.array_equal(spelled["day_first"], spelled["month_first"]) and order != "year_first"
    return "in no doubt" if plain else order.replace("_", " ")


def _order(spelled: np.ndarray, texts: list[str], dayfirst: bool | None) -> str:
    day_first, month_first = spelled["day_first"], spelled["month_first"]
    if dayfirst is None and spelled["short_year"].any() and (spelled["era"].any() or _year_comes_first(spelled, texts)):
        return "year_first"
    only_day_first = np.flatnonzero((day_first != NO_DAY) & (month_first == NO_DAY))
    only_month_first = np.flatnonzero((month_first != NO_DAY) & (day_first == NO_DAY))
    if len(only_day_first) and len(only_month_first):
        one, other = quoted(texts[only_day_first[0]]), quoted(texts[only_month_first[0]])
        raise UserError(f"{one} has the day first and {other} the month. Write all the dates in one way.")
    if dayfirst is not None:
        if len(against := only_month_first if dayfirst else only_day_first):
            part = "month" if dayfirst else "day"
            raise AmbiguousFile(f"{quoted(texts[against[0]])} has the {part} first, against what was set.", "dayfirst")
        return "day_first" if dayfirst else "month_first"

    doubtful = np.flatnonzero(day_first != month_first)
    if not len(doubtful):
        return "day_first"
    if proofs := len(only_day_first) + len(only_month_first):
        order, other = ("day_first", "month_first") if len(only_day_first) else ("month_first", "day_first")
        # A lone mistyped date must not turn a run of days into a run of months.
        if proofs > 1 or _usual_step(spelled[order]) <= 4 * _usual_step(spelled[other]):
            return order
        doubtful = np.flatnonzero((day_first != month_first) & (np.minimum(day_first, month_first) != NO_DAY))
    for order in ("day_first", "month_first"):
        if len(doubtful) > 24 and (_day_of_month(spelled[order][doubtful]) == 1).all():
            return order  # years of monthly data, which is refused as that
    day = np.datetime64(int(day_first[doubtful[0]]), "D").item()
    raise AmbiguousFile(
        f"{quoted(texts[doubtful[0]])} could be {day.day} {calendar.month_name[day.month]} or "
        f"{calendar.month_name[day.day]} {day.month}, and no row settles it.",
        "dayfirst",
    )


def _year_comes_first(spelled: np.ndarray, texts: list[str]) -> bool:
    """Whether 24/01/15 starts with its year. The year is the part that stays the same from row to row."""
    days = spelled["year_first"]
    year_last = min(_usual_step(spelled["day_first"]), _usual_step(spelled["month_first"]))
    if _usual_step(days) > 31 or year_last < 300:
        return False
    if len(np.unique(days[days != NO_DAY].astype("datetime64[D]").astype("datetime64[M]"))) == 1:
        example = quoted(texts[spelled["short_year"].argmax()])
        raise AmbiguousFile(f"the year of {example} could come first or last, and no row settles it.", "date_format")
    return True


def _usual_step(days: np.ndarray) -> float:
    steps = np.abs(np.diff(days[days != NO_DAY]))
    return float(np.median(steps)) if len(steps) else np.inf


def _day_of_month(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(int) + 1


def _refuse_swapped_days(days: np.ndarray, spelled: np.ndarray, texts: list[str]) -> None:
    """Refuse dates that a spreadsheet half converted: in the wrong locale it swaps 03/04/2021, but not 13/04/2021."""
    left = (days != NO_DAY) & (spelled["day_first"] != spelled["month_first"])
    converted = (days != NO_DAY) & ~left
    if not left.any() or not converted.any():
        return
    if _day_of_month(days[left]).min() > 12 and _day_of_month(days[converted]).max() <= 12:
        steps = np.diff(days[days != NO_DAY])
        if steps.min() < 0 < steps.max() or np.abs(steps).max() > 20:
            raise UserError(
                f"dates such as {quoted(texts[converted.argmax()])} stand beside {quoted(texts[left.argmax()])}: a "
                "spreadsheet seems to have swapped day and month where it could. Use the file as it was downloaded."
            )


def _refuse_two_centuries(days: np.ndarray, spelled: np.ndarray) -> None:
    short = days[(spelled["short_year"] == 1) & (days != NO_DAY)]
    if len(short) > 1 and np.abs(np.diff(short)).max() > 90 * 365:
        raise UserError("its two-digit years do not say their century. Write the years in full.")


def _exchange_days(
    days: np.ndarray, spelled: np.ndarray, texts: list[str], zone: str | None, notes: list[str]
) -> np.ndarray:
    """The days in the exchange's time zone. They stay as written, unless `zone` is given or the times cross
    midnight."""
    zoned = (days != NO_DAY) & (spelled["offset"] != NO_ZONE) & (spelled["second"] != NO_TIME)
    moments = zoned.any() and spelled["second"][zoned].any()  # midnight on every row is a plain date
    if moments and zone:
        seconds = days[zoned] * _DAY + spelled["second"][zoned] - spelled["offset"][zoned]
        local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        days[zoned] = local.to_numpy().astype("datetime64[D]").astype(np.int64)
    elif moments and (mended := _across_midnight(days[zoned], spelled["second"][zoned])) is not None:
        notes.append(
            f"Times such as {quoted(texts[np.flatnonzero(zoned)[(mended != days[zoned]).argmax()]])} lie on both sides "
            "of midnight, and were moved so that none is on a weekend. Set date_zone to the exchange's time zone."
        )
        days[zoned] = mended
    elif moments and _week_is_shifted(days[zoned]):
        example = quoted(texts[zoned.argmax()])
        cause = f"times such as {example} put prices on weekends, so they seem not to be in the exchange's time zone."
        raise AmbiguousFile(cause, "date_zone")
    elif spelled["serial"].any() and _week_is_shifted(days[days != NO_DAY]):
        raise UserError(
            f"as a spreadsheet's serial days, dates such as {quoted(texts[spelled['serial'].argmax()])} fall on "
            "weekends, so they seem to count from another day. Write them as dates."
        )
    return days


def _across_midnight(days: np.ndarray, seconds: np.ndarray) -> np.ndarray | None:
    """The days of one local time that daylight saving moves across midnight, or None if the times are not of that kind.

    Sydney opens at 00:00 UTC in winter, and at 23:00 UTC of the day before in summer.
    """
    late, early = seconds >= _DAY - 2 * 3600, seconds < 2 * 3600
    if not (late.any() and early.any() and np.mean(late | early) > 0.9):
        return None
    candidates = (days, days + late, days - ~late)
    weekends = [_weekdays(one)[_SATURDAY:].sum() for one in candidates]
    best = int(np.argmin(weekends))
    return candidates[best] if best and weekends[best] <= len(days) / 50 else None


def _weekdays(days: np.ndarray) -> np.ndarray:
    """How many of the days fall on each day of the week, from Monday."""
    return np.bincount((days + 3) % 7, minlength=7)


def _week_is_shifted(days: np.ndarray) -> bool:
    count = _weekdays(days)
    week_long = np.ptp(days) >= 6
    return week_long and (count[_SUNDAY] > 10 * count[_FRIDAY] or count[_SATURDAY] > 10 * count[_MONDAY])

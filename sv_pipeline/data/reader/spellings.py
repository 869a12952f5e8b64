"""Parses one cell as a date, under each possible order of day, month and year."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from sv_pipeline.data.reader import words

NO_DAY = NO_TIME = NO_ZONE = -(2**31)
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_DAY = 86_400
_LONGEST_DATE = 80

_CLOCK = re.compile(
    r"(?:(?<=\d)t|[\s,_]+|(?<=\d{4}):)(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?:\s*(?:\(.*\)|\[.*\]|[a-z/_]+))?(?P<year> \d{4})?$"
)
_COMPACT = re.compile(r"((?:1[89]|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)?(z)?|\.0)?")
_TRAILING_ZONE = re.compile(r"(?<=\d{4}-\d\d-\d\d)(?:z|\s?[-+]\d\d:\d\d)$")
_PARTS = re.compile(r"[0-9]+|[^\W\d_]+")
_PUNCTUATION = re.compile(r"[\w\s,./'’()-]+")
_NUMERIC = re.compile(r"\d+([-/. ]) ?\d+\1 ?\d+\.?")
_MONTH_ONLY = re.compile(
    r"(?P<y>(?:19|20)\d\d)(?:[-/]|m|-?(?P<q>q))(?P<m>\d\d?)|(?P<m2>\d\d?)[-/](?P<y2>(?:19|20)\d\d)"
)
_JAPANESE_YEAR = re.compile(r"(?:(s|昭和)|(h|平成)|(r|令和))(\d\d?|元)(?=[./年]\d\d?[./月]\d)")
_JAPANESE_EPOCHS = (1925, 1988, 2018)
TAIWANESE_EPOCH, _BUDDHIST_EPOCH = 1911, -543
_FILLERS = {
    "st",
    "nd",
    "rd",
    "th",
    "er",
    "de",
    "del",
    "of",
    "r",
    "г",
    "年",
    "月",
    "日",
    *words.plain("년 월 일").split(),
}
_WEEKDAYS = re.compile("mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ve|ju|vi|gi")  # how their names start


class Spelling(NamedTuple):
    """Days since 1970 under each order of the parts. They are the same where the spelling leaves no doubt."""

    day_first: int = NO_DAY
    month_first: int = NO_DAY
    year_first: int = NO_DAY
    second: int = NO_TIME  # of the day
    offset: int = NO_ZONE  # seconds east of UTC
    short_year: int = 0
    month_only: int = 0
    serial: int = 0
    unix: int = 0
    six_digits: int = 0  # as in 230201
    era: int = 0  # the year was counted in the calendar of Taiwan or Thailand


NOT_A_DATE = Spelling()


@lru_cache(maxsize=2**14)
def spelling_of(cell: str, counts: bool = False, date_format: str | None = None) -> Spelling:
    """Parse a cell as a date. With `counts`, a bare number may be a spreadsheet's serial day or a Unix time."""
    cell = cell.strip(" \t\u00a0\ufeff'\"=")
    if date_format:
        return _formatted(cell, date_format)
    if not 5 <= len(cell) <= _LONGEST_DATE:
        return NOT_A_DATE
    text = words.plain(cell)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups()[:6])
        clock = hour * 3600 + minute * 60 + second if compact[4] else NO_TIME
        if (days := _days(year, month, day)) != NO_DAY:
            return _certain(days, second=clock, offset=0 if compact[7] else NO_ZONE)
    if text.isascii() and text.removeprefix("-").replace(".", "", 1).isdigit():
        return (_six_or_seven_digits(text) or _counted(float(text))) if counts else NOT_A_DATE
    if counts and re.fullmatch(r"[0-9]{5},[0-9]+", text):
        return _counted(float(text.replace(",", ".")))
    if (clock_text := _CLOCK.search(text)) and len(_PARTS.findall(text[: clock_text.start()])) != 2:
        return _with_clock(text[: clock_text.start()], clock_text)
    return _calendar_day(_TRAILING_ZONE.sub("", text))


def is_date(cell: str, counts: bool = False, date_format: str | None = None) -> bool:
    return spelling_of(cell, counts, date_format) is not NOT_A_DATE


def _certain(days: int, **more: int) -> Spelling:
    return NOT_A_DATE if days == NO_DAY else Spelling(days, days, days, **more)


def _days(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1700 <= year <= 2200 else NO_DAY
    except ValueError:
        return NO_DAY


def _year(digits: str) -> int:
    """A two-digit year is the latest one that is not in the future."""
    if len(digits) != 2:
        return int(digits)
    this_year = date.today().year
    return this_year - (this_year - int(digits)) % 100


def _formatted(cell: str, date_format: str) -> Spelling:
    try:
        moment = datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return NOT_A_DATE
    short, zone = "%y" in date_format, moment.utcoffset()
    return _certain(
        _days(_year(f"{moment:%y}") if short else moment.year, moment.month, moment.day),
        second=moment.hour * 3600 + moment.minute * 60 + moment.second,
        offset=NO_ZONE if zone is None else int(zone.total_seconds()),
        short_year=short,
    )


def _six_or_seven_digits(text: str) -> Spelling | None:
    """A date with a short year and no separators: 230201, or Taiwan's 1120201. 200102 may also be a month."""
    if len(text) not in (6, 7) or not text.isdigit() or (len(text) == 7 and text[0] != "1"):
        return None
    spelling = _from_numbers(text[:-4], text[-4:-2], text[-2:])
    if len(text) == 6 and text[:2] in ("19", "20") and 1 <= int(text[4:]) <= 12:
        month = _certain(_days(int(text[:4]), int(text[4:]), 1))
        return month._replace(month_only=1) if spelling is NOT_A_DATE else spelling._replace(month_only=1, six_digits=1)
    return None if spelling is NOT_A_DATE else spelling._replace(six_digits=1)


def _counted(number: float) -> Spelling:
    if 10_000 <= number < 80_000:
        days, second = divmod(round(number * _DAY), _DAY)
        return _certain(days + _SPREADSHEET_EPOCH, second=second, serial=1)
    per_second = unix_unit(number)
    # A small number is a Unix time near 1970 only if it is a whole quarter of an hour.
    is_time = 10**8 <= abs(number) / per_second < 4 * 10**9 or (number % (900 * per_second) == 0 and abs(number) < 4e18)
    return unix_time(number // per_second) if is_time else NOT_A_DATE


def unix_unit(number: float) -> int:
    """Whether a Unix time counts seconds, or thousandths, millionths or billionths of one."""
    return next((unit for unit in (1, 10**3, 10**6) if abs(number) / unit < 4 * 10**9), 10**9)


def unix_time(seconds: float) -> Spelling:
    days, second = divmod(int(seconds), _DAY)
    return _certain(days, second=second, offset=0, unix=1)


def _with_clock(day_text: str, clock: re.Match[str]) -> Spelling:
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes, year = clock.groups()
    spelling = _calendar_day(day_text + (year or ""))
    if spelling is NOT_A_DATE or int(hour) > 24:
        return NOT_A_DATE
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = int(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) if sign else 0 if utc else NO_ZONE
    return spelling._replace(second=hours * 3600 + int(minute) * 60 + int(second or 0), offset=offset)


def _calendar_day(text: str) -> Spelling:
    if era := _JAPANESE_YEAR.match(text):
        epoch = next(epoch for epoch, name in zip(_JAPANESE_EPOCHS, era.groups(), strict=False) if name)
        return _calendar_day(f"{epoch + int(era[4].replace('元', '1'))}{text[era.end() :]}")
    if compact := _COMPACT.fullmatch(text):
        return _certain(_days(*map(int, compact.groups()[:3])))
    if period := _MONTH_ONLY.fullmatch(text):
        month = int(period["m"] or period["m2"]) * (3 if period["q"] else 1)
        return _certain(_days(int(period["y"] or period["y2"]), month, 1), month_only=1)
    if not _PUNCTUATION.fullmatch(text):
        return NOT_A_DATE
    parts = [part for part in _PARTS.findall(text) if part not in _FILLERS]
    if len(parts) == 4:
        parts = _without_weekday(parts)
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    if any(len(number) not in (1, 2, 4) and not (number == parts[0] and _is_taiwanese(number)) for number in numbers):
        return NOT_A_DATE
    if len(parts) == len(numbers) == 3:
        is_marked = len(numbers[0]) == 4 or _NUMERIC.search(text) or (len(numbers[0]) == 3 and "年" in text)
        return _from_numbers(*numbers) if is_marked else NOT_A_DATE
    months = [words.MONTHS[part] for part in parts if part in words.MONTHS]
    if len(months) != 1 or len(parts) != len(numbers) + 1:
        return NOT_A_DATE
    return _from_name(months[0], numbers, leads=parts[0] in words.MONTHS)


def _without_weekday(parts: list[str]) -> list[str]:
    """The parts less a weekday's name. 'Mar' is taken for Tuesday only if a month follows."""
    if _WEEKDAYS.match(parts[0]) and (parts[0] not in words.MONTHS or words.MONTHS.keys() & parts[1:]):
        return parts[1:]
    return parts[:3] if _WEEKDAYS.match(parts[3]) else parts


def _is_taiwanese(year: str) -> bool:
    return len(year) == 3 and "100" <= year < "140"


def _from_numbers(first: str, second: str, third: str) -> Spelling:
    if len(first) > 2:
        epoch = TAIWANESE_EPOCH if _is_taiwanese(first) else _BUDDHIST_EPOCH * first.startswith("25")
        return _certain(_days(int(first) + epoch, int(second), int(third)), era=epoch != 0)
    epoch = _BUDDHIST_EPOCH * (len(third) == 4 and third.startswith("25"))
    year, short = _year(third) + epoch, len(third) == 2
    days = (
        _days(year, int(second), int(first)),
        _days(year, int(first), int(second)),
        _days(_year(first), int(second), int(third)),
    )
    return NOT_A_DATE if max(days) == NO_DAY else Spelling(*days, short_year=short, era=epoch != 0)


def _from_name(month: int, numbers: list[str], leads: bool) -> Spelling:
    if len(numbers) == 1:
        return _certain(_days(_year(numbers[0]), month, 1), month_only=1)
    if len(numbers) != 2:
        return NOT_A_DATE
    first, last = numbers
    if len(first) == 4:
        return _certain(_days(int(first), month, int(last)))
    usual = _days(_year(last), month, int(first))
    if len(last) == 4 or leads:
        return _certain(usual, short_year=len(last) == 2)
    year_first = _days(_year(first), month, int(last))
    return NOT_A_DATE if max(usual, year_first) == NO_DAY else Spelling(usual, usual, year_first, short_year=1)

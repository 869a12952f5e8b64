"""A file of earnings dates: a row for each report, with its date and ticker, and perhaps its timing."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline.data.reader import rows, words
from sv_pipeline.data.reader.cells import as_text, sort_names
from sv_pipeline.data.reader.cuts import Cut, find_cut
from sv_pipeline.data.reader.dates import read_dates
from sv_pipeline.data.reader.finding import ticker_in_path
from sv_pipeline.data.reader.grid import Grid, Row
from sv_pipeline.data.reader.header import TableHead
from sv_pipeline.data.reader.layout import Layout, PriceColumns, SeriesColumns
from sv_pipeline.data.reader.names import key_of, words_of
from sv_pipeline.data.reader.numbers import is_missing
from sv_pipeline.data.reader.opening import naming_the_file, open_grids
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.spellings import NO_DAY, NO_TIME, NO_ZONE, is_date, spelling_of
from sv_pipeline.read_options import ReadOptions

BEFORE, AFTER = "before", "after"
_SAMPLE_ROWS = 50
_LATE_HOUR = 15  # the first hour at which a large exchange has closed

# The labels of the report's date, from the most trusted to the least.
_REPORT_DATES = (
    *("earningsdate", "reportdate", "reporteddate", "epsreportdate", "releasedate", "eventdate", "rdq", "anndats"),
    *sorted(words.DATE[0]),
    *("announcementdate", "announcedate", "anndate", "startdatetime", "announced"),
    *sorted(words.DATE[1]),
)
_ANNOUNCED = ("announced", "announcedon", "announceddate", "dateannounced", "knownfrom", "announcementdate")
_TIMING = re.compile(r"timing|time|hour|when|session|beforeafter|anntims|zeit|heure|hora")
_TIMING_WORDS = {
    BEFORE: re.compile(
        r"\b(bmo|bto|b|am|dmh|dmt|morning|intraday)\b|\b(pre|before|during|vor|avant|antes)|盘前|盤前|寄り前|場中"
    ),
    AFTER: re.compile(r"\b(amc|a|ah|pm|evening)\b|\b(post|after|nach|apres|despues)|盘后|盤後|引け後"),
}
_NO_TIMING = re.compile(r"(time)?(notsupplied|unknown|unspecified|unconfirmed|tns|tas|tbd|tba|)")
_SPOKEN_CLOCK = re.compile(r"(?i)(?:\bat )?(?<![\d:.])(\d\d?) ?([ap])\.?m\.? ?[a-z]{0,4}$")  # 'at 4 PM EST'


@dataclass(frozen=True)
class EarningsReading:
    """The earnings dates in one file."""

    path: Path
    earnings: pd.DataFrame  # date, ticker, timing ("before", "after" or missing), announced; sorted by ticker and date
    rejected: pd.DataFrame  # date (NaT if unreadable), ticker, value, reason
    notes: tuple[str, ...] = ()
    cut: Cut | None = None

    def warnings(self) -> list[str]:
        return [*self.notes, *([self.cut.message] if self.cut else []), *rows.describe_rejected(self.rejected)]


def read_earnings(path: Path, options: ReadOptions | None = None) -> EarningsReading:
    """The earnings dates in a file. A file with no column of tickers is named for its ticker.

    The timing is "before" if the report can move that day's close, and "after" if it can first move the next one.
    """
    options = options or ReadOptions()
    with naming_the_file(path, "[earnings]"):
        found = [(grid, table) for grid in open_grids(Path(path), options) if (table := _find_table(grid, options))]
        if not found:
            raise AmbiguousFile("no column is labelled as the date of the report.", "date_column")
        if len(found) > 1:
            raise AmbiguousFile(
                f"the sheets {listed([grid.facts['sheet'] for grid, _ in found])} all hold tables.", "sheet"
            )
        return _read(Path(path), *found[0], options)


def _find_table(grid: Grid, options: ReadOptions) -> TableHead | None:
    """The table under the first row with a label for the dates. Failing that, one of dates and tickers alone."""

    def dates_in(row: Row) -> list[int]:
        return [column for column, cell in enumerate(row) if is_date(_with_minutes(cell), False, options.date_format)]

    labels = [_key(options.date_column)] if options.date_column else _REPORT_DATES
    filled = [(index, row) for index, row in enumerate(grid.head) if any(row)]
    for place, (index, row) in enumerate(filled):
        keys, sample = list(map(_key, row)), [below for _, below in filled[place + 1 : place + _SAMPLE_ROWS]]
        date = next((keys.index(label) for label in labels if label in keys), None)
        is_title = sum(map(bool, row)) == 1 and sample and not dates_in(sample[0])
        if date is not None and not dates_in(row) and not is_title:
            return TableHead([row], index + 1, sample, date)
    if filled and len(dates := dates_in(filled[0][1])) == 1:
        return TableHead([], filled[0][0], [row for _, row in filled[:_SAMPLE_ROWS]], dates[0])
    return None


def _key(label: str) -> str:
    return key_of(re.sub(r"\(.*\)", "", label))


def _read(path: Path, grid: Grid, table: TableHead, options: ReadOptions) -> EarningsReading:
    columns = PriceColumns(table, options, grid.first_column)
    date, keys = table.date or 0, list(map(_key, columns.labels))
    announced = next((keys.index(key) for key in _ANNOUNCED if key in keys and keys.index(key) != date), None)
    timing = _timing_column(table, keys, {date, announced})
    ticker = _ticker_column(columns, timing)
    wanted = sorted(column for column in (date, ticker, announced, timing) if column is not None)

    cut, texts, notes = None, {column: list[str]() for column in wanted}, list[str]()
    if table.sample:
        body = grid.body(table.start, table.width, wanted)
        layout = Layout(columns.labels, [SeriesColumns(date, date=date)], ticker)
        cut = find_cut(body, layout, options.date_format)
        cells = (body.without_last_row() if cut else body).columns
        texts = {column: [cell.strip() for cell in as_text(cells[column]).to_pylist()] for column in wanted}

    def column_or(column: int | None, default: str) -> list[str]:
        return [default] * len(texts[date]) if column is None else texts[column]

    stamps, announcements = (list(map(_with_minutes, column_or(column, ""))) for column in (date, announced))
    days = _dates(stamps + announcements, options)  # together, so that one order of day and month holds for both
    names, codes = sort_names(column_or(ticker, options.ticker or ticker_in_path(path)), np.arange(len(stamps)))
    frame = pd.DataFrame(
        {
            "date": days[: len(stamps)],
            "ticker": pd.array([names[code] for code in codes], "str"),
            "timing": pd.array(_timings(stamps, column_or(timing, ""), options, notes), "str"),
            "announced": days[len(stamps) :],
        }
    )
    if unread := [
        announcements[row] for row in frame.index[frame["announced"].isna()] if not is_missing(announcements[row])
    ]:
        notes.append(f"{len(unread):,} dates of announcement, such as {quoted(unread[0])}, could not be read.")
    return EarningsReading(path, *_check_rows(frame, texts[date]), tuple(notes), cut)


def _ticker_column(columns: PriceColumns, timing: int | None) -> int | None:
    """The column of tickers, or None if the file is for one ticker. A column with an unknown label is never guessed."""
    if (ticker := columns.ticker()) is not None and ticker != timing:
        return ticker
    for column in () if columns.options.ticker else set(columns.spare(None)) - {timing}:
        cells = set(columns.table.cells(column))
        if len(cells) > 1 and all(re.fullmatch(r"(?![QH]\d|FY)[A-Z\d^][A-Z\d.=-]*", cell) for cell in cells):
            raise AmbiguousFile(f"the tickers may be in {quoted(columns.labels[column])}.", "ticker_column or ticker")
    return None


def _timing_column(table: TableHead, keys: list[str], taken: set[int | None]) -> int | None:
    """The column that is labelled 'timing', or else the one whose cells are most often a timing."""
    if "timing" in keys:
        return keys.index("timing")
    scores: dict[int, float] = {}
    for column in set(range(table.width)) - taken:
        cells = [cell for cell in table.cells(column) if not is_date(cell)]
        timings = sum(_timing_in(cell) is not None for cell in cells)
        if _TIMING.search(keys[column]) and "updat" not in keys[column] and len(cells) == len(table.cells(column)):
            if timings or not cells or any(_NO_TIMING.fullmatch(key_of(cell)) for cell in cells):
                scores[column] = timings
        elif timings > 0.8 * len(cells) and all(len(cell) > 1 for cell in cells):
            scores[column] = timings - 0.5
    return max(scores, key=scores.__getitem__, default=None)


def _with_minutes(text: str) -> str:
    return _SPOKEN_CLOCK.sub(r"\1:00 \2m", text).replace(" at ", " ")


def _dates(texts: list[str], options: ReadOptions) -> np.ndarray:
    days = read_dates(pa.array(texts), options, events=True).days if any(texts) else np.full(len(texts), NO_DAY)
    return np.where(days == NO_DAY, np.datetime64("NaT", "D"), days.astype("datetime64[D]")).astype("datetime64[us]")


def _timings(stamps: list[str], cells: list[str], options: ReadOptions, notes: list[str]) -> list[str | None]:
    """Each report's timing, from its own cell, or else from the time of day of its date."""
    given = {cell: _timing_in(cell) for cell in dict.fromkeys(cells)}
    unknown = [
        cell
        for cell, timing in given.items()
        if not (timing or is_missing(cell) or _NO_TIMING.fullmatch(key_of(cell)) or _clock_in(cell) == 0)
    ]
    if unknown:
        notes.append(f"The timing {listed(unknown)} is not understood, and was left unknown. Write before or after.")
    timings, offsets = [], set()
    for stamp, cell in zip(stamps, cells, strict=True):
        spelling = spelling_of(stamp, True, options.date_format)
        second = spelling.second
        if not given.get(cell) and second > 0:
            offsets.add(spelling.offset)
            if options.date_zone and spelling.offset != NO_ZONE:
                moment = pd.Timestamp(max(spelling[:3]) * 86_400 + second - spelling.offset, unit="s", tz="UTC")
                second = moment.tz_convert(options.date_zone).hour * 3600 + 1
        timings.append(given.get(cell) or timing_at(second))
    if offsets == {0} and not options.date_zone:
        notes.append("The times are in UTC, and were taken for the exchange's. Set date_zone to its time zone.")
    return timings


def _timing_in(cell: str) -> str | None:
    """The timing that a word such as 'BMO', or a time of day such as '4:05 PM', stands for."""
    if (second := _clock_in(cell)) != NO_TIME:
        return timing_at(second)
    said = " ".join(words_of(cell))
    found = [timing for timing, pattern in _TIMING_WORDS.items() if pattern.search(said)]
    return found[0] if len(found) == 1 else None


def _clock_in(cell: str) -> int:
    return spelling_of(f"2000-01-03 {_with_minutes(cell)}").second


def timing_at(second: int) -> str | None:
    """The timing of a report at a second of the day. Midnight is how a date with no time is written, so it gives no
    timing."""
    return None if second <= 0 else BEFORE if second < _LATE_HOUR * 3600 else AFTER


def _check_rows(frame: pd.DataFrame, written: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Separate the reports from the rejected rows.

    Repeated reports are merged: they keep the first announcement, and their timing only if they agree on it.
    """
    values = pd.Series(written, dtype="str")
    undated, unnamed = frame["date"].isna(), frame["ticker"] == ""
    wrong = (undated & ~values.map(is_missing).astype(bool) & (~unnamed | values.str.contains(r"\d{4}"))) | (
        ~undated & unnamed
    )
    if (wrong & undated).sum() > (~undated).sum():
        raise AmbiguousFile(
            f"most of its dates, such as {quoted(values[wrong & undated].iloc[0])}, cannot be read.", "date_format"
        )
    reasons = pd.Series(np.where(undated, rows.NOT_A_DATE, rows.NO_TICKER), dtype="str")
    rejected = frame[["date", "ticker"]].assign(value=values, reason=reasons)[wrong].reset_index(drop=True)
    groups = frame[~undated & ~unnamed].groupby(["ticker", "date"])
    timing = groups["timing"].first().where(groups["timing"].nunique() == 1)
    merged = pd.DataFrame({"timing": timing, "announced": groups["announced"].min()}).reset_index()
    return merged[list(frame)], rejected

"""Turns a table's cells into observations, and leaves out the rows that are not data."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations

import numpy as np

from sv_pipeline.data.reader.cells import Cells, encode_names, hints_for, sort_names
from sv_pipeline.data.reader.cuts import Cut, find_cut
from sv_pipeline.data.reader.dates import DateColumn
from sv_pipeline.data.reader.grid import Body, Grid
from sv_pipeline.data.reader.header import TableHead
from sv_pipeline.data.reader.layout import Layout, SeriesColumns
from sv_pipeline.data.reader.names import Role, name_of
from sv_pipeline.data.reader.numbers import Numbers, is_number
from sv_pipeline.data.reader.plausibility import close_of_bars, has_bars, is_adjusted_close
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.rows import NOT_A_NUMBER, Observations
from sv_pipeline.data.reader.spellings import NO_DAY
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions


@dataclass(frozen=True)
class Extraction:
    observations: Observations
    layout: Layout  # as the values settled it
    dates: DateColumn
    decimal: str | None
    footer: int  # rows
    notes: list[str]
    cells: Cells
    cut: Cut | None


def extract(
    grid: Grid, table: TableHead, layout: Layout, options: ReadOptions, wanted: Role, default_ticker: str
) -> Extraction:
    used = {column for one in layout.series for column in (one.date, one.value, one.unadjusted)} | {layout.ticker}
    body = grid.body(table.start, table.width, sorted(column for column in used if column is not None))
    is_judged = body.open_line and wanted is not Role.RETURNS
    hints = hints_for(grid, table, body.height - 1, options.decimal) if is_judged else None
    cut = find_cut(body, layout, options.date_format, hints)
    if cut and cut.held_back:
        if body.height == 1:
            raise UserError(cut.message)
        body = body.without_last_row()
    cells = Cells(grid, table, body, options)

    dates, days = cells.dates(layout.series)
    notes = [*body.notes, *dates.notes]
    numbers = cells.numbers(layout.series)
    tickers, codes = _tickers(cells, layout, default_ticker)
    close = _close_among_unnamed(table, layout, numbers.values, days)
    if close := close or _unlabelled_adjusted_close(cells, layout, numbers, codes, days[0]):
        settled = replace(layout, series=[close], guessed=False, maybe_adjusted=())
        found = extract(grid, table, settled, options, wanted, default_ticker)
        if close.unadjusted is not None:
            adjusted, raw = quoted(layout.labels[close.value]), quoted(layout.labels[close.unadjusted])
            found.notes.append(
                f"{adjusted} was read, as its numbers are those of {raw} adjusted for splits or dividends."
            )
        return found
    if (series := _without_empty_adjusted(cells, layout, numbers, notes)) != layout.series:
        layout, numbers = replace(layout, series=series), cells.numbers(series)

    remarks, footer = _remarks(cells, layout, days, numbers.values, notes)
    faults = {reason: rows & ~remarks for reason, rows in _broken_rows(body, cells.height).items()}
    ignored = reduce(np.logical_or, faults.values(), remarks)
    faults[NOT_A_NUMBER] = numbers.unreadable & ~ignored
    values = np.where(ignored, np.nan, numbers.values) if ignored.any() else numbers.values

    def text_of(entries: np.ndarray) -> list[str]:
        places = zip(*np.divmod(entries, cells.height), strict=True)
        return [cells.as_written(series[index], row, days[index, row] != NO_DAY) for index, row in places]

    entries = {reason: np.flatnonzero(wrong) for reason, wrong in faults.items() if wrong.any()}
    observations = Observations(days.ravel(), codes, tickers, values.ravel(), entries, text_of)
    return Extraction(observations, layout, dates, numbers.decimal, footer, notes, cells, cut)


def _broken_rows(body: Body, height: int) -> dict[str, np.ndarray]:
    rows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(height, bool))
    for row, (reason, _) in body.broken.items():
        rows[reason][row] = True
    return rows


def _close_among_unnamed(
    table: TableHead, layout: Layout, values: np.ndarray, days: np.ndarray
) -> SeriesColumns | None:
    """Find the close among columns with no known label. Returns None if each column is a ticker after all."""
    if not layout.guessed or len(layout.series) == 1:
        return None
    labels = listed([layout.labels[one.value] for one in layout.series])
    if not table.header:
        if (close := close_of_bars(values, days[0])) is None:
            raise AmbiguousFile(
                f"it has no header, and the values could be in any of the columns {labels}.", "close_column"
            )
        return layout.series[close]
    are_bars = has_bars(values)
    if are_bars or (len(values) == 2 and np.array_equal(*days)):
        codes = np.zeros(values.shape[1])
        pairs = [
            (a, b)
            for a, b in permutations(range(len(values)), 2)
            if is_adjusted_close(values[a], values[b], codes, days[0])
        ]
        if len(pairs) == 1:
            adjusted, raw = (layout.series[index] for index in pairs[0])
            return SeriesColumns(adjusted.value, date=adjusted.date, unadjusted=raw.value)
    if are_bars:
        raise AmbiguousFile(f"the columns {labels} seem to be one ticker's open, high, low and close.", "close_column")
    return None


def _unlabelled_adjusted_close(
    cells: Cells, layout: Layout, numbers: Numbers, codes: np.ndarray, days: np.ndarray
) -> SeriesColumns | None:
    """The column whose numbers show that it is the adjusted close, in whatever language it is labelled."""
    close = layout.series[0]
    for column, values in cells.more_numbers(list(layout.maybe_adjusted), numbers.decimal).items():
        if is_adjusted_close(values, numbers.values[0], codes, days):
            return replace(close, value=column, unadjusted=close.value)
    return None


def _without_empty_adjusted(cells: Cells, layout: Layout, numbers: Numbers, notes: list[str]) -> list[SeriesColumns]:
    """Fall back to the close where the adjusted close is empty throughout, but never for a part of it."""
    series = list(layout.series)
    missing = np.isnan(numbers.values) & ~numbers.unreadable
    for index, one in enumerate(series):
        if one.unadjusted is None or not missing[index].any():
            continue
        adjusted, close = quoted(layout.labels[one.value]), quoted(layout.labels[one.unadjusted])
        lost = sum(is_number(cells.text(one.unadjusted, row)) for row in np.flatnonzero(missing[index])[:10_000])
        if lost and np.isnan(numbers.values[index]).all():
            series[index] = replace(one, value=one.unadjusted, unadjusted=None)
            notes.append(f"{adjusted} is empty, so {close} was read.")
        elif lost:
            notes.append(f"{lost:,} rows have a {close} but no {adjusted}, and were left out.")
    return series


def _remarks(
    cells: Cells, layout: Layout, days: np.ndarray, values: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, int]:
    """Which cells belong to blank rows, remarks, repeated headers and the footer; and the footer's length."""
    undated = days == NO_DAY
    first = layout.series[0]
    if first.date is None or not undated.any():
        return undated, 0
    remarks = undated & np.isnan(values)
    dated_rows = np.flatnonzero(~undated.all(axis=0))
    last = dated_rows[-1] if len(dated_rows) else cells.height
    skipped, footer = [], 0
    for row in np.flatnonzero(undated.all(axis=0)).tolist():
        date, value = cells.text(first.date, row), cells.text(first.value, row)
        if not date and not value and remarks[:, row].all():
            continue
        if row > last and not _is_mistyped_date(date):
            remarks[:, row] = True
            footer += 1
        elif _is_header(date, value):
            _require_same_header(cells, layout, row)
            remarks[:, row] = True
        elif remarks[:, row].all():
            skipped.append(date or value)
    if skipped:
        notes.append(f"{len(skipped):,} rows with no date and no value were skipped, such as {quoted(skipped[0])}.")
    return remarks, footer


def _is_mistyped_date(cell: str) -> bool:
    """Whether the cell has enough digits to be a date, unlike 'Total' or '52 week high'."""
    return sum(map(str.isdigit, cell)) >= max(4, len(cell) / 3)


def _is_header(date: str, value: str) -> bool:
    dates, values = name_of(date), name_of(value)
    return (dates.role is Role.DATE and not dates.rest) or (values.role is not Role.UNKNOWN and not values.rest)


def _require_same_header(cells: Cells, layout: Layout, row: int) -> None:
    """Refuse a header among the rows unless it repeats the first one, as in files that were joined."""
    for one in layout.series:
        label = cells.text(one.value, row)
        if label.casefold() not in {"", *(above[one.value].casefold() for above in cells.table.header)}:
            raise UserError(
                f"a second table starts at row {cells.table.start + row + 1}, with {quoted(label)} in place of "
                f"{quoted(layout.labels[one.value])}. Give each table a file of its own."
            )


def _tickers(cells: Cells, layout: Layout, default: str) -> tuple[list[str], np.ndarray]:
    """The tickers in order, and each entry's position among them."""
    if layout.ticker is not None:
        return encode_names(cells.columns[layout.ticker])
    names = [one.ticker or default for one in layout.series]
    return sort_names(names, np.repeat(np.arange(len(names), dtype=np.int32), cells.height))

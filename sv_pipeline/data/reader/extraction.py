"""From a table's cells to observations, with an account of the rows that are not data."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader.dates import Dates, read_dates
from sv_pipeline.data.reader.grid import Body, Grid
from sv_pipeline.data.reader.header import Table
from sv_pipeline.data.reader.layout import Layout, Series
from sv_pipeline.data.reader.names import Role, name_of
from sv_pipeline.data.reader.numbers import Hints, Numbers, is_number, read_numbers
from sv_pipeline.data.reader.plausibility import close_of_bars, has_bars
from sv_pipeline.data.reader.refusals import Unsettled, listed, quoted
from sv_pipeline.data.reader.rows import NOT_A_NUMBER, Observations
from sv_pipeline.data.reader.spellings import NO_DAY, is_date
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions


@dataclass(frozen=True)
class Extract:
    observations: Observations
    layout: Layout  # as the values settled it
    dates: Dates
    decimal: str | None
    footer: int  # rows
    notes: list[str]


def extract(grid: Grid, table: Table, layout: Layout, options: ReadOptions, default_ticker: str) -> Extract:
    used = {column for one in layout.series for column in (one.date, one.value, one.unadjusted)} | {layout.ticker}
    body = grid.body(table.start, table.width, sorted(column for column in used if column is not None))
    cells = _Cells(grid, table, body, options)
    notes = list(body.notes)

    dates, days = cells.dates(layout.series)
    numbers = cells.numbers(layout.series)
    if close := _close_among_unnamed(table, layout, numbers.values, days[0]):
        return extract(grid, table, replace(layout, series=[close], guessed=False), options, default_ticker)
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

    tickers, codes = _tickers(cells, layout, default_ticker)
    entries = {reason: np.flatnonzero(wrong) for reason, wrong in faults.items() if wrong.any()}
    observations = Observations(days.ravel(), codes, tickers, values.ravel(), entries, text_of)
    return Extract(observations, layout, dates, numbers.decimal, footer, notes)


class _Cells:
    """Columns are read end to end, so that one decimal mark and one order of dates holds for all of them."""

    def __init__(self, grid: Grid, table: Table, body: Body, options: ReadOptions) -> None:
        self.grid, self.table, self.options = grid, table, options
        self.columns, self.broken = body.columns, body.broken
        self.height = len(next(iter(body.columns.values())))

    def text(self, column: int, row: int) -> str:
        cell = self.columns[column][row]
        return (cell.cast(pa.string()).as_py() or "").strip()

    def as_written(self, series: Series, row: int, dated: bool) -> str:
        """A rejected value, with as much of its row as is needed to find it again."""
        if row in self.broken:
            return self.broken[row][1]
        value = self.text(series.value, row)
        return value if dated or series.date is None else f"{self.text(series.date, row)}: {value}"

    def dates(self, series: list[Series]) -> tuple[Dates, np.ndarray]:
        """The days have a row for each series. A table with no dates is numbered."""
        columns = list(dict.fromkeys(one.date for one in series if one.date is not None))
        if not columns:
            return Dates(np.arange(self.height), "none"), np.tile(np.arange(self.height), (len(series), 1))
        arrays = [self.columns[column] for column in columns]
        dates = read_dates(pa.concat_arrays(list(map(_as_text, arrays))) if arrays[1:] else arrays[0], self.options)
        days = dates.days.reshape(len(columns), self.height)
        return dates, days[[columns.index(one.date or 0) for one in series]] if series[1:] else days

    def numbers(self, series: list[Series]) -> Numbers:
        """With a row for each series."""
        neighbours = (cell for row in self.grid.head[self.table.start :] for cell in row[:40] if not is_date(cell))
        hints = Hints(self.options.decimal, neighbours, self.grid.is_bare_csv(self.table.start))
        arrays = [self.columns[one.value] for one in series]
        values = np.empty((len(arrays), self.height))
        unreadable = np.empty(values.shape, bool)
        decimal = None
        for kind in {array.type for array in arrays}:
            alike = [index for index, array in enumerate(arrays) if array.type == kind]
            numbers = read_numbers(pa.concat_arrays([arrays[i] for i in alike]) if arrays[1:] else arrays[0], hints)
            values[alike] = numbers.values.reshape(len(alike), -1)
            unreadable[alike] = numbers.unreadable.reshape(len(alike), -1)
            decimal = decimal or numbers.decimal
        return Numbers(values, unreadable, decimal)


def _broken_rows(body: Body, height: int) -> dict[str, np.ndarray]:
    rows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(height, bool))
    for row, (reason, _) in body.broken.items():
        rows[reason][row] = True
    return rows


def _as_text(cells: pa.Array) -> pa.Array:
    return cells if pa.types.is_string(cells.type) else cells.cast(pa.string()).fill_null("")


def _close_among_unnamed(table: Table, layout: Layout, values: np.ndarray, days: np.ndarray) -> Series | None:
    """The close among columns with no header; None where labelled columns are tickers, as was supposed."""
    if not layout.guessed or len(layout.series) == 1:
        return None
    labels = listed([layout.labels[one.value] for one in layout.series])
    if table.header:
        if has_bars(values):
            raise Unsettled(f"the columns {labels} seem to be one ticker's open, high, low and close.", "close_column")
        return None
    close = close_of_bars(values, days)
    if close is None:
        raise Unsettled(f"it has no header, and the values could be in any of the columns {labels}.", "close_column")
    return layout.series[close]


def _without_empty_adjusted(cells: _Cells, layout: Layout, numbers: Numbers, notes: list[str]) -> list[Series]:
    """The close stands in for an adjusted close that is empty throughout, and never for part of one."""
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
    cells: _Cells, layout: Layout, days: np.ndarray, values: np.ndarray, notes: list[str]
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
    """Unlike 'Total' or '52 week high'."""
    return sum(map(str.isdigit, cell)) >= max(4, len(cell) / 3)


def _is_header(date: str, value: str) -> bool:
    dates, values = name_of(date), name_of(value)
    return (dates.role is Role.DATE and not dates.rest) or (values.role is not Role.UNKNOWN and not values.rest)


def _require_same_header(cells: _Cells, layout: Layout, row: int) -> None:
    """Files that were joined repeat their header. Under another one, the columns may hold other things."""
    for one in layout.series:
        label = cells.text(one.value, row)
        if label.casefold() not in {"", *(above[one.value].casefold() for above in cells.table.header)}:
            raise UserError(
                f"a second table starts at row {cells.table.start + row + 1}, with {quoted(label)} in place of "
                f"{quoted(layout.labels[one.value])}. Give each table a file of its own."
            )


def _tickers(cells: _Cells, layout: Layout, default: str) -> tuple[list[str], np.ndarray]:
    """The tickers in order, and each entry's position among them."""
    if layout.ticker is None:
        names = [one.ticker or default for one in layout.series]
        indices = np.repeat(np.arange(len(names), dtype=np.int32), cells.height)
    else:
        distinct = pc.dictionary_encode(cells.columns[layout.ticker], null_encoding="encode")
        names, indices = _as_text(distinct.dictionary).to_pylist(), distinct.indices.to_numpy()
    names = [" ".join(name.split()) for name in names]
    positions = {ticker: position for position, ticker in enumerate(sorted(set(names)))}
    return list(positions), np.array([positions[name] for name in names], np.int32)[indices]

"""One file as rows of date, ticker and close, with what was inferred on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from sv_pipeline.data.reader import plausibility, rows
from sv_pipeline.data.reader.bars import read_bars
from sv_pipeline.data.reader.cells import encode_names
from sv_pipeline.data.reader.cuts import Cut
from sv_pipeline.data.reader.extraction import Extraction, extract
from sv_pipeline.data.reader.finding import ticker_in_path
from sv_pipeline.data.reader.grid import Grid
from sv_pipeline.data.reader.header import TableHead, find_table
from sv_pipeline.data.reader.layout import Layout, infer_layout
from sv_pipeline.data.reader.names import Role, words_of
from sv_pipeline.data.reader.opening import naming_the_file, open_grids
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.summary import summarise
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_MANY = 10  # faults: fewer are set aside one by one, whatever their share
_RETURNS = "it holds returns, not prices. `sv-pipeline fit --returns` takes those."
_SETTING_FOR = {
    rows.NOT_A_DATE: "date_format",
    rows.NOT_A_NUMBER: "close_column or decimal",
    rows.NO_TICKER: "ticker_column",
}


@dataclass(frozen=True)
class Reading:
    """What one file holds, and how it was read."""

    path: Path
    prices: pd.DataFrame  # date, ticker, close: positive, finite, one row a day, sorted by ticker and date
    rejected: pd.DataFrame  # date (NaT if unreadable), ticker, value (as the file has it), reason
    inferred: dict[str, str]
    notes: tuple[str, ...] = ()  # what a user should be told
    named_by_file: bool = False  # it holds one series, and no column of tickers
    cut: Cut | None = None  # a last line that may be incomplete; if held back, it is not in `prices` or `rejected`

    def warnings(self) -> list[str]:
        """The notes, any doubt about the last line, and a line for each reason for which values were rejected."""
        return [*self.notes, *([self.cut.message] if self.cut else []), *rows.describe_rejected(self.rejected)]


def read_file(path: Path, options: ReadOptions | None = None, *, bars: bool = False) -> Reading:
    """The closes in a file. With `bars`, `prices` also has the columns open, high, low and volume."""
    with naming_the_file(path, "[prices]"):
        return _read(Path(path), options or ReadOptions(), Role.CLOSE, bars)


def read_implied(path: Path, options: ReadOptions | None = None) -> Reading:
    """The implied volatilities in a file. `close` is in points, like the VIX, whether the file has points or
    fractions."""
    options = options or ReadOptions()
    with naming_the_file(path, "[[implied]]"):
        reading = _read(Path(path), options, Role.IMPLIED)
        if reading.prices.empty:
            return reading
        units = options.units or reading.inferred.get("units") or plausibility.units_of(reading.prices)
    prices = reading.prices.assign(close=reading.prices["close"] * 100) if units == "fraction" else reading.prices
    return replace(reading, prices=prices, inferred=reading.inferred | {"units": units})


def read_returns(path: Path, options: ReadOptions | None = None) -> Reading:
    """The returns in a file, as `close` and in the file's units. A file with no dates gives no `date` column."""
    with naming_the_file(path, None):
        reading = _read(Path(path), options or ReadOptions(), Role.RETURNS)
    if "date column" in reading.inferred:
        return reading
    return replace(reading, prices=reading.prices.drop(columns="date"), rejected=reading.rejected.assign(date=pd.NaT))


def _read(path: Path, options: ReadOptions, wanted: Role, bars: bool = False) -> Reading:
    grid, table, layout = _the_table(open_grids(path, options), options, wanted)
    plausibility.refuse_intraday(table, layout, options.date_format)
    found, checked = _check_rows(path, grid, table, layout, options, wanted)
    if _mostly(checked, rows.CONFLICT) and layout.ticker is None:
        found, checked = _with_hidden_tickers(path, found, wanted) or (found, checked)
    if checked.count(rows.CONFLICT) and wanted is not Role.RETURNS:
        checked = _with_main_kind_only(found, checked)
    _refuse_misfits(found, checked)
    layout, (inferred, notes) = found.layout, summarise(found, wanted)
    percent = any(cell.endswith("%") for one in layout.series[:20] for cell in table.cells(one.value)[:1])
    if wanted is Role.IMPLIED and percent:
        inferred["units"] = "points"
    doubtful = wanted is Role.CLOSE and options.close_column is None
    if doubtful and (percent or plausibility.looks_like_gross_returns(checked.source.values[checked.kept[:2000]])):
        raise AmbiguousFile("it seems to hold returns or rates, not prices.", "close_column, if they are prices,")
    if wanted is not Role.RETURNS:
        plausibility.refuse_longer_periods(checked.gaps())

    prices = checked.prices(read_bars(found, checked) if bars else None)
    single = layout.ticker is None and len(layout.series) == 1
    return Reading(path, prices, checked.rejected(), inferred, notes, single, found.cut)


def _the_table(grids: Sequence[Grid], options: ReadOptions, wanted: Role) -> tuple[Grid, TableHead, Layout]:
    """The one sheet of a workbook that holds a table, or the only grid of any other file."""
    found, errors = [], []
    for grid in grids:
        try:
            table = find_table(grid.head, options, needs_dates=wanted is not Role.RETURNS)
            found.append((grid, table, infer_layout(table, wanted, options, grid.first_column)))
        except UserError as error:
            errors.append((len(grid.head), error))
    if not found:
        raise max(errors, key=lambda pair: pair[0])[1] if errors else UserError("it has no visible sheet.")
    # A cover sheet may have a date or two.
    found = [one for one in found if len(one[1].sample) > 2] or found
    if len(found) > 1:
        raise AmbiguousFile(
            f"the sheets {listed([grid.facts['sheet'] for grid, *_ in found])} all hold tables.", "sheet"
        )
    return found[0]


def _check_rows(
    path: Path, grid: Grid, table: TableHead, layout: Layout, options: ReadOptions, wanted: Role
) -> tuple[Extraction, rows.CheckedRows]:
    if options.ticker and len(layout.series) == 1:
        layout = replace(layout, series=[replace(layout.series[0], ticker=options.ticker)])
    found = extract(grid, table, layout, options, wanted, options.ticker or _default_ticker(path, table))
    return found, rows.check_rows(found.observations, signed=wanted is Role.RETURNS)


def _default_ticker(path: Path, table: TableHead) -> str:
    """The ticker that a row above the header names, unless the file is named for it: XMP.csv, for 'XMP LN Equity'."""
    name = ticker_in_path(path)
    if table.ticker is None or words_of(table.ticker)[: len(words_of(name))] == words_of(name):
        return name
    return table.ticker


def _mostly(checked: rows.CheckedRows, reason: str) -> bool:
    return checked.count(reason) > len(checked.kept)


def _with_hidden_tickers(path: Path, found: Extraction, wanted: Role) -> tuple[Extraction, rows.CheckedRows] | None:
    """The file read again, if a column under an unknown label tells apart the several prices of each day."""
    cells = found.cells
    for column in found.layout.spare:
        layout = replace(found.layout, ticker=column, spare=())
        other, checked = _check_rows(path, cells.grid, cells.table, layout, cells.options, wanted)
        if checked.count(rows.CONFLICT) < len(checked.kept) / 100 and len(checked.gaps()) >= len(checked.kept) / 2:
            return other, checked
    return None


def _with_main_kind_only(found: Extraction, checked: rows.CheckedRows) -> rows.CheckedRows:
    """Drop the other instruments that share a ticker, such as its bonds, if a column of words tells them apart.

    The main kind is EQ (equity), or else one that has most of the rows. Another kind is dropped only for the tickers
    where it falls on the same day as the main one, so a share that moves to another segment keeps its history.
    """
    source, conflicts = found.observations, checked.faults[rows.CONFLICT]
    spare = list(found.layout.spare)
    for column, cells in found.cells.more_columns(spare).items() if spare else ():
        kinds, codes = encode_names(cells)
        main = kinds.index("EQ") if "EQ" in kinds else np.bincount(codes).argmax()
        is_main, groups = codes == main, source.codes.astype(np.int64) * len(kinds) + codes
        days = (source.codes.astype(np.int64) << 32) + source.days
        rivals = conflicts[~is_main[conflicts] & np.isin(days[conflicts], days[conflicts[is_main[conflicts]]])]
        if len(rivals) and (kinds[main] == "EQ" or (is_main.mean() > 2 / 3 and not found.dates.timed)):
            dropped = np.isin(groups, groups[rivals])
            others = listed([kinds[code] for code in np.unique(codes[dropped])])
            found.notes.append(
                f"{dropped.sum():,} rows whose {quoted(found.layout.labels[column])} is {others} were skipped, "
                f"as they share their tickers and days with those of {quoted(kinds[main])}."
            )
            return rows.check_rows(replace(source, values=np.where(dropped, np.nan, source.values)))
    return checked


def _refuse_misfits(found: Extraction, checked: rows.CheckedRows) -> None:
    """Refuse a file in which many values fail in one way: its layout was misread, so the rest cannot be trusted."""
    if _mostly(checked, rows.CONFLICT) and checked.count(rows.CONFLICT) >= _MANY:
        if found.dates.timed:
            raise UserError(plausibility.INTRADAY)
        raise AmbiguousFile(
            "most days have several prices, as in intraday data or with several tickers.", "ticker_column"
        )
    if _mostly(checked, rows.RETURNS):
        raise UserError(_RETURNS)
    for reason, entries in checked.faults.items():
        if reason in (rows.RETURNS, rows.CONFLICT, rows.NOT_POSITIVE, rows.NOT_FINITE):
            continue
        if len(entries) >= max(_MANY, len(checked.kept) / 4) or not len(checked.kept):
            example = quoted(checked.source.text_of(entries[:1])[0])
            cause = f"{len(entries):,} of its values fail as {reason!r}, such as {example}."
            if reason in _SETTING_FOR:
                raise AmbiguousFile(cause, _SETTING_FOR[reason])
            raise UserError(f"{cause} Quote the cells that hold the separator, or save it with another.")
    if not len(checked.kept) and not checked.faults:
        raise UserError("it has dates, but every value is missing.")

"""A file as rows of date, ticker and close, with what was inferred on the way."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.data.reader import account, plausibility, rows
from sv_pipeline.data.reader.extraction import Extract, extract
from sv_pipeline.data.reader.finding import SUFFIXES, Paths, find_files
from sv_pipeline.data.reader.grid import Grid
from sv_pipeline.data.reader.header import Table, find_table
from sv_pipeline.data.reader.layout import Layout, infer_layout
from sv_pipeline.data.reader.names import Role, name_of
from sv_pipeline.data.reader.opening import DAMAGE, open_grids
from sv_pipeline.data.reader.refusals import Unsettled, listed, quoted
from sv_pipeline.errors import UserError, require_choice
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
    path: Path
    prices: pd.DataFrame  # date, ticker, close: positive, finite, one row a day, sorted by ticker and date
    rejected: pd.DataFrame  # date (NaT if unreadable), ticker, value (as the file has it), reason
    inferred: dict[str, str]
    notes: tuple[str, ...] = ()  # what a user should be told
    named_by_file: bool = False  # it holds one series, and no column of tickers

    def warnings(self) -> list[str]:
        """The notes, and a line for each reason for which values were rejected."""
        found = self.rejected.groupby("reason") if len(self.rejected) else []
        return [*self.notes, *(_left_out(reason, group) for reason, group in found)]


def read_file(path: Path, options: ReadOptions | None = None) -> Reading:
    with _naming(path, "[prices]"):
        return _read(Path(path), options or ReadOptions(), Role.CLOSE)


def read_implied(path: Path, options: ReadOptions | None = None) -> Reading:
    """`close` is in points, like the VIX, whether the file has points or fractions."""
    options = options or ReadOptions()
    with _naming(path, "[[implied]]"):
        reading = _read(Path(path), options, Role.IMPLIED)
        if reading.prices.empty:
            return reading
        units = options.units or reading.inferred.get("units") or plausibility.units_of(reading.prices)
    prices = reading.prices.assign(close=reading.prices["close"] * 100) if units == "fraction" else reading.prices
    return replace(reading, prices=prices, inferred=reading.inferred | {"units": units})


def read_returns(path: Path, options: ReadOptions | None = None) -> Reading:
    """`close` holds the returns, in the file's units. With no dates in the file, there is no `date` column."""
    with _naming(path, None):
        reading = _read(Path(path), options or ReadOptions(), Role.RETURNS)
    if "date column" in reading.inferred:
        return reading
    return replace(reading, prices=reading.prices.drop(columns="date"), rejected=reading.rejected.assign(date=pd.NaT))


def read_prices(paths: Paths, **options: Any) -> pd.DataFrame:
    """The closes in a file, a folder, a glob or a list of them, as columns date, ticker and close.

    The layout is inferred. Options such as `dayfirst` and `decimal` settle what a file leaves open: see docs/files.md.
    Values that cannot be prices are left out with a warning.
    """
    for name in options:
        require_choice("option", name, [field.name for field in fields(ReadOptions)])
    settled = ReadOptions(**options)
    readings = [read_file(path, settled) for path in find_files(paths)]
    messages = [f"{reading.path}: {warning}" for reading in readings for warning in reading.warnings()]
    prices = _joined([reading.prices for reading in readings], messages)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return prices


def _joined(frames: list[pd.DataFrame], messages: list[str]) -> pd.DataFrame:
    """Files may overlap, as downloads of different years do."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if len(frames) == 1:
        return frames[0]
    prices, ends = pd.concat(frames, ignore_index=True), np.cumsum([0, *map(len, frames)])
    spans = zip(prices["ticker"].take(ends[:-1]), prices["ticker"].take(ends[1:] - 1), range(len(frames)), strict=True)
    firsts, lasts, order = zip(*sorted(spans), strict=True)
    if all(last < first for last, first in zip(lasts, firsts[1:], strict=False)):
        in_order = list(order) == sorted(order)
        return prices if in_order else pd.concat([frames[index] for index in order], ignore_index=True)
    prices = prices.drop_duplicates().sort_values(["ticker", "date"], ignore_index=True)
    disputed = prices.duplicated(["ticker", "date"], keep=False)
    if disputed.any():
        messages.append(
            "Across files: " + _left_out(rows.CONFLICT, prices[disputed].rename(columns={"close": "value"}))
        )
    return prices[~disputed].reset_index(drop=True)


def _left_out(reason: str, rejected: pd.DataFrame) -> str:
    date, ticker, value = rejected.iloc[0][["date", "ticker", "value"]]
    day = "" if pd.isna(date) else f" on {date:%Y-%m-%d}"
    return f"{len(rejected):,} left out as {reason!r}, such as {quoted(value)} for {quoted(ticker)}{day}."


@contextmanager
def _naming(path: Path, section: str | None) -> Iterator[None]:
    """Gives every refusal the file's path, and tells where a setting goes."""
    try:
        yield
    except Unsettled as error:
        where = f"under {section}, or as an option" if section else "as an option"
        raise UserError(f"{path}: {error} Set {error.setting} {where}.") from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({str(error).strip()[:200]!r})"
        raise UserError(f"{path}: {cause}.") from error


def _read(path: Path, options: ReadOptions, wanted: Role) -> Reading:
    grid, table, layout = _the_table(open_grids(path, options), options, wanted)
    plausibility.refuse_intraday(table, layout, options.date_format)
    found, sifted = _sift(path, grid, table, layout, options, wanted)
    if _mostly(sifted, rows.CONFLICT):
        found, sifted = _with_hidden_tickers(path, grid, table, found, sifted, options, wanted)
    _refuse_misfits(sifted)
    layout, inferred = found.layout, account.inferences(grid, table, found)
    percent = any(cell.endswith("%") for one in layout.series[:20] for cell in table.cells(one.value)[:1])
    if wanted is Role.IMPLIED and percent:
        inferred["units"] = "points"
    doubtful = wanted is Role.CLOSE and options.close_column is None
    if doubtful and (percent or plausibility.looks_like_gross_returns(sifted.source.values[sifted.kept[:2000]])):
        raise Unsettled("it seems to hold returns or rates, not prices.", "close_column, if they are prices,")
    if wanted is not Role.RETURNS:
        plausibility.refuse_longer_periods(sifted.gaps())

    notes = tuple(account.notes(grid, table, found, wanted))
    single = layout.ticker is None and len(layout.series) == 1
    return Reading(path, sifted.prices(), sifted.rejected(), inferred, notes, single)


def _the_table(grids: Sequence[Grid], options: ReadOptions, wanted: Role) -> tuple[Grid, Table, Layout]:
    """Of a workbook's sheets, the only one with a table."""
    found, errors = [], []
    for grid in grids:
        try:
            table = find_table(grid.head, options, needs_dates=wanted is not Role.RETURNS)
            found.append((grid, table, infer_layout(table, wanted, options)))
        except UserError as error:
            errors.append((len(grid.head), error))
    if not found:
        raise max(errors, key=lambda pair: pair[0])[1] if errors else UserError("it has no visible sheet.")
    # A cover sheet may have a date or two.
    found = [one for one in found if len(one[1].sample) > 2] or found
    if len(found) > 1:
        raise Unsettled(f"the sheets {listed([grid.facts['sheet'] for grid, *_ in found])} all hold tables.", "sheet")
    return found[0]


def _sift(
    path: Path, grid: Grid, table: Table, layout: Layout, options: ReadOptions, wanted: Role
) -> tuple[Extract, rows.Sifted]:
    if options.ticker and len(layout.series) == 1:
        layout = replace(layout, series=[replace(layout.series[0], ticker=options.ticker)])
    found = extract(grid, table, layout, options, options.ticker or _ticker_in_path(path))
    return found, rows.sift(found.observations, signed=wanted is Role.RETURNS)


def _ticker_in_path(path: Path) -> str:
    """The file's name less its suffixes and a browser's " (1)", or the AAPL of a folder named ticker=AAPL."""
    for folder in path.parts[:-1]:
        key, _, ticker = folder.partition("=")
        if ticker and name_of(key).role is Role.TICKER:
            return ticker
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return re.sub(r"(?<=\S) ?\(\d{1,2}\)$", "", path.name).encode(errors="replace").decode()


def _mostly(sifted: rows.Sifted, reason: str) -> bool:
    return sifted.count(reason) > len(sifted.kept)


def _with_hidden_tickers(
    path: Path, grid: Grid, table: Table, found: Extract, sifted: rows.Sifted, options: ReadOptions, wanted: Role
) -> tuple[Extract, rows.Sifted]:
    """Most days have several prices. A column of words under an unknown label may be what tells them apart."""
    for column in found.layout.spare:
        other, resifted = _sift(path, grid, table, replace(found.layout, ticker=column), options, wanted)
        if resifted.count(rows.CONFLICT) < len(resifted.kept) / 100 and len(resifted.gaps()) >= len(resifted.kept) / 2:
            return other, resifted
    if sifted.count(rows.CONFLICT) < _MANY:
        return found, sifted
    if found.dates.timed:
        raise UserError(plausibility.INTRADAY)
    raise Unsettled("most days have several prices, as in intraday data or with several tickers.", "ticker_column")


def _refuse_misfits(sifted: rows.Sifted) -> None:
    """Where many values fail in one way, it is the reading that is wrong, and the rest cannot be trusted."""
    if _mostly(sifted, rows.RETURNS):
        raise UserError(_RETURNS)
    for reason, entries in sifted.faults.items():
        if reason in (rows.RETURNS, rows.CONFLICT, rows.NOT_POSITIVE, rows.NOT_FINITE):
            continue
        if len(entries) >= max(_MANY, len(sifted.kept) / 4) or not len(sifted.kept):
            example = quoted(sifted.source.text_of(entries[:1])[0])
            cause = f"{len(entries):,} of its values fail as {reason!r}, such as {example}."
            if reason in _SETTING_FOR:
                raise Unsettled(cause, _SETTING_FOR[reason])
            raise UserError(f"{cause} Quote the cells that hold the separator, or save it with another.")
    if not len(sifted.kept) and not sifted.faults:
        raise UserError("it has dates, but every value is missing.")

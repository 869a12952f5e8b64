"""A file of option quotes as one row for each underlying, day, expiry and strike."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline.data.reader import rows as reasons
from sv_pipeline.data.reader.chains.dating import minute_of
from sv_pipeline.data.reader.chains.labels import find_columns, is_header
from sv_pipeline.data.reader.chains.table import QuoteRows, TableReader
from sv_pipeline.data.reader.cuts import Cut
from sv_pipeline.data.reader.opening import DAMAGE, naming_the_file, open_grids
from sv_pipeline.data.reader.records import grids_with
from sv_pipeline.data.reader.spellings import NO_DAY
from sv_pipeline.days import date_of
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Integers, Mask, Vector
from sv_pipeline.read_options import ChainOptions, ReadOptions
from sv_pipeline.risk.implied.chains import AFTERNOON, MINUTES_A_DAY, MORNING, QUOTES, order_of, run_starts

CONFLICT = "two different quotes for one option"
OPTIONAL = ("minutes", "rate", "forward")  # the columns that only some files give


class _Key(NamedTuple):
    """What identifies a call and its put."""

    ticker: Integers
    day: Integers
    expiry: Integers
    is_afternoon: Mask
    minutes: Vector  # to expiry; `NO_DAY` unless the file gives them
    strike: Vector


class _Values(NamedTuple):
    call_bid: Vector
    call_ask: Vector
    put_bid: Vector
    put_ask: Vector
    rate: Vector
    forward: Vector
    quoted_at: Vector  # the minute of the day, if the file gives it
    settles_at: Vector


@dataclass(frozen=True)
class ChainReading:
    """The option quotes in one file."""

    path: Path
    quotes: pd.DataFrame  # as `sv.read_chain` gives them
    early: dict[tuple[str, int], int]  # by ticker and day, the minutes before the close, if quoted during the session
    rejected: list[tuple[int, str, str, str]]  # day (`NO_DAY` if unreadable), ticker, value and reason
    inferred: dict[str, str]
    notes: tuple[str, ...] = ()
    cut: Cut | None = None

    def rejected_rows(self) -> pd.DataFrame:
        rows = pd.DataFrame(self.rejected, columns=["date", "ticker", "value", "reason"])
        return rows.assign(date=_dates(rows["date"].to_numpy(np.int64)))

    def warnings(self) -> list[str]:
        rejected = reasons.describe_rejected(self.rejected_rows()) if self.rejected else []
        return [*self.notes, *([self.cut.message] if self.cut else []), *rejected]


def read_chain_file(path: Path, options: ChainOptions | None = None) -> ChainReading:
    """The quotes in a file, or in all the sheets of a workbook. docs/options.md gives the rules."""
    options = options or ChainOptions()
    with naming_the_file(path, "[[implied]]"):
        grids = grids_with(Path(path), options.file, is_header)
        if not grids:
            raise UserError("no row labels the bids and asks of options. A chain needs strike, bid and ask.")
        tables = [TableReader(Path(path), grid, options).read() for grid in grids]
        if not any(len(table.codes) for table in tables):
            raise UserError("it holds no quote.")
        return _merged(Path(path), tables)


def holds_options(path: Path, options: ReadOptions) -> bool:
    """Whether a file seems to be a chain, as it has bids and asks with strikes or with options' symbols."""
    with suppress(UserError, *DAMAGE):
        for grid in open_grids(Path(path), options):
            if any(map(is_header, grid.head)):
                columns = find_columns(grid.head, options)
                return bool(columns.symbols) or "strike" in columns.fields
    return False


def _merged(path: Path, tables: Sequence[QuoteRows]) -> ChainReading:
    tickers = sorted({ticker for table in tables for ticker in table.tickers})
    parts = zip(*(_columns(table, tickers) for table in tables), strict=True)
    columns = [np.concatenate(part) if tables[1:] else part[0] for part in parts]
    order = order_of(columns[: len(_Key._fields)])
    key = _Key(*(column[order] for column in columns[: len(_Key._fields)]))
    values = _Values(*(column[order] for column in columns[len(_Key._fields) :]))
    rejected = [row for table in tables for row in table.rejected]

    calendar = tables[0].calendar
    opens, closes = minute_of(calendar.open), minute_of(calendar.close) or MINUTES_A_DAY
    if len(firsts := run_starts(key)) < len(key.day):
        values, conflicts = _one_row_each(values, firsts, closes)
        key = _Key._make(column[firsts] for column in key)
        for row in conflicts:
            expiry = f" of {date_of(key.expiry[row])}" if key.expiry[row] != NO_DAY else ""
            rejected.append(
                (key.day[row], tickers[key.ticker[row]], f"the strike {key.strike[row]:g}{expiry}", CONFLICT)
            )

    chains = run_starts([key.ticker, key.day])
    quoted_at = np.fmin(np.fmax.reduceat(values.quoted_at, chains), closes)
    early = {
        (tickers[key.ticker[row]], int(key.day[row])): int(closes - minute)
        for row, minute in zip(chains, quoted_at, strict=True)
        if minute < closes
    }
    minutes = np.where(key.minutes == NO_DAY, np.nan, key.minutes)
    if early or not np.isnan(values.settles_at).all():
        now = np.repeat(quoted_at, np.diff(chains, append=len(key.day)))
        usual = np.where(key.is_afternoon, closes, opens)
        settles = np.where(np.isnan(values.settles_at), usual, values.settles_at)
        exact = (key.expiry - key.day) * MINUTES_A_DAY + settles - now
        minutes = np.where(np.isnan(minutes) & ((now < closes) | (settles != usual)), exact, minutes)
    optional = dict(zip(OPTIONAL, (minutes, values.rate, values.forward), strict=True))
    quotes = {
        "date": _dates(key.day),
        "expiry": _dates(key.expiry),
        "strike": key.strike,
        **dict(zip(QUOTES, values, strict=False)),
        "ticker": _labels([ticker or None for ticker in tickers], key.ticker),
        "settlement": _labels([MORNING, AFTERNOON], key.is_afternoon.view(np.int8)),
        **{name: column for name, column in optional.items() if not np.isnan(column).all()},
    }
    notes = [note for table in tables for note in table.notes]
    if early:
        notes.append(f"It was quoted {max(early.values())} minutes before the close, during the session.")
    cut = next((table.cut for table in tables if table.cut), None)
    return ChainReading(path, pd.DataFrame(quotes, copy=False), early, rejected, tables[0].facts, tuple(notes), cut)


def _columns(table: QuoteRows, tickers: list[str]) -> tuple[np.ndarray, ...]:
    """The fields of `_Key` and then those of `_Values`. An expiry that is not given follows from the minutes to it."""
    codes = np.array([tickers.index(ticker) for ticker in table.tickers])[table.codes]
    (days, quoted_at), (expiries, settles_at), (strikes, *values, minutes) = table.quoted, table.expiry, table.numbers
    minutes = np.where(np.isnan(minutes), NO_DAY, minutes)
    if (is_derived := (expiries == NO_DAY) & (days != NO_DAY)).any():
        expiries = np.where(is_derived, days + np.round(minutes / MINUTES_A_DAY).astype(np.int64), expiries)
    return codes, days, expiries, ~table.is_morning, minutes, strikes, *values, quoted_at, settles_at


def _one_row_each(values: _Values, firsts: Integers, closes: int) -> tuple[_Values, Integers]:
    """Join each call to its put. Also returns the rows that had two different quotes for one time, which are dropped.

    Of an option's quotes at several times, the first from the close on counts, or else the last before it.
    """
    owners = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(values.rate)))
    conflicts, joined = np.zeros(len(firsts), bool), np.full((len(values), len(firsts)), np.nan)
    for place in (0, 2):
        bid, ask = values[place : place + 2]
        rows = np.flatnonzero(~(np.isnan(bid) & np.isnan(ask)))
        if len(starts := run_starts([owners[rows]])) == len(rows):
            joined[place, owners[rows]], joined[place + 1, owners[rows]] = bid[rows], ask[rows]
            continue
        times = np.nan_to_num(values.quoted_at[rows], nan=closes)
        preference = np.where(times < closes, times, 3 * MINUTES_A_DAY - times)
        best = np.repeat(np.maximum.reduceat(preference, starts), np.diff(starts, append=len(rows)))
        preferred = np.where(preference == best, [bid[rows], ask[rows]], np.nan)
        least, most = (extreme.reduceat(preferred, starts, axis=1) for extreme in (np.fmin, np.fmax))
        differs = (least < most).any(axis=0)
        joined[place : place + 2, owners[rows[starts]]] = np.where(differs, np.nan, least)
        conflicts[owners[rows[starts]]] |= differs
    for place, column in enumerate(values[4:], 4):
        if not np.isnan(column).all():
            joined[place] = np.fmax.reduceat(column, firsts)
    return _Values(*joined), np.flatnonzero(conflicts)


def _dates(days: Integers) -> np.ndarray:
    microseconds = days * 86_400_000_000
    microseconds[days == NO_DAY] = np.datetime64("NaT").view(np.int64)
    return microseconds.view("datetime64[us]")


def _labels(names: Sequence[str | None], codes: np.ndarray) -> pd.api.extensions.ExtensionArray:
    return pd.arrays.ArrowStringArray(pa.array(names, pa.large_string()).take(codes), dtype=reasons.TEXT)

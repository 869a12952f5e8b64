"""A file of option quotes as one row for each underlying, day, expiry and strike."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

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
from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector
from sv_pipeline.read_options import ChainOptions, ReadOptions
from sv_pipeline.risk.implied.chains import AFTERNOON, MINUTES_A_DAY, MORNING, QUOTES

CONFLICT = "two different quotes for one option"
_TICKER, _DAY, _EXPIRY, _IS_AFTERNOON, _MINUTES, _STRIKE = range(6)  # the key's rows


@dataclass(frozen=True)
class ChainReading:
    """The option quotes in one file."""

    path: Path
    quotes: pd.DataFrame  # as `sv.read_chain` gives them, with every optional column
    early: dict[tuple[str, int], int]  # by ticker and day, the minutes before the close, if quoted during the session
    rejected: list[tuple[int, str, str, str]]  # day (`NO_DAY` if unreadable), ticker, value and reason
    inferred: dict[str, str]
    notes: tuple[str, ...] = ()
    cut: Cut | None = None

    def rejected_rows(self) -> pd.DataFrame:
        rows = pd.DataFrame(self.rejected, columns=["date", "ticker", "value", "reason"])
        return rows.assign(date=_dates(rows["date"].to_numpy(float)))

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
    keys = np.hstack([_keys(table, tickers) for table in tables])
    values = np.hstack([np.vstack([table.numbers[1:7], table.expiry.minutes]) for table in tables])
    quoted_at = np.concatenate([table.quoted.minutes for table in tables])
    order = np.lexsort(keys[[row for row in range(len(keys)) if np.ptp(keys[row]) or row == _STRIKE]][::-1])
    keys, values, quoted_at = keys[:, order], values[:, order], quoted_at[order]
    rejected = [row for table in tables for row in table.rejected]

    calendar = tables[0].calendar
    opens, closes = minute_of(calendar.open), minute_of(calendar.close) or MINUTES_A_DAY
    quoted_at = np.where(np.isnan(quoted_at), closes, quoted_at)
    if len(firsts := _firsts(keys)) < len(order):
        values, quoted_at, conflicts = _one_row_each(values, quoted_at, firsts, closes)
        keys = keys[:, firsts]
        for key in keys[:, conflicts].T:
            option = f"the strike {key[_STRIKE]:g} of {_dates(key[[_EXPIRY]])[0].astype('datetime64[D]')}"
            rejected.append((int(key[_DAY]), tickers[int(key[_TICKER])], option, CONFLICT))

    chains = _firsts(keys[: _DAY + 1])
    last_quoted = np.minimum(np.maximum.reduceat(quoted_at, chains), closes)
    early = {
        (tickers[int(keys[_TICKER, row])], int(keys[_DAY, row])): int(closes - minute)
        for row, minute in zip(chains, last_quoted, strict=True)
        if minute < closes
    }
    now = np.repeat(last_quoted, np.diff(chains, append=keys.shape[1]))
    usual = np.where(keys[_IS_AFTERNOON], closes, opens)
    settles = np.where(np.isnan(values[6]), usual, values[6])
    exact = (keys[_EXPIRY] - keys[_DAY]) * MINUTES_A_DAY + settles - now
    minutes = np.where(
        keys[_MINUTES] != NO_DAY, keys[_MINUTES], np.where((now < closes) | (settles != usual), exact, np.nan)
    )
    quotes = {
        "date": _dates(keys[_DAY]),
        "expiry": _dates(keys[_EXPIRY]),
        "strike": keys[_STRIKE],
        **dict(zip(QUOTES, values, strict=False)),
        "ticker": _labels([ticker or None for ticker in tickers], keys[_TICKER]),
        "settlement": _labels([MORNING, AFTERNOON], keys[_IS_AFTERNOON]),
        "minutes": minutes,
        "rate": values[4],
        "forward": values[5],
    }
    notes = [note for table in tables for note in table.notes]
    if early:
        notes.append(f"It was quoted {max(early.values())} minutes before the close, during the session.")
    cut = next((table.cut for table in tables if table.cut), None)
    return ChainReading(path, pd.DataFrame(quotes, copy=False), early, rejected, tables[0].facts, tuple(notes), cut)


def _keys(table: QuoteRows, tickers: list[str]) -> Matrix:
    """What identifies each row's pair of options. An expiry that is not given is worked out from the minutes to it."""
    codes = np.array([tickers.index(ticker) for ticker in table.tickers])[table.codes]
    days, minutes = table.quoted.days, table.numbers[7]
    is_derived = (table.expiry.days == NO_DAY) & (days != NO_DAY)
    expiries = np.where(is_derived, days + np.round(minutes / MINUTES_A_DAY), table.expiry.days)
    return np.vstack([codes, days, expiries, ~table.is_morning, np.nan_to_num(minutes, nan=NO_DAY), table.numbers[0]])


def _firsts(keys: Matrix) -> Integers:
    """Where each run of equal keys starts."""
    return np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))


def _one_row_each(values: Matrix, quoted_at: Vector, firsts: Integers, closes: int) -> tuple[Matrix, Vector, Mask]:
    """Join each call to its put. Two different quotes of an option for one time are both dropped.

    Of its quotes at several times, the first from the close on counts, or else the last before it.
    """
    preference = np.where(quoted_at < closes, quoted_at, 3 * MINUTES_A_DAY - quoted_at)
    sizes, conflicts = np.diff(firsts, append=len(quoted_at)), np.zeros(len(firsts), bool)
    joined = np.fmax.reduceat(values, firsts, axis=1)
    for side in (slice(0, 2), slice(2, 4)):
        times = np.where(np.isnan(values[side]).all(axis=0), -np.inf, preference)
        latest = np.where(times == np.repeat(np.maximum.reduceat(times, firsts), sizes), values[side], np.nan)
        least, most = (extreme.reduceat(latest, firsts, axis=1) for extreme in (np.fmin, np.fmax))
        differs = (least < most).any(axis=0)
        joined[side] = np.where(differs, np.nan, least)
        conflicts |= differs
    return joined, np.maximum.reduceat(quoted_at, firsts), conflicts


def _dates(days: Vector) -> np.ndarray:
    microseconds = (days.astype(np.int64) * 86_400_000_000).view("datetime64[us]")
    return np.where(days == NO_DAY, np.datetime64("NaT", "us"), microseconds)


def _labels(names: list[str | None] | list[str], codes: Vector) -> pd.api.extensions.ExtensionArray:
    return pd.array(pa.array(names, pa.large_string()).take(codes.astype(np.int64)), "str")

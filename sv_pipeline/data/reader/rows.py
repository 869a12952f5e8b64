"""Observations sorted into those that can be prices and those that cannot, each with its reason."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.internals import create_dataframe_from_blocks

from sv_pipeline.data.reader.plausibility import looks_like_returns
from sv_pipeline.data.reader.refusals import quoted
from sv_pipeline.data.reader.spellings import NO_DAY

NOT_A_DATE = "not a date"
NOT_A_NUMBER = "not a number"
NOT_FINITE = "not finite"
NOT_POSITIVE = "not positive"
NO_TICKER = "no ticker"
CONFLICT = "two different prices for one day"
RETURNS = "returns, not prices"
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_PRICE_COLUMNS = pd.Index(["date", "ticker", "close"])
_BAR_COLUMNS = pd.Index(["date", "ticker", "open", "high", "low", "close", "volume"])
_MICROSECONDS_A_DAY = 86_400_000_000


@dataclass(frozen=True)
class Observations:
    """One entry for each cell that should hold a value, in the file's order."""

    days: np.ndarray
    codes: np.ndarray  # positions in `tickers`
    tickers: list[str]  # sorted; "" stands for none
    values: np.ndarray  # NaN where the cell is missing or at fault
    faults: dict[str, np.ndarray]  # reason: the entries that have it
    text_of: Callable[[np.ndarray], list[str]]  # entries as the file has them


@dataclass(frozen=True)
class CheckedRows:
    """The observations that were kept, and those that were rejected for each reason."""

    source: Observations
    kept: np.ndarray  # entries, by ticker and day
    faults: dict[str, np.ndarray]
    index: np.ndarray | slice  # `kept`, as a slice where that is every entry in order, so that a column needs no copy

    def count(self, reason: str) -> int:
        return len(self.faults.get(reason, ()))

    def gaps(self) -> np.ndarray:
        """The days from each price to the ticker's next."""
        codes = self.source.codes[self.index]
        return np.diff(self.source.days[self.index])[codes[1:] == codes[:-1]]

    def prices(self, bars: dict[str, np.ndarray] | None = None) -> pd.DataFrame:
        """The kept rows. The frame is built from blocks, since the usual constructor is as slow as a small file."""
        dates = (self.source.days[self.index] * _MICROSECONDS_A_DAY).view("datetime64[us]")
        closes, names = self.source.values[self.kept], _BAR_COLUMNS if bars else _PRICE_COLUMNS
        numbers = np.stack([bars.get(name, closes) for name in names[2:]]) if bars else closes[None]
        tickers = self._tickers(self.source.codes[self.index])
        blocks = [(dates[None], np.array([0])), (tickers, np.array([1])), (numbers, np.arange(2, len(names)))]
        return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(dates)), names.view())

    def rejected(self) -> pd.DataFrame:
        if not self.faults:
            return _NONE_REJECTED.copy(deep=False)
        entries = np.concatenate(list(self.faults.values()))
        reasons = np.repeat(list(self.faults), [len(found) for found in self.faults.values()])
        order = np.argsort(entries)
        entries, days = entries[order], self.source.days[entries[order]]
        dates = np.where(days == NO_DAY, np.datetime64("NaT"), days.astype("datetime64[D]"))
        return _rejected(dates, self._tickers(self.source.codes[entries]), self.source.text_of(entries), reasons[order])

    def _tickers(self, codes: np.ndarray) -> pd.api.extensions.ExtensionArray:
        if len(self.source.tickers) == 1:  # a tenth of the time that `take` needs
            name, count = self.source.tickers[0].encode(), len(codes)
            offsets = pa.py_buffer(np.arange(count + 1, dtype=np.int64) * len(name))
            tickers = pa.LargeStringArray.from_buffers(count, offsets, pa.py_buffer(name * count))
        else:
            tickers = pa.array(self.source.tickers, pa.large_string()).take(codes)
        return pd.arrays.ArrowStringArray(tickers, dtype=TEXT)


def _rejected(dates: np.ndarray, tickers: object, values: object, reasons: object) -> pd.DataFrame:
    texts = {"ticker": tickers, "value": values, "reason": reasons}
    return pd.DataFrame({"date": dates.astype("datetime64[us]"), **texts}).astype(dict.fromkeys(texts, "str"))


_NONE_REJECTED = _rejected(np.array([], "datetime64[D]"), [], [], [])


def describe_rejected(rejected: pd.DataFrame) -> list[str]:
    """A sentence for each reason, with a count and an example."""
    sentences = []
    for reason, group in rejected.groupby("reason") if len(rejected) else ():
        date, ticker, value = group.iloc[0][["date", "ticker", "value"]]
        day = "" if pd.isna(date) else f" on {date:%Y-%m-%d}"
        sentences.append(f"{len(group):,} left out as {reason!r}, such as {quoted(value)} for {quoted(ticker)}{day}.")
    return sentences


def check_rows(source: Observations, signed: bool = False) -> CheckedRows:
    """Keep one valid value for each ticker and day. With `signed`, as for returns, a value need not be positive."""
    faults = dict(source.faults)
    left = ~np.isnan(source.values)

    def reject(reason: str, wrong: np.ndarray) -> None:
        if (wrong := wrong & left).any():
            faults[reason] = np.flatnonzero(wrong)
            left[wrong] = False

    reject(NOT_A_DATE, source.days == NO_DAY)
    if source.tickers[0] == "":
        reject(NO_TICKER, source.codes == 0)
    reject(NOT_FINITE, np.isinf(source.values))
    if not signed and (source.values <= 0).any():
        reject(RETURNS, np.isin(source.codes, _codes_of_returns(source, left)))
        reject(NOT_POSITIVE, source.values <= 0)

    kept = np.flatnonzero(left)
    index = slice(None) if left.all() else kept
    keys = (source.codes[index].astype(np.int64) << 32) + source.days[index]
    if not (keys[1:] > keys[:-1]).all():
        order = np.argsort(keys, kind="stable")
        kept, conflicting = _one_a_day(kept[order], keys[order], source.values)
        index = kept
        if len(conflicting):
            faults[CONFLICT] = conflicting
    return CheckedRows(source, kept, faults, index)


def _codes_of_returns(source: Observations, left: np.ndarray) -> list[int]:
    entries = np.flatnonzero(left)
    codes, values = source.codes[entries], source.values[entries]
    suspects = np.flatnonzero(np.bincount(codes, weights=values < 0) >= np.maximum(2, np.bincount(codes) / 20))
    suspect = np.isin(codes, suspects)
    groups = pd.Series(values[suspect]).groupby(codes[suspect])
    return [code for code, group in groups if looks_like_returns(group.to_numpy())]


def _one_a_day(entries: np.ndarray, keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each day's entries where they agree, and all of them where they do not."""
    first = np.concatenate([[True], keys[1:] != keys[:-1]])
    if first.all():
        return entries, entries[:0]
    day = np.cumsum(first) - 1
    disputed = np.bincount(day, weights=values[entries] != values[entries[first]][day])[day] > 0
    return entries[first & ~disputed], entries[disputed]

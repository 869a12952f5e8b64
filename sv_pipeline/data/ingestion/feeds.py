"""What the sources deliver, in one form for prices and for implied volatility."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.calendars import Days
from sv_pipeline.data.ingestion.outcome import Notice
from sv_pipeline.numerics.kernel import Vector

BETWEEN_SOURCES = "two different prices for one day, in different files"  # a reason in `quarantine`


@dataclass(frozen=True)
class Feed:
    """Prices, or implied volatility at one maturity: a value for each ticker and day."""

    maturity_days: int | None = None

    @property
    def is_prices(self) -> bool:
        return self.maturity_days is None

    @property
    def name(self) -> str:
        return "prices" if self.is_prices else f"implied:{self.maturity_days}"

    @property
    def raw(self) -> str:
        return "raw_prices" if self.is_prices else "raw_implied"

    @property
    def clean(self) -> str:
        return "prices" if self.is_prices else "implied_volatility"

    @property
    def value(self) -> str:
        return "close" if self.is_prices else "implied"

    @property
    def condition(self) -> str:
        """Picks the feed's rows from its tables."""
        return "true" if self.is_prices else f"maturity_days = {self.maturity_days}"

    def rows(self, days: Days, tickers: pa.Array, values: Vector, **more: pa.Array) -> pa.Table:
        maturity = {} if self.is_prices else {"maturity_days": np.full(len(days), self.maturity_days, dtype=np.int32)}
        return pa.table({"date": days, "ticker": tickers, **maturity, self.value: values, **more})


PRICES = Feed()


@dataclass(frozen=True, slots=True)
class Series:
    """One source's values for one ticker, oldest first. NaN stands where a value was refused."""

    source: str
    ticker: str
    days: Days
    values: Vector

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, rows: Any) -> "Series":
        return Series(self.source, self.ticker, self.days[rows], self.values[rows])

    def until(self, last: dt.date | np.datetime64) -> "Series":
        return self[: np.searchsorted(self.days, np.datetime64(last), side="right")]

    def valid(self) -> "Series":
        refused = np.isnan(self.values)
        return self[~refused] if refused.any() else self

    def digest(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.days).view(np.int64).data)
        digest.update(np.ascontiguousarray(self.values).data)
        return digest.hexdigest()[:32]


@dataclass
class Delivery:
    """What one file holds, or Yahoo's replies for some tickers."""

    source: str
    series: list[Series] = field(default_factory=list)
    rejected: list[dict[str, Any]] = field(default_factory=list)  # date, ticker, value and reason
    notices: list[Notice] = field(default_factory=list)
    stamp: str | None = None  # of a file; see the table `_files`
    options: str = ""
    afresh: bool = False  # the file is read in a new way, so nothing that it gave before can be trusted
    ending: str | None = None
    partial: bool = False  # only the lines that it gained were read
    refused: bool = False
    held_back: bool = False  # some of its days are not over

    @property
    def is_file(self) -> bool:
        return self.stamp is not None


def labels(names: Sequence[str], lengths: Sequence[int]) -> pa.Array:
    """Each name repeated, without making a string for every row."""
    distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
    codes = np.repeat(np.array([distinct[name] for name in names], dtype=np.int32), lengths)
    return pa.DictionaryArray.from_arrays(codes, pa.array(distinct, pa.string()))


def runs(labelled: pa.Array | pa.ChunkedArray) -> list[tuple[Any, slice]]:
    """Each stretch of equal labels, with its rows."""
    if not len(labelled):
        return []
    differs = pc.not_equal(labelled[1:], labelled[:-1]).to_numpy(zero_copy_only=False)
    starts = [0, *(np.flatnonzero(differs) + 1).tolist()]
    names = labelled.take(starts).to_pylist()
    return list(zip(names, map(slice, starts, [*starts[1:], len(labelled)]), strict=True))

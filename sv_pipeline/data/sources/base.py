"""The interface of a source, and what it delivers, in one form for every kind of series."""

import datetime as dt
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.calendars import DateArray, as_days
from sv_pipeline.home import Home
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.settings import Implied, Prices, Settings

LATE_FOR = dt.timedelta(days=7)  # a series that stopped earlier than this before the others is gone, not late
BETWEEN_SOURCES = "two different prices for one day, in different files"  # a reason in `quarantine`
SPIKE = "off by a power of ten from the closes before and after it"  # another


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

    def rows(self, days: DateArray, tickers: pa.Array, values: Vector, **more: pa.Array) -> pa.Table:
        maturity = {} if self.is_prices else {"maturity_days": np.full(len(days), self.maturity_days, dtype=np.int32)}
        return pa.table({"date": days, "ticker": tickers, **maturity, self.value: values, **more})


PRICES = Feed()


@dataclass(frozen=True, slots=True)
class Series:
    """One source's values for one ticker, oldest first. NaN stands where a value was refused."""

    source: str
    ticker: str
    days: DateArray
    values: Vector

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, rows: Any) -> "Series":
        return Series(self.source, self.ticker, self.days[rows], self.values[rows])

    def until(self, last: dt.date | np.datetime64) -> "Series":
        return self[: np.searchsorted(self.days, np.datetime64(last), side="right")]

    def since(self, first: dt.date) -> "Series":
        return self[np.searchsorted(self.days, np.datetime64(first)) :]

    def valid(self) -> "Series":
        refused = np.isnan(self.values)
        return self[~refused] if refused.any() else self

    def digest(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.days).view(np.int64).data)
        digest.update(np.ascontiguousarray(self.values).data)
        return digest.hexdigest()[:32]


class SourceBars(NamedTuple):
    """Bars as a source gave them. Prices are kept as multiples of the close, which no restatement changes."""

    tickers: pa.Array | pa.ChunkedArray
    days: DateArray
    values: Matrix  # open, high and low over the close, and volume, as rows; NaN where missing

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "SourceBars":
        """From a frame with the columns of `sv.read_prices(..., bars=True)`, less the rows that have only a close."""
        fields = [rows[name].to_numpy() for name in ("open", "high", "low", "volume")]
        kept = np.flatnonzero(~np.logical_and.reduce([np.isnan(values) for values in fields]))
        values = np.stack([values[kept] for values in fields])
        values[:3] /= rows["close"].to_numpy()[kept]
        tickers = pa.array(rows["ticker"].array.take(kept), pa.large_string())
        return cls(tickers, as_days(rows["date"].to_numpy()[kept]), values)


class DataWarning(NamedTuple):
    """A row of `warnings`, less its feed."""

    kind: str
    message: str
    ticker: str | None = None
    date: dt.date | None = None
    source: str | None = None

    def __str__(self) -> str:
        about = " ".join(str(part) for part in (self.ticker, self.date) if part)
        return f"{about}: {self.message}" if about else self.message


@dataclass
class Delivery:
    """What one file holds, or a service's replies for some tickers."""

    source: str
    series: list[Series] = field(default_factory=list)
    bars: list[SourceBars] = field(default_factory=list)  # if they are wanted; they may start before the series
    rejected: list[dict[str, Any]] = field(default_factory=list)  # date, ticker, value and reason
    warnings: list[DataWarning] = field(default_factory=list)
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


Entry = Prices | Implied  # a section of the settings that names a source


class SeenFile(NamedTuple):
    """A row of `_files`."""

    stamp: str
    options: str
    ending: str | None
    again: bool


class StoredFeed(NamedTuple):
    """What the warehouse holds of a feed, so that a source can deliver only what is new."""

    last_days: Mapping[tuple[str, str], dt.date]  # by source and ticker, in any feed
    files: Mapping[str, SeenFile]  # by source
    spans: Mapping[tuple[str, str], tuple[dt.date, dt.date]]  # the first and last day, by source and ticker
    with_bars: bool = False  # whether the source is to deliver bars too, if it has any
    last_rates: Mapping[
        tuple[str, str], dt.date
    ] = {}  # the last day of each exchange rate, by source and pair, as EURUSD


class Source(ABC):
    """A kind of source, for the entries of the settings that name it. `registry.py` lists them."""

    is_remote: ClassVar[bool] = False  # whether late data can only be found by asking again

    def __init__(self, home: Home, settings: Settings, entries: Sequence[Entry]) -> None:
        self.home, self.settings, self.entries = home, settings, entries

    @abstractmethod
    def names(self) -> set[str]:
        """The values of `Delivery.source` that it has now. Rows under a name that is gone stay stored."""

    @abstractmethod
    def deliveries(self, stored: StoredFeed) -> Iterator[list[Delivery]]:
        """Batches of bounded size, each stored in one transaction. They may repeat days that are stored."""

    def changed(self, stored: StoredFeed) -> list[str]:
        """Those of its names that are known to have new data, without reading or fetching it."""
        return []

    def days_due(self, tickers: Collection[str], now: dt.datetime, latest: dt.date) -> dict[str, dt.date]:
        """The newest day that each ticker should have at `now`. One that is left out should have `latest`."""
        return {}


def repeated_labels(names: Sequence[str], lengths: Sequence[int]) -> pa.Array:
    """Each name repeated, without making a string for every row."""
    distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
    codes = np.repeat(np.array([distinct[name] for name in names], dtype=np.int32), lengths)
    return pa.DictionaryArray.from_arrays(codes, pa.array(distinct, pa.string()))


def equal_runs(labelled: pa.Array | pa.ChunkedArray) -> list[tuple[Any, slice]]:
    """Each stretch of equal labels, with its rows."""
    if not len(labelled):
        return []
    differs = pc.not_equal(labelled[1:], labelled[:-1]).to_numpy(zero_copy_only=False)
    starts = [0, *(np.flatnonzero(differs) + 1).tolist()]
    names = labelled.take(starts).to_pylist()
    return list(zip(names, map(slice, starts, [*starts[1:], len(labelled)]), strict=True))

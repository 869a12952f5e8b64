"""Yahoo as a source: what is new for each ticker, and an overlap with what is stored."""

import datetime as dt
from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sv_pipeline.calendars import as_days
from sv_pipeline.data.sources import yahoo_client
from sv_pipeline.data.sources.base import LATE_FOR, DataWarning, Delivery, Entry, Series, Source, SourceBars, StoredFeed
from sv_pipeline.data.sources.symbols import last_session
from sv_pipeline.errors import SourceUnavailable
from sv_pipeline.settings import Prices

OVERLAP = dt.timedelta(days=45)
SHORT_HISTORY = dt.timedelta(days=2 * 365)  # fetched whole each time, in case it came from a reply that was cut short
TICKERS_IN_A_BATCH = 100


class Symbol(NamedTuple):
    source: str
    ticker: str  # under which it is stored
    symbol: str  # at Yahoo
    scale: float = 1.0


class Request(NamedTuple):
    symbol: Symbol
    start: dt.date | None = None  # None for the whole history
    last_stored: dt.date | None = None


class Yahoo(Source):
    is_remote = True

    def _symbols(self) -> Iterator[Symbol]:
        for entry in self.entries:
            if isinstance(entry, Prices):
                yield from (Symbol("yahoo", ticker, ticker) for ticker in dict.fromkeys(entry.tickers))
            elif entry.underlying and entry.ticker:
                scale = 100.0 if entry.units == "fraction" else 1.0
                yield Symbol(f"yahoo:{entry.ticker}", entry.underlying, entry.ticker, scale)

    def names(self) -> set[str]:
        return {symbol.source for symbol in self._symbols()}

    def days_due(self, tickers: Collection[str], now: dt.datetime, latest: dt.date) -> dict[str, dt.date]:
        return {one.ticker: last_session(one.symbol, now, latest) for one in self._symbols() if one.ticker in tickers}

    def _requests(self, stored: StoredFeed, now: dt.datetime) -> list[Request]:
        """The tickers to fetch. Those furthest behind come first, so that a rate limit does not always hit the same.

        While any series is late, those that have their last close are left out, so that a retry is cheap.
        """
        requests, only_late = [], self._is_any_late(stored, now)
        for symbol in self._symbols():
            first, last = stored.spans.get((symbol.source, symbol.ticker), (None, None))
            if only_late and last and first != last and not self._is_behind(symbol, last, now):
                continue
            is_long = first and last and last - first > SHORT_HISTORY
            requests.append(Request(symbol, last - OVERLAP if last and is_long else None, last))
        return sorted(requests, key=lambda request: (request.symbol.source, request.last_stored or dt.date.min))

    def _is_any_late(self, stored: StoredFeed, now: dt.datetime) -> bool:
        """Whether a price, an implied index or a rate from Yahoo lacks its last close, and had not stopped long ago."""
        entries: list[Entry] = [self.settings.prices, *self.settings.implied_series]
        symbols = Yahoo(self.home, self.settings, [entry for entry in entries if entry.source == "yahoo"])._symbols()
        last_days = {one: last for one in symbols if (last := stored.last_days.get((one.source, one.ticker)))}
        if self.settings.fx and self.settings.fx.source == "yahoo":
            rates = {pair: last for (source, pair), last in stored.last_rates.items() if source == "yahoo"}
            last_days |= {Symbol("yahoo", pair, f"{pair}=X"): last for pair, last in rates.items()}
        recent = max(last_days.values(), default=now.date()) - LATE_FOR
        return any(last >= recent and self._is_behind(one, last, now) for one, last in last_days.items())

    def _is_behind(self, symbol: Symbol, last: dt.date, now: dt.datetime) -> bool:
        latest = self.settings.trading_calendar.last_finished(now)
        return last < latest and last < last_session(symbol.symbol, now, latest)

    def deliveries(self, stored: StoredFeed) -> Iterator[list[Delivery]]:
        """If Yahoo becomes unavailable, what it gave is kept. That is an error only if it gave nothing."""
        with yahoo_client.Client(self.home.path / ".yfinance") as client:
            requests, fetched = self._requests(stored, client.now()), 0
            finished = self.settings.trading_calendar.last_finished(client.now())
            for source, group in groupby(requests, key=lambda request: request.symbol.source):
                delivery = Delivery(source)
                for request in group:
                    try:
                        _fetch(client, request, finished, delivery, stored.with_bars)
                    except SourceUnavailable as failure:
                        if not fetched:
                            raise
                        waiting = f"{len(requests) - fetched} of {len(requests)} tickers wait for the next run."
                        delivery.warnings.append(DataWarning("unread", f"{failure} {waiting}", source=source))
                        yield [delivery]
                        return
                    fetched += 1
                    if len(delivery.series) == TICKERS_IN_A_BATCH:
                        yield [delivery]
                        delivery = Delivery(source)
                yield [delivery]


def _fetch(
    client: yahoo_client.Client, request: Request, finished: dt.date, delivery: Delivery, with_bars: bool
) -> None:
    source, ticker, symbol, scale = request.symbol
    try:
        bars = client.bars(symbol, request.start)
    except yahoo_client.NoData as refusal:
        delivery.warnings.append(DataWarning("unread", str(refusal), ticker, source=source))
        return
    series = Series(source, ticker, as_days(bars["date"].to_numpy()), bars["close"].to_numpy() * scale).until(finished)
    if not len(series):
        return
    if problem := _cut_short(series, request):
        delivery.warnings.append(
            DataWarning("unread", f"{problem} What is stored stays as it is.", ticker, source=source)
        )
        return
    impossible = ~((series.values > 0) & np.isfinite(series.values))
    for day, value in zip(series.days[impossible].tolist(), series.values[impossible].tolist(), strict=True):
        reason = "not positive" if value <= 0 else "not finite"
        delivery.rejected.append({"date": day, "ticker": ticker, "value": repr(value), "reason": reason})
    delivery.series.append(Series(source, ticker, series.days, np.where(impossible, np.nan, series.values)))
    if with_bars:
        delivery.bars.append(SourceBars.of(bars[: len(series)][~impossible].assign(ticker=ticker)))


def _cut_short(series: Series, request: Request) -> str:
    """Why the reply cannot be joined to the stored history, or "" if it can.

    It must repeat two stored days. With fewer, a dividend or a split since then could not be told from a move.
    """
    if request.last_stored is None:
        return ""
    last = np.datetime64(request.last_stored)
    if series.days[-1] < last:
        return f"Yahoo's reply ends on {series.days[-1]}, before the last stored day."
    if np.count_nonzero(series.days <= last) < (2 if request.start else 1):
        return f"Yahoo's reply starts on {series.days[0]}, too late to be joined to the stored history."
    return ""

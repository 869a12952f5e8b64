"""Daily bars, earnings dates and option quotes from Yahoo, through yfinance."""

import datetime as dt
import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sv_pipeline.calendars import as_days
from sv_pipeline.data.reader.bars import blank_impossible
from sv_pipeline.data.sources.symbols import SETTLING
from sv_pipeline.errors import SourceUnavailable

PAUSE_SECONDS = 0.25  # between tickers
BACK_OFF_SECONDS = (5, 20, 60)  # after each refusal in a row
MOST_WAITING_SECONDS = 900  # in all, in one run
RETRY_SECONDS = (1, 3)  # after a request that did not get through
LONGEST_REQUEST = dt.timedelta(days=99 * 365)  # for the symbols of which Yahoo refuses more than 100 years
TIMEOUT_SECONDS = 20
FIRST_DAY = dt.date(1920, 1, 1)
MOST_REPORTS = 100  # that Yahoo gives in one reply
NEW_YORK = "America/New_York"
ALWAYS_LISTED = "^GSPC"  # asked for after a failure, to tell a bad ticker from a Yahoo that cannot be reached
_QUOTED = ("strike", "bid", "ask")


class NoData(Exception):
    """Yahoo answers, but has nothing for this ticker."""


class Client:
    """One run's requests. Inside `with`, yfinance raises its errors and keeps its caches in a folder of its own."""

    session: Any = None  # None for yfinance's own

    def __init__(self, cache: Path) -> None:
        self.cache = cache  # the default one is shared by all processes, and gets locked

    def __enter__(self) -> Self:
        import yfinance

        self._yfinance = yfinance
        self._waited = 0.0
        self._last_request = -math.inf
        self._exit = ExitStack()
        debug, logger = yfinance.config.debug, logging.getLogger("yfinance")
        self._exit.callback(setattr, debug, "hide_exceptions", debug.hide_exceptions)
        self._exit.callback(logger.setLevel, logger.level)
        debug.hide_exceptions = False
        logger.setLevel(logging.CRITICAL)
        yfinance.set_tz_cache_location(str(self.cache))
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    @staticmethod
    def now() -> dt.datetime:
        return dt.datetime.now(dt.UTC)

    @staticmethod
    def sleep(seconds: float) -> None:
        time.sleep(seconds)

    def bars(self, symbol: str, start: dt.date | None) -> pd.DataFrame:
        """The finished days from `start` on, as the exchange dates them, with the adjusted close and bar of each."""
        for pause in (*RETRY_SECONDS, None):
            try:
                return self._patiently(partial(self._ask, symbol, start or FIRST_DAY))
            except (NoData, SourceUnavailable):
                raise
            except Exception as error:  # yfinance lets through whatever the network or a strange reply raises
                failure = error
            said_so = isinstance(failure, self._yfinance.exceptions.YFTickerMissingError)
            if start is None and getattr(failure, "yahoo_reason", None):
                start = self.now().date() - LONGEST_REQUEST
                continue
            if said_so or pause is None:
                break
            self.sleep(pause)
        self._require_an_answer(failure)
        raise NoData(f"Yahoo gave no prices for {symbol}. Check the symbol; it may be delisted. ({_brief(failure)})")

    def earnings_times(self, symbol: str) -> pd.DatetimeIndex:
        """The moments of a ticker's past and coming reports. It raises `NoData` if Yahoo lists none."""
        ticker = self._yfinance.Ticker(symbol, session=self.session)
        try:
            reports = self._patiently(partial(ticker.get_earnings_dates, limit=MOST_REPORTS))
        except SourceUnavailable:
            raise
        except OSError as error:
            raise SourceUnavailable(f"Yahoo cannot be reached ({type(error).__name__}).") from error
        except Exception as error:  # yfinance parses a web page, which may change
            raise NoData(f"Yahoo's earnings dates could not be read ({_brief(error)}).") from error
        if reports is None or reports.index.empty:
            raise NoData("Yahoo lists no earnings dates.")
        return pd.to_datetime(reports.index, utc=True).tz_convert(NEW_YORK)

    def option_quotes(self, symbol: str) -> tuple[pd.DataFrame, list[str]]:
        """The present quotes of every expiry, and the expiries that Yahoo lists but did not give.

        It raises `NoData` if there are none.
        """
        ticker = self._yfinance.Ticker(symbol, session=self.session)
        frames, lacking = [], []
        for expiry in self._persistently(lambda: ticker.options) or ():
            chain = self._persistently(partial(ticker.option_chain, expiry))
            if chain is None or chain.calls is None:
                lacking.append(expiry)
                continue
            for right, rows in (("call", chain.calls), ("put", chain.puts)):
                numbers = {name: pd.to_numeric(rows[name], errors="coerce").astype(float) for name in _QUOTED}
                given = {"contract": rows["contractSymbol"].astype("str"), "expiry": expiry, "type": right, **numbers}
                frames += [pd.DataFrame(given)] if len(rows) else []
        if not frames:
            self._require_an_answer(NoData())
            raise NoData(f"Yahoo lists no options on {symbol}.")
        return pd.concat(frames, ignore_index=True), lacking

    def _persistently(self, request: Callable[[], Any]) -> Any:
        """The reply, or None if the request fails each time though Yahoo can be reached."""
        for pause in (*RETRY_SECONDS, 0):
            try:
                return self._patiently(request)
            except SourceUnavailable:
                raise
            except Exception as error:  # as in `bars`
                failure = error
            self.sleep(pause)
        self._require_an_answer(failure)
        return None

    def _require_an_answer(self, failure: Exception) -> None:
        """Raise if Yahoo cannot be reached, since a blocked network would make every ticker look delisted."""
        if getattr(failure, "yahoo_reason", None):
            return
        try:
            self._patiently(partial(self._ask, ALWAYS_LISTED, self.now().date() - dt.timedelta(days=14)))
        except SourceUnavailable:
            raise
        except Exception as error:
            if not getattr(error, "yahoo_reason", None):
                cause = f"no prices even for {ALWAYS_LISTED}: {type(error).__name__}"
                raise SourceUnavailable(f"Yahoo cannot be reached ({cause}). Check the network.") from error

    def _patiently(self, request: Callable[[], Any]) -> Any:
        """Make a request after the usual pause, and again after longer ones while Yahoo limits the rate."""
        for pause in (*BACK_OFF_SECONDS, math.inf):
            self.sleep(max(0.0, self._last_request + PAUSE_SECONDS - time.monotonic()))
            self._last_request = time.monotonic()
            self._forget_replies()
            try:
                return request()
            except self._yfinance.exceptions.YFRateLimitError:
                self._waited += pause
                if self._waited > MOST_WAITING_SECONDS:
                    break
                self.sleep(pause)
        raise SourceUnavailable("Yahoo is limiting our requests. Try again in an hour.")

    def _ask(self, symbol: str, start: dt.date) -> pd.DataFrame:
        ticker = self._yfinance.Ticker(symbol, session=self.session)
        bars = ticker.history(
            start=start.isoformat(),
            end=(self.now().date() + dt.timedelta(days=2)).isoformat(),
            interval="1d",
            prepost=False,
            actions=False,
            auto_adjust=False,
            back_adjust=False,
            repair=False,
            keepna=False,
            rounding=False,
            timeout=TIMEOUT_SECONDS,
        )
        closes = bars["Adj Close"].dropna()
        if closes.empty:
            raise NoData(f"Yahoo's reply for {symbol} holds no price.")
        days = as_days(closes.index.tz_localize(None).to_numpy())
        finished = _last_finished(pd.Timestamp(self.now()).tz_convert(closes.index.tz), ticker)
        keep = (days <= np.datetime64(finished)) & np.append(days[1:] != days[:-1], True)
        quoted = bars[bars["Adj Close"].notna()][keep].rename(columns=str.lower).astype(float)
        close = quoted["adj close"].to_numpy()
        fields = {
            name: (quoted[name] * (close / quoted["close"])).to_numpy(copy=True) for name in ("open", "high", "low")
        }
        fields["volume"] = quoted["volume"].to_numpy(copy=True)  # which Yahoo has restated for splits
        blank_impossible(fields, close)
        return pd.DataFrame({"date": days[keep], "close": close, **fields})

    def _forget_replies(self) -> None:
        """Clear yfinance's cache of replies. It keeps bad ones too, so a retry would otherwise send no request."""
        self._yfinance.data.YfData.cache_get.cache_clear()


def _last_finished(now: pd.Timestamp, ticker: Any) -> dt.date:
    """Today on the ticker's own exchange if Yahoo says that its session is over, else yesterday."""
    with suppress(KeyError, TypeError):
        end = ticker.history_metadata["currentTradingPeriod"]["regular"]["end"]
        if now >= end + SETTLING and end.date() == now.date():
            return now.date()
    return now.date() - dt.timedelta(days=1)


def _brief(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:160]

"""Risks that recent returns do not show: a coming earnings report, and a price that a takeover offer pins down."""

import datetime as dt
from collections.abc import Collection

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.errors import some_of
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.sql import among

PINNED_SHARE = 0.25  # of a ticker's usual move, below which its recent moves count as pinned
_RECENT_RETURNS, _LEAST_RETURNS = 20, 250
_PAST, _STOPPED = dt.timedelta(days=3 * 365), dt.timedelta(days=7)
_MOST_NAMED = 10
_WHEN = {"before": " before the close", "after": " after the close", None: ""}


def coming_reports(connection: Connection, settings: Settings, tickers: Collection[str], close: dt.date) -> str:
    """A sentence that names the reports within the longest horizon, as known at that close; "" if there is none.

    A report after the close of its day moves the next close. One with no timing may move either.
    """
    if not settings.earnings:
        return ""
    horizon = max(settings.horizons)
    end = settings.trading_calendar.after(close, horizon)
    reports = connection.execute(
        f"""select ticker, date, timing from earnings
            where {among("ticker", tickers)} and known_from <= '{close}' and date between '{close}' and '{end}'
                and not (date = '{close}' and timing is not distinct from 'before')
                and not (date = '{end}' and timing is not distinct from 'after')
            order by date, ticker"""
    ).fetchall()
    named = some_of([f"{ticker} on {date}{_WHEN[timing]}" for ticker, date, timing in reports], _MOST_NAMED)
    return f"Earnings reports within the {horizon}-day horizon: {named}." if reports else ""


def pinned_prices(connection: Connection, tickers: Collection[str], close: dt.date) -> dict[str, float]:
    """The tickers that have all but stopped moving, each with its recent mean absolute return over its usual one."""
    return dict(
        connection.execute(
            f"""select ticker, list_avg(arg_max(move, date, {_RECENT_RETURNS})) / avg(move) as share
                from (
                    select ticker, date, abs(log_return) as move from returns
                    where date > '{close - _PAST}' and date <= '{close}' and {among("ticker", tickers)}
                )
                group by ticker
                having count(*) >= {_LEAST_RETURNS} and max(date) >= '{close - _STOPPED}' and share < {PINNED_SHARE}
                order by share, ticker"""
        ).fetchall()
    )


def pinned_warning(pinned: Collection[str]) -> str:
    """A warning that names the pinned tickers; "" if there is none."""
    what = f"Volatility is under {PINNED_SHARE:.0%} of its usual level for {some_of(list(pinned), _MOST_NAMED)}."
    why = "A takeover offer can pin a price, and its VaR then misses the fall if the offer fails."
    return f"{what} {why} Consider setting the model's floor." if pinned else ""


def blind_spots(connection: Connection, settings: Settings, tickers: Collection[str], close: dt.date) -> list[str]:
    """What a reader of the tickers' forecasts at that close should also know, in a sentence or two for each kind."""
    found = (
        coming_reports(connection, settings, tickers, close),
        pinned_warning(pinned_prices(connection, tickers, close)),
    )
    return [sentence for sentence in found if sentence]

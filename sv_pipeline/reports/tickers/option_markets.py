"""A ticker's newest option quotes beside the leading model: the term structure of volatility, and the smile."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.data.smiles import Smile, market_smile
from sv_pipeline.days import day_of
from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Work, read_inputs
from sv_pipeline.fitting.forecast import Forecast
from sv_pipeline.fitting.options import simulated_time_values
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.risk.option_prices import smile
from sv_pipeline.tables.vrp import days_a_year, expected_variances, forecast_inputs, observations
from sv_pipeline.warehouse import Connection

PATHS = 10_000
_LEAST_DAYS, _MOST_DAYS = 91, 366  # calendar days that the term structure covers, unless a maturity is longer
_STRIKES = 41
_DEVIATIONS = np.array([-5, 3])  # of the log price at expiry, between which strikes are drawn


class Smiles(NamedTuple):
    """Implied volatilities in points, by strike."""

    expiry: dt.date
    forward: float
    market: pd.Series
    model: pd.Series
    errors: pd.Series  # of the model's simulation


class OptionMarket(NamedTuple):
    """Volatilities are in points, by calendar days to expiry."""

    date: dt.date
    implied: pd.Series
    expected: pd.Series
    smiles: Smiles | None


def option_markets(connection: Connection, context: ReportContext, tickers: Sequence[str]) -> dict[str, OptionMarket]:
    """For those of the tickers that have quotes, on the last day on which the leading model also has a forecast.

    A ticker is left out if that forecast is stale, since its stored fit may be of other settings.
    """
    if not (tickers and context.config.settings.implied):
        return {}
    terms, series, forecasts = (
        context.rows(table, context.since, ticker=tickers, **more)
        for table, more in (
            ("implied_terms", {}),
            ("implied_volatility", {}),
            ("volatility", {"model": [context.model]}),
        )
    )
    quotes = connection.execute(f"""
        from (
            select date, ticker, days, implied, true as is_expiry from {terms} where days <= {_MOST_DAYS}
            union all select date, ticker, maturity_days, implied, false from {series}
        ) semi join (from {forecasts} where forecast is not null) using (date, ticker)
        where implied is not null qualify date = max(date) over (partition by ticker) order by days""").df()
    if quotes.empty:
        return {}
    found: dict[str, OptionMarket] = {}
    status = PartitionStatus(connection, context.config, context.config.tables["volatility"])
    for _, of_day in quotes.groupby("date"):
        day = day_of(of_day["date"].iloc[0])
        stale = {ticker for _, ticker, _ in status.gaps(Span(day, day))}
        if len(fresh := of_day[~of_day["ticker"].isin(stale)]):
            found |= _on_one_day(connection, context, fresh)
    return found


def _on_one_day(connection: Connection, context: ReportContext, quotes: pd.DataFrame) -> dict[str, OptionMarket]:
    date, by_ticker = quotes["date"].iloc[0].date(), {str(name): own for name, own in quotes.groupby("ticker")}
    work = Work.on(day_of(date), list(by_ticker), [context.model])
    batch = read_inputs(connection, context.config, work, forecast_inputs(context.config))
    returns, years = batch.returns, days_a_year(batch.returns, batch.returns.starts[1:] - 1)
    smiles = [_market_smile(connection, ticker, date, own) for ticker, own in by_ticker.items()]
    longest = observations(np.array([max(own["days"].max(), _LEAST_DAYS) for own in by_ticker.values()]), years)
    expiries = observations(np.array([one.days if one else 1 for one in smiles]), years)
    horizons = np.arange(1, np.maximum(longest, expiries).max() + 1)

    def of_model(forecasts: RowForecasts) -> Array:
        variances = expected_variances(batch, forecasts, horizons)
        variances_of = dict(zip(returns.owner[forecasts.rows], variances, strict=True))

        def values(fit: int, forecast: Forecast, state: Vector) -> Vector:
            """The paths are stretched to the expected variance, which may count reports unknown to the model."""
            owner = returns.owner[forecasts.fits[fit]]
            days, moneyness = expiries[owner], _moneyness(smiles[owner])
            stretch = np.sqrt(variances_of[owner][days - 1] / forecast.variances(state[None], days).mean())
            return simulated_time_values(
                forecast, state, np.full(_STRIKES, days), moneyness, PATHS, stretch=stretch
            ).ravel()

        has_smile = np.array([smiles[owner] is not None for owner in returns.owner[forecasts.fits]])
        simulated = forecasts.filter.of_states(values, 2 * _STRIKES, forecasts.wanted & has_smile[:, None])
        return np.column_stack([variances, forecasts.pick(simulated)])

    found = {}
    for measured in measure(batch, of_model, with_windows=True):
        for owner, row in zip(returns.owner[measured.rows], measured.values, strict=True):
            ticker, year, count, market = returns.names[owner], years[owner], longest[owner], smiles[owner]
            expected = pd.Series(100 * np.sqrt(year * row[:count]), horizons[:count] * 365 / year, name=context.model)
            both = market and _smiles(market, row[len(horizons) :], expiries[owner] / year, context.model)
            found[ticker] = OptionMarket(date, by_ticker[ticker].set_index("days")["implied"], expected, both)
    return found


def _market_smile(connection: Connection, ticker: str, date: dt.date, quotes: pd.DataFrame) -> Smile | None:
    """At the expiry nearest to the ticker's shortest maturity, without the far strikes, which would fill the chart."""
    if not quotes["is_expiry"].any():
        return None
    found = market_smile(connection, ticker, date, *quotes["days"][~quotes["is_expiry"]].head(1))
    if found is None or not len(found.strikes):
        return None
    deviation = np.interp(found.forward, found.strikes, found.implied) / 100 * np.sqrt(found.days / 365)
    low, high = found.forward * np.exp(_DEVIATIONS * deviation)
    near = (found.strikes >= low) & (found.strikes <= high)
    return found._replace(strikes=found.strikes[near], implied=found.implied[near]) if near.any() else None


def _moneyness(market: Smile) -> Vector:
    return np.linspace(market.strikes.min(), market.strikes.max(), _STRIKES) / market.forward


def _smiles(market: Smile, time_values: Vector, years: float, model: str) -> Smiles:
    moneyness = _moneyness(market)
    found = smile(time_values[:_STRIKES], time_values[_STRIKES:], moneyness, years)
    implied, errors = (pd.Series(100 * each, market.forward * moneyness, name=model).dropna() for each in found)
    return Smiles(market.expiry, market.forward, pd.Series(market.implied, market.strikes), implied, errors)

"""Reads from the warehouse what a portfolio holds, and the prices, rates and implied volatilities that value it."""

from dataclasses import replace

import numpy as np

from sv_pipeline.data.ingestion.books.files import refusal_of
from sv_pipeline.data.reader.currencies import major
from sv_pipeline.days import EVER, date_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.reading import DAY, read_returns, read_series
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import EntityError, Work
from sv_pipeline.errors import some_of, unknown
from sv_pipeline.portfolios.exchange_rates import ExchangeRates, Quotes
from sv_pipeline.portfolios.market import Market
from sv_pipeline.portfolios.positions import CASH, Positions
from sv_pipeline.portfolios.refit import PAUSE
from sv_pipeline.portfolios.statement import TEXTS, Statement
from sv_pipeline.portfolios.valuation import VOLATILITY_DAYS
from sv_pipeline.settings import Portfolio
from sv_pipeline.warehouse import Connection, changes
from sv_pipeline.warehouse.sql import among, literal

Held = Positions | list[Statement]  # a constant mix, or dated holdings


def read_holdings(
    connection: Connection, config: PipelineConfig, name: str, portfolio: Portfolio, work: Work, known: set[str]
) -> Held:
    """What the portfolio of that name holds, valued as `portfolio` says. `known` has the home's tickers."""
    if portfolio.positions:
        return _read_statements(connection, config, name, portfolio, work)
    return constant_mix(connection, config, name, portfolio, known)


def constant_mix(
    connection: Connection, config: PipelineConfig, name: str, portfolio: Portfolio, known: set[str]
) -> Positions:
    """A weight named `cash` is left out, unless a ticker has that very name."""
    tickers = sorted(ticker for ticker in portfolio.weights if ticker in known or ticker.upper() != CASH)
    proxies = {
        ticker: proxy for ticker, proxy in instruments_column(connection, config, "proxy").items() if proxy in known
    }
    for ticker in sorted(set(tickers).difference(known, proxies)):
        raise EntityError(name, f"{unknown('ticker', ticker, sorted(known))} Each holding needs prices under [prices].")
    if not tickers:
        raise EntityError(name, portfolio.refusal or "It holds nothing but cash.")
    listed = instruments_column(connection, config, "currency")
    currencies = [major(listed[ticker])[0] if ticker in listed else "" for ticker in tickers]
    weights = np.array([portfolio.weights[ticker] for ticker in tickers])
    mix = Positions.constant_mix(tickers, weights, portfolio.value or 1.0, currencies, portfolio.currency or "")
    return replace(mix, proxies=np.array([proxies.get(ticker, "") for ticker in tickers], object))


def instruments_column(connection: Connection, config: PipelineConfig, column: str) -> dict[str, str]:
    """By ticker, the values that the instruments file has in that column."""
    select = f"select ticker, {column} from instruments where {column} is not null"
    return dict(connection.execute(select).fetchall()) if config.settings.instruments else {}


def _read_statements(
    connection: Connection, config: PipelineConfig, name: str, portfolio: Portfolio, work: Work
) -> list[Statement]:
    """From the one that is in force well before the first wanted day, since that day's profit needs the day before."""
    if refusal := refusal_of(connection, config.settings, name):
        raise EntityError(name, refusal)
    own = f"from raw_positions where portfolio = {literal(name)}"
    numbers = ("quantity", "multiplier", "strike", "value", "weight", "level")
    columns = [
        *(f"coalesce({column}, '') as {column}" for column in TEXTS),
        *(f"coalesce({column}, 'nan') as {column}" for column in numbers),
        "coalesce((expiry - date '1970-01-01')::double, 'nan') as expiry",
    ]
    oldest = f"select coalesce(max(date), '{date_of(EVER)}') {own} and date <= '{date_of(work.days.first - PAUSE)}'"
    rows = connection.execute(
        f"""select {DAY} as day, {", ".join(columns)} {own} and date between ({oldest}) and '{date_of(work.last)}'
        order by day, ticker, currency"""
    ).fetchnumpy()
    days, firsts = np.unique(rows.pop("day"), return_index=True)
    statements = []
    for date, first, end in zip(days.tolist(), firsts, [*firsts[1:], None], strict=False):
        lines = {column: np.asarray(values[first:end]) for column, values in rows.items()}
        currencies = sorted({*lines["currency"], *lines["value_currency"]} - {""})
        if not portfolio.currency and len(currencies) > 1:
            why = f"Its positions of {date_of(date)} are in {some_of(currencies)}."
            raise EntityError(name, f"{why} Set currency under [portfolios.{name}], and add [fx].")
        if portfolio.pnl and not portfolio.value and np.isfinite(lines["weight"]).all():
            why = f"Its positions of {date_of(date)} are only weights, while `pnl` is money."
            raise EntityError(name, f"{why} Set value under [portfolios.{name}].")
        statements.append(
            Statement.of(date, portfolio.currency or "".join(currencies), portfolio.value or 1.0, **lines)
        )
    return statements


def read_market(
    connection: Connection, config: PipelineConfig, tickers: set[str], underlyings: set[str], days: Span
) -> Market:
    """The tickers' returns on those days and VOLATILITY_DAYS before, and every rate and implied volatility until then.

    Tables that ask for the same get the same object, until the data changes.
    """
    names = tuple(sorted(tickers)) or ("",)
    key = names, frozenset(underlyings), days, changes.revision(connection)

    def read() -> Market:
        returns = read_returns(connection, names, np.full(len(names), days.first), days.last, VOLATILITY_DAYS)
        covered = Span(int(returns.days.min(initial=days.first)), days.last)
        reopenings = read_series(connection, "_reopenings", "log_return", names, covered)
        rates = _read_rates(connection, days.last) if config.settings.fx else ExchangeRates()
        return Market(returns, reopenings, rates, _read_implied(connection, underlyings, days.last), key)

    return config.memo.get(("market", key), read, lambda market: market.size)


def _read_rates(connection: Connection, last: int) -> ExchangeRates:
    quotes = _read_quotes(connection, "fx_rates", "currency, base", "rate", f"date <= '{date_of(last)}'")
    return ExchangeRates({(currency, base): series for (currency, base), series in quotes.items()})


def _read_implied(connection: Connection, underlyings: set[str], last: int) -> dict[str, Quotes]:
    """Of each underlying, the series whose maturity is nearest to a month."""
    where = f"{among('ticker', underlyings)} and date <= '{date_of(last)}'"
    quotes = (
        _read_quotes(connection, "implied_volatility", "ticker, maturity_days", "implied", where) if underlyings else {}
    )
    return {key[0]: quotes[key] for key in sorted(quotes, key=lambda key: (-abs(key[1] - 30), key))}


def _read_quotes(connection: Connection, table: str, keys: str, value: str, where: str) -> dict[tuple, Quotes]:
    select = (
        f"select {keys}, list({DAY} order by date), list({value} order by date) from {table} where {where} group by all"
    )
    *named, days, values = connection.sql(select).to_arrow_table().columns
    return {
        tuple(column[row].as_py() for column in named): Quotes(
            days[row].values.to_numpy(), values[row].values.to_numpy()
        )
        for row in range(len(days))
    }

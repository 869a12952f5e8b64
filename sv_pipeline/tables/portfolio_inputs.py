"""The inputs of the portfolios' tables: their holdings, the market data behind them, and the holdings' fits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sv_pipeline.data.ingestion.books.files import refusal_of
from sv_pipeline.data.reader.currencies import major
from sv_pipeline.days import EVER, NEVER, date_of, day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import ModelCovariates, changed_days
from sv_pipeline.engine.reading import DAY, read_returns, read_series
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, EntityError, Input, Work
from sv_pipeline.errors import some_of, unknown
from sv_pipeline.fitting.batch import Batch
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.portfolios.exchange_rates import ExchangeRates, Quotes
from sv_pipeline.portfolios.forecaster import Forecaster
from sv_pipeline.portfolios.holdings import ConstantMix, DatedHoldings, Holdings
from sv_pipeline.portfolios.market import Market
from sv_pipeline.portfolios.positions import CASH, Positions
from sv_pipeline.portfolios.refit import PAUSE
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.portfolios.valuation import VOLATILITY_DAYS, Statement
from sv_pipeline.settings import Portfolio
from sv_pipeline.tables.fits import with_fit_states
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import among, literal


@dataclass(frozen=True, kw_only=True)
class PortfolioBatch(Batch):
    """Some portfolios, in the order of the arrays in `since`. Its `returns` are those of all that they hold."""

    market: Market
    holdings: dict[str, Holdings]
    settings: dict[str, Portfolio]  # with `alphas` and `horizons` filled in
    models: dict[str, dict[str, PortfolioModel]]
    last: int  # the last day that is wanted

    def wanted(self) -> Iterator[tuple[str, str, int]]:
        """Each portfolio and model that has work, with its first day."""
        for model, firsts in self.since.items():
            yield from (
                (name, model, first)
                for name, first in zip(self.holdings, firsts.tolist(), strict=True)
                if first != NEVER
            )

    def days(self, portfolio: str, first: int) -> list[int]:
        days = self.holdings[portfolio].days
        return days[(first <= days) & (days <= self.last)].tolist()

    def forecaster(self, portfolio: str, model: str) -> Forecaster:
        return Forecaster(self, self.market, self.models[portfolio][model])


class PortfolioHoldings(Input):
    """Each portfolio's holdings, with the prices, exchange rates and implied volatilities that value them."""

    def assets(self, config: PipelineConfig) -> list[str]:
        portfolios = config.settings.portfolios.values()
        used = {
            "raw_positions": any(one.positions for one in portfolios),
            "implied_volatility": config.settings.implied and any(one.positions for one in portfolios),
            "fx_rates": config.settings.fx,
            "instruments": config.settings.instruments,
        }
        return ["returns", *(name for name, is_used in used.items() if is_used)]

    def look_back(self, config: PipelineConfig) -> int:
        """The returns that are read before `first_day`."""
        return VOLATILITY_DAYS

    def other_tickers(self, config: PipelineConfig, portfolio: str) -> set[str]:
        """Those that are read although they may not be held."""
        return set()

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        known, settings = set(config.tickers(connection)), config.settings
        dated = [name for name in work.entities if settings.portfolios[name].positions]
        statements = {name: _read_statements(connection, config, name, work) for name in dated}
        mixes = {name: constant_mix(connection, config, name, known) for name in work.entities if name not in dated}
        every = list(chain.from_iterable(statements.values()))

        tickers = {name for one in every for name in (*one.series, *one.proxy)}.union(
            *(one.series for one in mixes.values())
        )
        tickers = known & tickers.union(*(self.other_tickers(config, name) for name in work.entities))
        first = min([self.first_day(connection, config, work.days.first), *(one.day for one in every)])
        underlyings = {name for one in every for name in one.series[np.isin(one.kind, ["call", "put"])]}
        market = Market(
            *_read_prices(connection, sorted(tickers) or [""], Span(first, work.last), self.look_back(config)),
            _read_rates(connection, work.last) if settings.fx else ExchangeRates(),
            _read_implied(connection, underlyings, work.last),
        )
        sessions = config.rolling.sessions[config.rolling.sessions <= work.last]
        return PortfolioBatch(
            **vars(replace(batch, returns=market.returns)),
            market=market,
            holdings={
                name: ConstantMix(market, mixes[name])
                if name in mixes
                else DatedHoldings(market, statements[name], sessions)
                for name in work.entities
            },
            settings={
                name: settings.portfolios[name].model_copy(
                    update={"alphas": settings.alphas_of(name), "horizons": settings.horizons_of(name)}
                )
                for name in work.entities
            },
            models={name: config.portfolios[name] for name in work.entities},
            last=work.last,
        )

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        for table in ("returns", "_reopenings"):
            yield self._of_holdings(connection, config, changed_days(connection, table, seen))
        quoted, described = (changed_days(connection, table, seen) for table in ("fx_rates", "instruments"))
        for name, portfolio in config.settings.portfolios.items():
            if portfolio.currency:
                yield {
                    name: min(
                        [NEVER, *quoted.values(), *(described.get(ticker, NEVER) for ticker in portfolio.weights)]
                    )
                }
        if implied := changed_days(connection, "implied_volatility", seen):
            options = (
                "select portfolio, series, min(date) from raw_positions where kind in ('call', 'put') group by all"
            )
            for name, underlying, first in connection.execute(options).fetchall():
                yield {name: max(implied.get(underlying, NEVER), day_of(first))}

    def _of_holdings(self, connection: Connection, config: PipelineConfig, changed: Changes) -> Changes:
        """Changes by ticker as changes by portfolio. One before a ticker was first held counts from that day."""
        found: Changes = {None: changed.get(None, NEVER)}
        for name, held in config.holdings(connection).items():
            read = held | dict.fromkeys(self.other_tickers(config, name), EVER)
            found[name] = min((max(changed.get(ticker, NEVER), first) for ticker, first in read.items()), default=NEVER)
        return found

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> Iterator[tuple[str, Span]]:
        """A statement counts from its own day to that of the next, whose profit it still makes."""
        select = f"""
            select ticker, since,
                (select min(date) from raw_positions where portfolio = _changes.ticker and date > since)
            from _changes where table_name = 'raw_positions' and revision > {seen} group by ticker, since"""
        for portfolio, first, following in connection.execute(select).fetchall():
            yield portfolio, Span(day_of(first), day_of(config.calendar.first_open(following)) if following else NEVER)


class HoldingFits(PortfolioHoldings):
    """The holdings with a window of returns, their covariates, and their fits from the oldest that can be in force."""

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["fits", *super().assets(config)]

    def look_back(self, config: PipelineConfig) -> int:
        return max(config.rolling.window, super().look_back(config))

    def models(self, config: PipelineConfig, portfolio: str, names: Iterable[str]) -> list[PortfolioModel]:
        """The portfolio's models that the rows under those names come from."""
        return [config.portfolios[portfolio][name] for name in names if name in config.portfolios[portfolio]]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        models = [model for name in work.entities for model in self.models(config, name, work.since)]
        days = Span(self.first_day(connection, config, work.days.first), work.last)
        batch = super().read(connection, config, work, batch)
        batch = with_fit_states(connection, batch, sorted({model.margins for model in models}), days)
        fitted = Work.on(
            work.last, batch.returns.names, {name for one in models for name in (one.margins, one.univariate)}
        )
        return ModelCovariates().read(connection, config, fitted, batch)

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield from super().changes(connection, config, model, seen)
        users = defaultdict(set)
        for portfolio in config.portfolios:
            for one in self.models(config, portfolio, [model]):
                users[one.univariate or one.margins].add(portfolio)
        for fitted, portfolios in users.items():
            for changed in ModelCovariates().changes(connection, config, fitted, seen):
                found = self._of_holdings(connection, config, changed)
                yield {name: min(found[name], found[None]) for name in portfolios}

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """At the portfolio's refit, a holding that has not yet traded in the period keeps its previous fit."""
        return config.rolling.period_start(config.rolling.period_start(first) - PAUSE)


def constant_mix(connection: Connection, config: PipelineConfig, name: str, known: set[str]) -> Positions:
    """A weight named `cash` is left out, unless a ticker has that very name."""
    portfolio = config.settings.portfolios[name]
    tickers = sorted(ticker for ticker in portfolio.weights if ticker in known or ticker.upper() != CASH)
    for ticker in set(tickers) - known:
        raise EntityError(name, f"{unknown('ticker', ticker, sorted(known))} Each holding needs prices under [prices].")
    if not tickers:
        raise EntityError(name, portfolio.refusal or "It holds nothing but cash.")
    listed = (
        dict(connection.execute("select ticker, currency from instruments").fetchall())
        if portfolio.currency and config.settings.instruments
        else {}
    )
    currencies = [major(listed[ticker])[0] if listed.get(ticker) else "" for ticker in tickers]
    weights = np.array([portfolio.weights[ticker] for ticker in tickers])
    return Positions.constant_mix(tickers, weights, portfolio.value or 1.0, currencies, portfolio.currency or "")


def _read_statements(connection: Connection, config: PipelineConfig, name: str, work: Work) -> list[Statement]:
    """From the one that is in force well before the first wanted day, since that day's profit needs the day before."""
    if refusal := refusal_of(connection, config.settings, name):
        raise EntityError(name, refusal)
    portfolio, own = config.settings.portfolios[name], f"from raw_positions where portfolio = {literal(name)}"
    texts = ("ticker", "kind", "series", "proxy", "currency", "value_currency", "attributes")
    numbers = ("quantity", "multiplier", "strike", "value", "weight", "level")
    columns = [
        *(f"coalesce({column}, '') as {column}" for column in texts),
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
        statements.append(
            Statement.of(date, portfolio.currency or "".join(currencies), portfolio.value or 1.0, **lines)
        )
    return statements


def _read_prices(connection: Connection, tickers: list[str], days: Span, look_back: int) -> tuple[Panel, Panel]:
    """The returns and the reopenings."""
    returns = read_returns(connection, tickers, np.full(len(tickers), days.first), days.last, look_back)
    read = Span(int(returns.days.min(initial=days.first)), days.last)
    return returns, read_series(connection, "_reopenings", "log_return", tickers, read)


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

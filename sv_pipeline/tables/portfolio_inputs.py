"""The inputs of the portfolios' tables: their holdings, the market data behind them, and the holdings' fits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.days import EVER, NEVER, day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.covariates import read_covariate
from sv_pipeline.engine.inputs import ModelCovariates, changed_days
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, Input, Work
from sv_pipeline.fitting.batch import Batch
from sv_pipeline.memo import Memo
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.portfolios.book import BookRisks
from sv_pipeline.portfolios.forecaster import DayForecast, Forecaster
from sv_pipeline.portfolios.holdings import ConstantMix, DatedHoldings, Holdings
from sv_pipeline.portfolios.market import Market
from sv_pipeline.portfolios.positions import Positions
from sv_pipeline.portfolios.refit import PAUSE
from sv_pipeline.portfolios.statement import Statement
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.settings import Portfolio
from sv_pipeline.settings.scenarios import Scenario
from sv_pipeline.tables.fits import with_fit_states
from sv_pipeline.tables.portfolio_reading import (
    Held,
    instruments_column,
    read_holdings,
    read_market,
)
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.changes import revision

_NUMBERS_A_LINE = 100  # the memory that a statement's line takes with its valuation


@dataclass(frozen=True, kw_only=True)
class PortfolioBatch(Batch):
    """Some portfolios, in the order of the arrays in `since`. Its `returns` are those of all that they hold."""

    market: Market
    memo: Memo
    holdings: dict[str, Holdings]
    settings: dict[str, Portfolio]  # with `alphas`, `horizons` and `lead` filled in
    models: dict[str, dict[str, PortfolioModel]]
    last: int  # the last day that is wanted
    benchmarks: dict[str, Holdings]  # by portfolio, where the input reads them
    scenarios: dict[str, Scenario] = field(default_factory=dict)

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

    def stored_of(self, table: str, portfolio: str) -> pa.Table:
        return self.stored[table].filter(pc.field("entity") == list(self.holdings).index(portfolio))

    def forecaster(self, portfolio: str, model: str | None = None) -> Forecaster:
        """Of the leading model, unless another is named."""
        chosen = self.models[portfolio][model or self.settings[portfolio].lead or ""]
        return Forecaster(self, self.market, chosen, self.memo)

    def risk(self, portfolio: str, forecast: DayForecast, model: str | None = None) -> BookRisks:
        """At the portfolio's levels and horizons."""
        assert forecast.book
        own, model = self.settings[portfolio], model or self.settings[portfolio].lead or ""
        paths = self.models[portfolio][model].paths
        return forecast.book.risk(np.array(own.alphas), list(own.horizons or ()), paths)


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

    def first_return(self, first: int, statements: Iterable[Statement]) -> int:
        """The day from which every return is read, for the rows from `first` on. VOLATILITY_DAYS more precede it."""
        return min([first, *(one.day for one in statements)])

    def other_tickers(self, config: PipelineConfig, portfolio: str) -> set[str]:
        """Those that the rows depend on although they may not be held."""
        return set()

    def tickers_read(self, config: PipelineConfig, portfolio: str) -> set[str]:
        """Those that are read although they may not be held."""
        return self.other_tickers(config, portfolio)

    def benchmark(self, connection: Connection, config: PipelineConfig, name: str, work: Work) -> Held | None:
        """The holdings of that portfolio's benchmark, if they are needed."""
        return None

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        known, settings = set(config.tickers(connection)), config.settings
        held = {
            name: read_holdings(connection, config, name, settings.portfolios[name], work, known)
            for name in work.entities
        }
        found = {name: self.benchmark(connection, config, name, work) for name in work.entities}
        benchmarks = {name: one for name, one in found.items() if one is not None}
        both = [*held.values(), *benchmarks.values()]
        statements = list(chain.from_iterable(one for one in both if isinstance(one, list)))
        others = {ticker for name in work.entities for ticker in self.tickers_read(config, name)}

        tickers = {name for one in statements for name in (*one.series, *one.proxy)}
        tickers |= {name for one in both if isinstance(one, Positions) for name in (*one.series, *one.proxies)}
        underlyings = others.union(*(one.series[np.isin(one.kind, ["call", "put"])] for one in statements))
        days = Span(self.first_return(work.days.first, statements), work.last)
        market = read_market(connection, config, known & (tickers | others), underlyings, days)
        sessions = config.rolling.sessions[config.rolling.sessions <= work.last]

        def holdings(name: str | None, one: Held) -> Holdings:
            if isinstance(one, Positions):
                return ConstantMix(market, one)
            return config.memo.get(
                ("holdings", market.key, name, *((statement.day, statement.base) for statement in one)),
                lambda: DatedHoldings(market, one, sessions),
                lambda _: market.size + _NUMBERS_A_LINE * sum(len(statement.ticker) for statement in one),
            )

        return PortfolioBatch(
            **vars(replace(batch, returns=market.returns)),
            market=market,
            memo=config.memo,
            holdings={name: holdings(name, one) for name, one in held.items()},
            benchmarks={name: holdings(settings.portfolios[name].benchmark, one) for name, one in benchmarks.items()},
            settings={name: settings.filled_in(name) for name in work.entities},
            models={name: config.portfolios[name] for name in work.entities},
            last=work.last,
        )

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        """They are the same for every model, and for every table that depends on the same tickers."""
        others = tuple(frozenset(self.other_tickers(config, name)) for name in config.portfolios)
        key = "changes", others, seen, revision(connection)
        yield from config.memo.get(key, lambda: list(self._changes(connection, config, seen)), len)

    def _changes(self, connection: Connection, config: PipelineConfig, seen: int) -> Iterator[Changes]:
        for table in ("returns", "_reopenings"):
            yield self._of_holdings(connection, config, changed_days(connection, table, seen))
        yield changed_instruments(connection, config, "instruments", seen)
        quoted = changed_days(connection, "fx_rates", seen)
        for name, portfolio in config.settings.portfolios.items():
            if portfolio.currency:
                yield {name: min(quoted.values(), default=NEVER)}
        if implied := changed_days(connection, "implied_volatility", seen):
            options = (
                "select portfolio, series, min(date) from raw_positions where kind in ('call', 'put') group by all"
            )
            for name, underlying, first in connection.execute(options).fetchall():
                yield {name: max(implied.get(underlying, NEVER), day_of(first))}

    def _of_holdings(self, connection: Connection, config: PipelineConfig, changed: Changes) -> Changes:
        """Changes by ticker as changes by portfolio. One before a ticker was first held counts from that day."""
        found: Changes = {None: changed.get(None, NEVER)}
        if changed.keys() <= {None}:
            return found
        proxies = instruments_column(connection, config, "proxy")
        for name, held in config.holdings(connection).items():
            others = self.other_tickers(config, name)
            undated = others.union(config.settings.portfolios[name].weights)
            read = held | dict.fromkeys([*others, *(proxies[ticker] for ticker in undated & proxies.keys())], EVER)
            found[name] = min((max(changed.get(ticker, NEVER), first) for ticker, first in read.items()), default=NEVER)
        return found

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> Iterator[tuple[str, Span]]:
        return changed_statements(connection, config, "raw_positions", seen)


class HoldingFits(PortfolioHoldings):
    """The holdings with their returns and covariates, and their fits from the oldest that can be in force.

    Every table that forecasts reads the same market, so that they can share it and what is fitted on it. That is all
    that the stress tests need, and the benchmark.
    """

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["fits", *super().assets(config)]

    def first_return(self, first: int, statements: Iterable[Statement]) -> int:
        return EVER

    def tickers_read(self, config: PipelineConfig, portfolio: str) -> set[str]:
        shared = config.settings.shocked | benchmark_ticker(config, portfolio)
        return shared | super().tickers_read(config, portfolio)

    def models(self, config: PipelineConfig, portfolio: str, names: Iterable[str]) -> list[PortfolioModel]:
        """The portfolio's models that the rows under those names come from."""
        return [config.portfolios[portfolio][name] for name in names if name in config.portfolios[portfolio]]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        models = [model for name in work.entities for model in self.models(config, name, work.since)]
        days = Span(self.first_day(connection, config, work.days.first), work.last)
        batch = super().read(connection, config, work, batch)
        batch = with_fit_states(connection, batch, sorted({model.margins for model in models}), days)
        assert isinstance(batch, PortfolioBatch)
        market = batch.market

        def aligned(covariate: Covariate) -> Array:
            read = partial(read_covariate, connection, config, covariate, market.returns, work.last)
            return config.memo.get(("covariate", market.key, covariate), read, np.size)

        asked = config.rolling.covariates({name for one in models for name in (one.margins, one.univariate)})
        return replace(batch, covariates={covariate: aligned(covariate) for covariate in asked})

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield from super().changes(connection, config, model, seen)
        users = defaultdict(set)
        for portfolio in config.portfolios:
            for one in self.models(config, portfolio, [model]):
                users[one.univariate or one.margins].add(portfolio)
        for fitted, portfolios in users.items():
            for changed in ModelCovariates().changes(connection, config, fitted, seen):
                found = self._of_holdings(connection, config, changed)
                yield {name: min(found.get(name, NEVER), found[None]) for name in portfolios}

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """Three steps back may each take PAUSE days: to the previous close, from there to the last on which a holding
        traded, and from that day's refit to the last close of a holding that has not yet traded in the period."""
        return config.rolling.period_start(config.rolling.period_start(first - 2 * PAUSE) - PAUSE)


def changed_instruments(connection: Connection, config: PipelineConfig, log: str, seen: int) -> Changes:
    """By constant mix, from that log of the instruments' changes. They reach dated holdings through `raw_positions`."""
    described, portfolios = changed_days(connection, log, seen), config.settings.portfolios.items()
    return {name: min((described.get(x, NEVER) for x in one.weights), default=NEVER) for name, one in portfolios}


def changed_statements(
    connection: Connection, config: PipelineConfig, log: str, seen: int
) -> Iterator[tuple[str, Span]]:
    """From that log of the positions' changes. A statement counts until the next one's day, whose profit it makes."""
    select = f"""
        select ticker, since, (select min(date) from raw_positions where portfolio = _changes.ticker and date > since)
        from _changes where table_name = '{log}' and revision > {seen} group by ticker, since"""
    rows = config.memo.get((select, revision(connection)), lambda: connection.execute(select).fetchall(), len)
    for portfolio, first, following in rows:
        yield portfolio, Span(day_of(first), day_of(config.calendar.first_open(following)) if following else NEVER)


def benchmark_ticker(config: PipelineConfig, portfolio: str) -> set[str]:
    """The portfolio's benchmark if that is a ticker, or else nothing."""
    benchmark = config.settings.portfolios[portfolio].benchmark
    return {benchmark} if benchmark and benchmark not in config.portfolios else set()

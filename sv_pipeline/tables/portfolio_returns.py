"""`portfolio_returns`, and the input through which the portfolios' tables read their holdings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sv_pipeline.days import EVER, NEVER
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import changed_days
from sv_pipeline.engine.reading import read_returns, read_series
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, DailyTable, EntityError, Finding, Input, Work
from sv_pipeline.errors import unknown
from sv_pipeline.fitting.batch import Batch, Tables, dates, stack
from sv_pipeline.portfolios.book import simple_returns
from sv_pipeline.portfolios.holdings import Holdings
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import DATE, PORTFOLIO, Schema, number

PORTFOLIO_RETURNS = Schema(
    "portfolio_returns",
    "Each portfolio's return from `start` on, with its weights restored at each close. A move across a halt "
    "counts on the day that the holding reopens.",
    (DATE, PORTFOLIO, number("simple_return", "As a fraction.", nullable=False)),
    key=("date", "portfolio"),
)


@dataclass(frozen=True, kw_only=True)
class PortfolioBatch(Batch):
    """One portfolio. Its `returns` are those of its holdings."""

    holdings: Holdings
    value: float | None
    models: dict[str, PortfolioModel]


class PortfolioReturns(DailyTable):
    """Each portfolio's simple return, with its weights restored at each close."""

    schemas = (PORTFOLIO_RETURNS,)
    entity = "portfolio"
    version = 2

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return (HoldingReturns(),)

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return sorted(config.settings.portfolios[portfolio].weights.items())

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """The portfolios that cannot be computed as they are set up, whatever rows they have from before."""
        tickers = config.tickers(connection)
        for name, portfolio in config.settings.portfolios.items():
            try:
                if portfolio.weights:
                    _priced(portfolio.weights, tickers)
            except EntityError as why:
                yield Finding("broken", True, f"Portfolio {name} cannot be computed.", str(why), [name])

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        holdings = batch.holdings
        keys = {"date": dates(holdings.days), "portfolio": pa.repeat(holdings.portfolio, len(holdings.days))}
        return stack(
            [{self.name: pa.table(keys | {"simple_return": simple_returns(holdings.moves, holdings.weights)})}]
        )


@dataclass(frozen=True)
class HoldingReturns(Input):
    """A portfolio's holdings, with their returns from `first_day` on and at least `look_back` earlier ones."""

    look_back: int = 0

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["returns"]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        (name,), first = work.entities, self.first_day(connection, config, work.days.first)
        portfolio = config.settings.portfolios[name]
        if portfolio.refusal:
            raise EntityError(portfolio.refusal)
        tickers = _priced(portfolio.weights, config.tickers(connection))
        returns = read_returns(connection, tickers, np.full(len(tickers), first), work.last, self.look_back)
        days = Span(EVER if self.look_back else first, work.last)
        reopenings = read_series(connection, "_reopenings", "log_return", tickers, days)
        holdings = Holdings(name, np.array([portfolio.weights[ticker] for ticker in tickers]), returns, reopenings)
        common = vars(replace(batch, returns=returns))
        return PortfolioBatch(**common, holdings=holdings, value=portfolio.value, models=config.portfolios[name])

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        for table in ("returns", "_reopenings"):
            changed, portfolios = changed_days(connection, table, seen), config.settings.portfolios.items()
            yield {
                name: min((changed.get(ticker, NEVER) for ticker in one.weights), default=NEVER)
                for name, one in portfolios
            }


def _priced(holdings: Iterable[str], tickers: list[str]) -> list[str]:
    """All but the cash, unless a ticker has that very name."""
    known = set(tickers)
    priced = sorted(name for name in holdings if name in known or name.lower() != "cash")
    for name in priced:
        if name not in known:
            raise EntityError(f"{unknown('ticker', name, tickers)} Each holding needs prices under [prices].")
    if not priced:
        raise EntityError("It holds nothing but cash.")
    return priced

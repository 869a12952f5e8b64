"""`portfolio_returns`: what the positions of each close returned by the next."""

from collections.abc import Iterator, Sequence

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.table import EntityError, Finding, Input
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.portfolios.holdings import profits
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch, PortfolioHoldings
from sv_pipeline.tables.portfolio_reading import constant_mix
from sv_pipeline.tables.portfolio_table import PortfolioTable, rows_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import DATE, PORTFOLIO, Schema, number

PORTFOLIO_RETURNS = Schema(
    "portfolio_returns",
    "Each portfolio's return from `start` on: that of the previous close's positions, had there been no trade. A move "
    "across a halt counts on the day that the holding reopens.",
    (DATE, PORTFOLIO, number("simple_return", "As a fraction.", nullable=False)),
    key=("date", "portfolio"),
)


class PortfolioReturns(PortfolioTable):
    """Each portfolio's simple return on the positions of the previous close."""

    schemas = (PORTFOLIO_RETURNS,)
    version = 2

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return (PortfolioHoldings(),)

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """The portfolios that cannot be computed as they are set up, whatever rows they have from before."""
        tickers = set(config.tickers(connection))
        for name, portfolio in config.settings.portfolios.items():
            try:
                if portfolio.weights:
                    constant_mix(connection, config, name, portfolio, tickers)
            except EntityError as why:
                yield Finding("broken", True, f"Portfolio {name} cannot be computed.", why.reason, [name])

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        return rows_of(
            (self.name, {"date": today, "portfolio": name, "simple_return": gains.sum() / positions.worth})
            for name, _, first in batch.wanted()
            for today, _, positions, gains in profits(batch.holdings[name], batch.market, first, batch.last)
            if positions.worth > 0
        )

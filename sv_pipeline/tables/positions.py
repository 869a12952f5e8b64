"""`positions`: what each portfolio with dated holdings held at each close, and what it was worth."""

from collections.abc import Iterator, Sequence

import numpy as np

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.table import NO_MODEL, Check, Finding, Input
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.portfolios.holdings import DatedHoldings, Holdings
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch, PortfolioHoldings
from sv_pipeline.tables.portfolio_table import Columns, PortfolioTable, rows_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.portfolio_news import PortfolioNews
from sv_pipeline.warehouse.schema import DATE, PORTFOLIO, Schema, day, number, text

POSITIONS = Schema(
    "positions",
    "Each close's positions of the portfolios that have dated holdings. Between two files, values drift with prices.",
    (
        DATE,
        PORTFOLIO,
        text("ticker", "The position; CASH for cash."),
        text("kind", "stock, cash, future, call, put or other."),
        number("quantity", "As the file in force gives it; negative for a short position."),
        text("currency", "The currency that it trades or is held in.", nullable=True),
        number("value", "What it is worth, in the portfolio's currency. Zero for a future; null if it is not known."),
        number("exposure", "The value of the underlying that has the same delta, in the portfolio's currency."),
        text("portfolio_currency", "The currency of `value` and `exposure`.", nullable=True),
        day("file_date", "The date of the holdings file in force."),
        text("problem", "Why its risk is not covered in full; null if it is.", nullable=True),
    ),
    key=("date", "portfolio", "ticker", "currency"),
)


class DailyPositions(PortfolioTable):
    """Each close's positions and their values, from the dated holdings files, the prices and the exchange rates."""

    schemas = (POSITIONS,)
    checks = (Check("all_priced", "unpriced", "The risk of every position of the newest day is covered."),)

    def is_enabled(self, config: PipelineConfig) -> bool:
        return any(one.positions for one in config.settings.portfolios.values())

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        return {NO_MODEL: [name for name, one in config.settings.portfolios.items() if one.positions]}

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return (PortfolioHoldings(),)

    def longest_batch(self, config: PipelineConfig) -> int:
        return 730

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        days = ((name, today) for name, _, first in batch.wanted() for today in batch.days(name, first))
        return rows_of((self.name, _one_day(batch.holdings[name], name, today)) for name, today in days)

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        news = PortfolioNews(
            connection, config.settings, self.entities(connection, config)[NO_MODEL], config.last_partition
        )
        for name, what in news.uncovered.items():
            remedy = "Add their prices or rates, or give them an alias, a proxy or their terms in the instruments file."
            yield Finding("unpriced", True, what, remedy, [name])


def _one_day(holdings: Holdings, portfolio: str, today: int) -> Columns:
    assert isinstance(holdings, DatedHoldings)
    valuation = holdings.valuation(today)
    lines, positions = valuation.statement, valuation.on(today)
    return {
        "date": today,
        "portfolio": portfolio,
        "ticker": lines.ticker,
        "kind": lines.kind,
        "quantity": lines.quantity,
        "currency": lines.currency,
        "value": np.where(valuation.is_valued, positions.values, np.nan),
        "exposure": np.where(valuation.is_valued, positions.exposures, np.nan),
        "portfolio_currency": lines.base,
        "file_date": lines.day,
        "problem": valuation.problems,
    }

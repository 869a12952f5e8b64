"""`portfolio_pnl`: each day's hypothetical and actual profit, for the regulator's backtest in the view `overshoots`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After, changed_days
from sv_pipeline.engine.reading import read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Alert, Changes, Check, Finding, Input, Work
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.portfolios.holdings import profits
from sv_pipeline.portfolios.positions import sum_by_name
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch, PortfolioHoldings
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline.tables.portfolio_table import Part, PortfolioTable, rows_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.portfolio_news import ALPHA, MOST_OVERSHOOTS, PortfolioNews, count_overshoots
from sv_pipeline.warehouse.schema import DATE, PORTFOLIO, Schema, day, number, text

PNL = Schema(
    "portfolio_pnl",
    "Each day's profit and loss, in money. For a portfolio with no `value` it is a fraction.",
    (
        DATE,
        PORTFOLIO,
        day("previous_date", "The close whose positions made the hypothetical profit."),
        number("previous_value", "What the portfolio was worth at that close."),
        number("hypothetical", "What those positions gained by this close, had there been no trade."),
        number("actual", "From the file that `pnl` names; null if it has none for the day."),
        text("currency", "That of the amounts; null unless the settings or the files say.", nullable=True),
    ),
    key=("date", "portfolio"),
)
POSITION_PNL = Schema(
    "position_pnl",
    "Each position's part of the hypothetical profit, with the effect of its currency. It explains an overshoot.",
    (DATE, PORTFOLIO, text("ticker", "The position."), number("pnl", "In the portfolio's currency.")),
    key=("date", "portfolio", "ticker"),
)


class PortfolioPnl(PortfolioTable):
    """Each portfolio's hypothetical profit on the previous close's positions, by position, beside the actual one."""

    schemas = (PNL, POSITION_PNL)
    money = {PNL.name: ["previous_value", "hypothetical"], POSITION_PNL.name: ["pnl"]}  # noqa: RUF012
    checks = (Check("few_overshoots", "overshoots", "The 99% VaR was overshot at most four times in 250 days."),)

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return PortfolioHoldings(), _ActualPnl(), After(PortfolioRisk())

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return super().shaped_by(config, model, portfolio), bool(config.settings.portfolios[portfolio].pnl)

    def longest_batch(self, config: PipelineConfig) -> int:
        return 730

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, PortfolioBatch)
        return rows_of(part for name, _, first in batch.wanted() for part in _profits(batch, name, first))

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """Too many overshoots need attention in a real book. For a constant mix they are a note."""
        news = PortfolioNews(connection, config.settings, [*config.portfolios], config.last_partition)
        remedy = "See `select * from overshoots`, and `position_pnl` for the causes."
        for name, what in sorted(news.reviews.items()):
            yield Finding("overshoots", bool(config.settings.portfolios[name].positions), what, remedy, [name])

    def alerts(self, connection: Connection, config: PipelineConfig, days: Span) -> Iterator[Alert]:
        """A real book's new overshoots, from the fifth in 250 days on."""
        books = [name for name, one in config.settings.portfolios.items() if one.positions]
        news = PortfolioNews(connection, config.settings, books, date_of(days.last))
        for name in news.reviews:
            counted = [one for one in news.overshoots[name] if one.alpha == ALPHA]
            for place, one in enumerate(counted):
                if day_of(one.date) >= days.first and (count := count_overshoots(counted[place:])) > MOST_OVERSHOOTS:
                    detail = f" number {count}. It {news.describe(one, news.causes([one])[name, one.date])}."
                    yield Alert("overshoots", day_of(one.date), f"portfolio {name}", "overshoot", detail=detail)


class _ActualPnl(Input):
    def assets(self, config: PipelineConfig) -> list[str]:
        return ["actual_pnl"] if any(one.pnl for one in config.settings.portfolios.values()) else []

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        rows = read_stored(connection, "actual_pnl", ["pnl"], work.entities, work.days, entity="portfolio")
        return replace(batch, stored=batch.stored | {"actual_pnl": rows})

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield changed_days(connection, "actual_pnl", seen)


def _profits(batch: PortfolioBatch, name: str, first: int) -> Iterator[Part]:
    given = batch.stored_of("actual_pnl", name).to_pylist() if batch.settings[name].pnl else []
    actual = {row["date"]: row["pnl"] for row in given}
    for today, before, positions, gains in profits(batch.holdings[name], batch.market, first, batch.last):
        if before < today:
            keys = {"date": today, "portfolio": name}
            tickers, amounts = sum_by_name(positions.tickers, gains)
            yield POSITION_PNL.name, keys | {"ticker": tickers, "pnl": amounts}
            totals = {
                "previous_value": positions.worth,
                "hypothetical": amounts.sum(),
                "actual": actual.get(today, np.nan),
            }
            yield PNL.name, keys | totals | {"previous_date": before, "currency": positions.currency}

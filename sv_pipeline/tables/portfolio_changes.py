"""`portfolio_changes`: why each portfolio's official one-day VaR moved since the previous close."""

from collections.abc import Iterator, Sequence

import numpy as np

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.table import Input
from sv_pipeline.portfolios.refit import PAUSE
from sv_pipeline.portfolios.risk_change import CAUSES, RiskChange
from sv_pipeline.tables.leading_model import LeadingFits, LeadingModelTable
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline.tables.portfolio_table import Part
from sv_pipeline.warehouse.schema import ALPHA, DATE, PORTFOLIO, Schema, number, text

CHANGES = Schema(
    "portfolio_changes",
    "The change in the leading model's one-day VaR since the previous close, by cause. The five parts add up to it.",
    (
        DATE,
        PORTFOLIO,
        ALPHA,
        text("cause", f"{', '.join(CAUSES[:-1])} or {CAUSES[-1]}; they are applied in that order.", CAUSES),
        number("change", "In the portfolio's currency; a fraction if it has no `value`. A rise in risk is positive."),
    ),
    key=("date", "portfolio", "alpha", "cause"),
)


class PortfolioChanges(LeadingModelTable):
    """Each day's change in a portfolio's official VaR, split into prices, currencies, volatility, refit and trades."""

    schemas = (CHANGES,)
    money = {CHANGES.name: ["change"]}  # noqa: RUF012

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return LeadingFits(), After(PortfolioRisk())

    def parts(self, batch: PortfolioBatch, portfolio: str, days: list[int]) -> Iterator[Part]:
        holdings, alphas = batch.holdings[portfolio], np.array(batch.settings[portfolio].alphas)
        change = RiskChange(holdings, batch.forecaster(portfolio), alphas)
        keys = {"alpha": np.tile(alphas, len(CAUSES)), "cause": np.repeat(np.array(CAUSES, object), len(alphas))}
        for today, place in zip(days, holdings.days.searchsorted(days), strict=True):
            if place and (before := int(holdings.days[place - 1])) >= max(batch.rolling.start, today - PAUSE):
                changes = change.between(before, today)
                if np.isfinite(changes).all():
                    yield self.name, {"date": today, "portfolio": portfolio, **keys, "change": changes.ravel()}

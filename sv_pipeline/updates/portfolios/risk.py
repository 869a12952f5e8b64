"""The assets that hold a portfolio's returns and its risk."""

from sv_pipeline.steps.batch import Tables
from sv_pipeline.steps.portfolios.holdings import Holdings, portfolio_returns
from sv_pipeline.steps.portfolios.refits import PAUSE, Memory
from sv_pipeline.steps.portfolios.risk import PortfolioBatch, portfolio_risk
from sv_pipeline.steps.rules import Rules
from sv_pipeline.updates.daily import Work
from sv_pipeline.updates.portfolios.daily import OfPortfolios, read_holdings
from sv_pipeline.updates.reading import read_stored
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection

OBSERVED = "observed"  # stands for the model of rows that have none
_CONTRIBUTIONS = 800_000  # the most rows that a batch should write
_DAYS = 1500


class PortfolioReturns(OfPortfolios):
    """Each portfolio's simple return, with its weights restored at each close."""

    name = "portfolio_returns"
    tables = ("portfolio_returns",)
    inputs = ("returns",)

    def subjects(self, connection: Connection, scene: Scene) -> dict[str, list[str]]:
        return {OBSERVED: list(scene.portfolios)}

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        assert subject
        return sorted(scene.settings.portfolios[subject].weights.items())

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Holdings:
        return read_holdings(connection, scene, work.subjects[0], work.days)

    def compute(self, batch: Holdings) -> Tables:
        return portfolio_returns(batch)


class PortfolioRisk(OfPortfolios):
    """Each portfolio's VaR and ES from whole days of its holdings' residuals, and each position's part in them."""

    name = "portfolio_risk"
    tables = (
        "portfolio_risk",
        "portfolio_contributions",
        "portfolio_correlations",
        "portfolio_notes",
        "_portfolio_laws",
    )
    after = ("fits", "risk")
    numbers = ("value_at_risk", "expected_shortfall")

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        assert subject
        return super().depends_on(scene, model, subject), scene.settings.portfolios[subject].value

    def reach(self, connection: Connection, scene: Scene, upstream: str, first: int) -> int:
        return _oldest_fit(scene.rules, first) if upstream == "fits" else first

    def longest(self, scene: Scene) -> int:
        rows = max(len(one.weights) * len(one.models) for one in scene.settings.portfolios.values())
        simulates = max(scene.rules.horizons) > 1
        return max(min(_CONTRIBUTIONS // (rows * len(scene.rules.alphas)), _DAYS) // (1 + 9 * simulates), 1)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> PortfolioBatch:
        rules, (portfolio,) = scene.fitted, work.subjects
        days, choices = Span(_oldest_fit(rules, work.days.first), work.last), scene.portfolios[portfolio]
        holdings = read_holdings(connection, scene, portfolio, days, rules.window)
        margins = {choices[model].margins for model in work.since}
        memory = {name: _memory(connection, holdings, name, days) for name in margins}
        since = {model: int(first[0]) for model, first in work.since.items()}
        return PortfolioBatch(rules, holdings, scene.settings.portfolios[portfolio].value, choices, since, memory)

    def compute(self, batch: PortfolioBatch) -> Tables:
        return portfolio_risk(batch)


def _oldest_fit(rules: Rules, day: int) -> int:
    """At the portfolio's refit, a holding that has not yet traded in the period keeps its fit of the one before."""
    return rules.period_start(rules.period_start(day) - PAUSE)


def _memory(connection: Connection, holdings: Holdings, model: str, days: Span) -> Memory:
    stored = read_stored(connection, "_memory", ["memory"], holdings.returns.tickers, days, {model: 0})
    rows = holdings.returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
    return dict(zip(rows.tolist(), stored["memory"].to_pylist(), strict=True))

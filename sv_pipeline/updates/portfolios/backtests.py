"""The asset that backtests the portfolios' forecasts, and the alerts that follow from it."""

from collections.abc import Iterator

import numpy as np

from sv_pipeline.steps.backtests import FORECAST_COLUMNS, look_back
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import date_of
from sv_pipeline.steps.panel import Panel
from sv_pipeline.steps.portfolios.backtests import portfolio_backtests
from sv_pipeline.updates.backtests import alerts_of
from sv_pipeline.updates.daily import Alert, Work
from sv_pipeline.updates.portfolios.daily import OfPortfolios
from sv_pipeline.updates.reading import DAY, numbered, read_stored
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.metadata import literal


class PortfolioBacktests(OfPortfolios):
    """The portfolios' rolling backtests, and every test of VaR and ES on each month's last trading day."""

    name = "portfolio_backtests"
    tables = ("portfolio_backtests", "portfolio_validation")
    after = ("portfolio_returns", "portfolio_risk")

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        return super().depends_on(scene, model, subject), scene.rules.backtest_window

    def reach(self, connection: Connection, scene: Scene, upstream: str, first: int) -> int:
        """From the stored returns where they suffice, as a portfolio may not trade on every day of the calendar."""
        back = look_back(scene.rules)
        found = (_earlier_days(connection, name, first, back) for name in scene.portfolios)
        return min(days[-1] if len(days) == back else scene.rules.start for days in found)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        rules, (portfolio,), first = scene.rules, work.subjects, work.days.first
        days = Span(min([first, *_earlier_days(connection, portfolio, first, look_back(rules))]), work.last)
        forecast = f"select date from portfolio_risk where portfolio = {literal(portfolio)} and {days.sql}"
        found = connection.execute(
            f"""select {DAY} as day, simple_return from portfolio_returns
            where portfolio = {literal(portfolio)} and {days.sql} and date in ({forecast}) order by date"""
        ).fetchnumpy()
        owner, old_enough = np.zeros(len(found["day"]), np.int64), np.array([rules.min_window])
        returns = Panel(work.subjects, owner, np.asarray(found["day"]), found["simple_return"], old_enough, simple=True)
        tables = {"risk": ("portfolio_risk", FORECAST_COLUMNS), "laws": ("_portfolio_laws", ["quantiles"])}
        stored = {
            name: read_stored(connection, table, columns, work.subjects, days, numbered(work.since), "portfolio")
            for name, (table, columns) in tables.items()
        }
        return Batch(rules, returns, work.since, stored=stored)

    def compute(self, batch: Batch) -> Tables:
        return portfolio_backtests(batch)

    def alerts(self, connection: Connection, scene: Scene, days: Span) -> Iterator[Alert]:
        def is_current(portfolio: str, model: str) -> bool:
            return model in scene.portfolios.get(portfolio, ())

        for alert in alerts_of(connection, scene, days, is_current, "portfolio"):
            yield alert._replace(subject=f"portfolio {alert.subject}")


def _earlier_days(connection: Connection, portfolio: str, day: int, count: int) -> list[int]:
    """The newest first."""
    select = f"""
        select {DAY} from portfolio_returns where portfolio = {literal(portfolio)} and date < '{date_of(day)}'
        order by date desc limit {count}"""
    return [found for (found,) in connection.execute(select).fetchall()]

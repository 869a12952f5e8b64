"""What the report reads of the portfolios: the newest figures of all at once, and the rest for one page at a time."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.days import day_of
from sv_pipeline.engine.table import Work
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Cell
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.results import History, Level, Rows, by_model
from sv_pipeline.tables.portfolio_backtests import PortfolioBacktests
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.portfolio_news import Overshoot, PortfolioNews, on_days
from sv_pipeline.warehouse.sql_files import sql_files

_MONTH = dt.timedelta(days=31)


@dataclass(frozen=True)
class NewestFigures:
    """Of every portfolio, each at its last close, so that the overview's cost hardly grows with their number."""

    news: PortfolioNews

    def _by_portfolio(self, select: str) -> dict[str, Rows]:
        rows = defaultdict(list)
        for row in self.news.connection.execute(select).df().itertuples(index=False):
            rows[row.portfolio].append(row)
        return {name: Rows(rows[name]) for name in self.news.names}

    @cached_property
    def risk(self) -> dict[str, Rows]:
        """With the `previous` close's VaR and `previous_value`, and the relative `change` of the VaR's amount."""
        first = min(self.news.dates.values(), default=self.news.date) - _MONTH
        return self._by_portfolio(f"""
            with compared as (
                select *, lag(value_at_risk) over earlier as previous, lag(value) over earlier as previous_value,
                    lag(date) over earlier as previous_date
                from portfolio_risk where date between '{first}' and '{self.news.date}'
                window earlier as (partition by portfolio, model, alpha, horizon order by date)
            )
            select *,
                value_at_risk * coalesce(value / previous_value, 1) / nullif(greatest(previous, 0), 0) - 1 as change
            from {self.news.rows("compared")}""")

    @cached_property
    def backtests(self) -> dict[str, Rows]:
        return self._by_portfolio(f"from {self.news.rows('portfolio_backtests')}")

    @cached_property
    def returns(self) -> dict[str, float]:
        select = f"select portfolio, simple_return from {self.news.rows('portfolio_returns')}"
        return dict(self.news.connection.execute(select).fetchall())


@dataclass(frozen=True)
class PortfolioData:
    connection: Connection
    context: ReportContext  # the portfolio's own
    name: str
    newest: NewestFigures

    @property
    def news(self) -> PortfolioNews:
        return self.newest.news

    @property
    def model(self) -> str:
        """The one that leads."""
        return self.context.model

    @property
    def official_model(self) -> str:
        return self.context.config.settings.leading_model_of(self.name)

    @property
    def is_dated(self) -> bool:
        return bool(self.context.config.settings.portfolios[self.name].positions)

    @property
    def date(self) -> dt.date | None:
        """Of its newest forecast by the report's day."""
        return self.news.dates.get(self.name)

    @property
    def risk(self) -> Rows:
        return self.newest.risk[self.name]

    @property
    def leading(self) -> Any:
        """The row of `risk` for the leading model and level."""
        return self.risk.one(self.model, self.context.level)

    @property
    def backtests(self) -> Rows:
        return self.newest.backtests[self.name]

    def loss(self, fraction: Any, signed: bool = False) -> Cell:
        """A fraction of the day's value, in the portfolio's currency if it has a value."""
        return say.loss(fraction, self.leading, signed)

    def amount(self, amount: Any, signed: bool = False) -> Cell:
        """A stored amount, which is a fraction if the portfolio has no value."""
        if self.is_dated or say.known(self.leading.value):
            return say.money(amount, self.leading.currency, signed)
        return say.percent(amount, signed=signed)

    def status(self, risk: Any) -> Cell:
        is_stored = isinstance(risk.status, str)
        return say.state(self.news.status(self.name, risk.model, risk.status) if is_stored else None)

    @property
    def overshoots(self) -> list[Overshoot]:
        return self.news.counted_overshoots(self.name)

    def day_rows(self, table: str, rest: str = "", date: dt.date | None = None) -> pd.DataFrame:
        """Its rows of a table on `date`, by default its newest. `rest` ends the query."""
        rows = on_days(table, [(self.name, date or self.date or self.context.date)])
        return self.connection.execute(f"from {rows} {rest}").df()

    @cached_property
    def validation(self) -> Rows:
        """Computed for its own day."""
        work = Work.on(day_of(self.date or self.context.date), [self.name], self.context.listed)
        tables = PortfolioBacktests(np.array([work.last])).rows(self.connection, self.context.config, work)
        return Rows(tables["portfolio_validation"].to_pandas() if "portfolio_validation" in tables else [])

    @cached_property
    def _contributions(self) -> pd.DataFrame:
        return self.day_rows("portfolio_contributions", "order by abs(value_at_risk) desc, ticker").set_index("ticker")

    def contributions(self, model: str, alpha: float) -> pd.DataFrame:
        """By position or exchange rate, the largest part of the VaR first."""
        parts = self._contributions
        return parts[(parts["model"] == model) & (parts["alpha"] == alpha)]

    @cached_property
    def _correlations(self) -> pd.DataFrame:
        return self.day_rows("portfolio_correlations")

    def correlations(self, model: str) -> pd.DataFrame:
        """Of the largest positions, the largest first."""
        pairs = self._correlations[self._correlations["model"] == model]
        names = sorted({*pairs["ticker"], *pairs["other"]}, key=pairs["other"].tolist().count)
        return pairs.pivot(index="other", columns="ticker", values="correlation").reindex(index=names, columns=names)

    @cached_property
    def positions(self) -> pd.DataFrame:
        """A dated book's lines, the largest exposure first."""
        return self.day_rows("positions", "order by abs(exposure) desc nulls first, ticker, currency")

    @cached_property
    def stress(self) -> pd.DataFrame:
        """Each position's profit in each scenario that the settings name."""
        rows = self.day_rows("stress_results", "order by scenario, ticker")
        return rows[rows["scenario"].isin(self.context.config.settings.all_scenarios)]

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The leading model's contributions by group, the largest first."""
        rows = self.day_rows("group_contributions", "order by attribute, abs(value_at_risk) desc, label")
        attributes = self.context.config.settings.portfolios[self.name].groupings
        return rows[(rows["model"] == self.model) & rows["attribute"].isin(attributes)]

    @cached_property
    def notes(self) -> pd.DataFrame:
        notes = self.day_rows("portfolio_notes", "order by rule = 'filled', ticker, rule")
        return notes[notes["model"] == self.model]

    @cached_property
    def histories(self) -> dict[Level, History]:
        context = self.context
        look_back = context.config.rolling.backtest_window + max(context.horizons)
        since = min(context.since, context.date - dt.timedelta(days=2 * look_back))
        outcomes = sql_files()["portfolio_outcomes"]
        relations = {table: context.rows(table, since, portfolio=[self.name]) for table in outcomes.refs}
        rows = self.connection.execute(outcomes.select(**relations)).df()
        rows["date"], found = rows["outcome_date"], {}
        for level in context.levels:
            own = rows[(rows["alpha"] == level.alpha) & (rows["horizon"] == level.horizon)]
            limits = (by_model(own, column, context.models) for column in ("value_at_risk", "expected_shortfall"))
            found[level] = History(level, own.groupby("date")["outcome"].first(), *limits)
        return found

"""What the report reads of a portfolio."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.days import day_of
from sv_pipeline.engine.table import Work
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.results import History, Level, Rows, by_model
from sv_pipeline.tables.backtests import look_back
from sv_pipeline.tables.portfolio_backtests import PortfolioBacktests
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.sql_files import sql_files

_MONTH = dt.timedelta(days=31)


@dataclass(frozen=True)
class PortfolioData:
    connection: Connection
    context: ReportContext
    name: str

    @property
    def models(self) -> list[str]:
        return list(self.context.config.portfolios[self.name])

    @property
    def model(self) -> str:
        """The one that leads."""
        return self.context.model if self.context.model in self.models else self.models[0]

    @property
    def weights(self) -> dict[str, float]:
        return self.context.config.settings.portfolios[self.name].weights

    @cached_property
    def date(self) -> dt.date | None:
        """Of its newest forecast by the report's day."""
        return self.connection.execute(f"select max(date) from {self._rows('risk', dt.date.min)}").fetchall()[0][0]

    def _rows(self, table: str, since: dt.date | None = None, **values: Any) -> str:
        """Of its newest day, unless `since` is given."""
        models = {"model": self.models} if "model" in schemas()[f"portfolio_{table}"].names else {}
        first = since or self.date or self.context.date
        return self.context.rows(f"portfolio_{table}", first, portfolio=[self.name], **models | values)

    def _frame(self, select: str) -> pd.DataFrame:
        return self.connection.execute(select).df()

    @cached_property
    def risk(self) -> Rows:
        """With the relative `change` of each VaR since the day before."""
        return Rows(
            self._frame(f"""
                select *, value_at_risk / nullif(greatest(lag(value_at_risk) over earlier, 0), 0) - 1 as change
                from {self._rows("risk", (self.date or self.context.date) - _MONTH)}
                window earlier as (partition by model, alpha, horizon order by date)
                qualify date = max(date) over ()""")
        )

    @property
    def leading(self) -> Any:
        """The row of `risk` for the leading model and level."""
        return self.risk.one(self.model, self.context.level)

    @cached_property
    def backtests(self) -> Rows:
        return Rows(self._frame(f"from {self._rows('backtests')}"))

    @cached_property
    def validation(self) -> Rows:
        """Computed for its own day."""
        work = Work.on(day_of(self.date or self.context.date), [self.name], self.models)
        tables = PortfolioBacktests(np.array([work.last])).rows(self.connection, self.context.config, work)
        return Rows(tables["portfolio_validation"].to_pandas() if "portfolio_validation" in tables else pd.DataFrame())

    def contributions(self, model: str, alpha: float) -> pd.DataFrame:
        """By ticker, the largest part of the VaR first."""
        rows = self._rows("contributions", model=[model], alpha=[alpha])
        return self._frame(f"from {rows} order by abs(value_at_risk) desc, ticker").set_index("ticker")

    def correlations(self, model: str) -> pd.DataFrame:
        """Of the largest positions, the largest first."""
        pairs = self._frame(f"from {self._rows('correlations', model=[model])}")
        names = sorted({*pairs["ticker"], *pairs["other"]}, key=lambda name: (-abs(self.weights.get(name, 0)), name))
        return pairs.pivot(index="other", columns="ticker", values="correlation").reindex(index=names, columns=names)

    @cached_property
    def notes(self) -> pd.DataFrame:
        return self._frame(f"from {self._rows('notes', model=[self.model])} order by rule = 'filled', ticker, rule")

    @cached_property
    def histories(self) -> dict[Level, History]:
        context = self.context
        since = min(context.since, context.date - dt.timedelta(days=2 * look_back(context.config.rolling)))
        relations = {f"portfolio_{table}": self._rows(table, since) for table in ("risk", "returns")}
        rows = self._frame(sql_files()["portfolio_outcomes"].select(**relations))
        rows["date"], found = rows["outcome_date"], {}
        for level in context.levels:
            own = rows[(rows["alpha"] == level.alpha) & (rows["horizon"] == level.horizon)]
            limits = (by_model(own, column, self.models) for column in ("value_at_risk", "expected_shortfall"))
            found[level] = History(level, own.groupby("date")["outcome"].first(), *limits)
        return found

"""What the overview reads: every ticker at the leading model and level, and every model across the tickers."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sv_pipeline.reports.edition import Edition
from sv_pipeline.steps.days import date_of
from sv_pipeline.updates.ledger import Ledger
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.table import daily_assets
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql_files import sql_files

RECENT = dt.timedelta(days=31)  # a ticker without a price for longer has no forecast worth showing


@dataclass(frozen=True)
class Universe:
    connection: Connection
    edition: Edition

    def _frame(self, select: str) -> pd.DataFrame:
        return self.connection.execute(select).df()

    def _leading(self, table: str, since: dt.date, every_model: bool = False) -> str:
        edition = self.edition
        models = edition.models if every_model else [edition.model]
        return edition.rows(table, since, model=models, alpha=[edition.alpha], horizon=[edition.horizon])

    def _outcomes(self, since: dt.date, every_model: bool = False) -> str:
        risk, returns = self._leading("risk", since, every_model), self.edition.rows("returns", since)
        return f"({sql_files()['outcomes'].select(risk=risk, returns=returns)})"

    @cached_property
    def names(self) -> list[str]:
        """Those that had a return by the report's day."""
        begun = self.connection.execute(f"select ticker from tickers where first_date <= '{self.edition.date}'")
        return sorted({ticker for (ticker,) in begun.fetchall()} & set(self.edition.scene.tickers(self.connection)))

    @cached_property
    def stale(self) -> list[str]:
        """Those whose results of the day are missing, or do not follow from the present data and settings."""
        scene, day = self.edition.scene, self.edition.day
        ledgers = (Ledger(self.connection, scene, daily_assets(scene.settings)[name]) for name in ("risk", "backtests"))
        lacking = {ticker for ledger in ledgers for _, ticker, _ in ledger.gaps(Span(day, day))}
        return [name for name in self.names if name in lacking]

    @cached_property
    def latest(self) -> pd.DataFrame:
        """By ticker, its newest forecast and backtest beside the ones before, the riskiest first."""
        edition, since = self.edition, self.edition.date - RECENT
        return self._frame(f"""
            with forecasts as (
                select *, lag(value_at_risk) over history as previous
                from {self._leading("risk", since)}
                window history as (partition by ticker order by date)
                qualify lead(date) over history is null
            ), tested as (
                select ticker, date, n::double as n, hits::double as hits, zone, uc_p,
                    lag(zone) over (partition by ticker order by date) as previous_zone
                from {self._leading("backtests", since)}
            )
            select *, if(previous > 0, value_at_risk / previous - 1, null) as change
            from forecasts
            left join tested using (ticker, date)
            left join {edition.rows("returns", since)} using (ticker, date)
            left join {edition.rows("volatility", since, model=[edition.model])} using (ticker, date, model)
            order by value_at_risk desc nulls last, ticker""").set_index("ticker")

    @cached_property
    def current(self) -> pd.DataFrame:
        """Those with a price on the report's day."""
        return self.latest[self.latest["date"] == pd.Timestamp(self.edition.date)]

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """By ticker, the forecast whose outcome came on the report's day, the worst first."""
        since = self.edition.date - RECENT - dt.timedelta(days=2 * self.edition.horizon)
        return self._frame(f"""
            select * from {self._outcomes(since)} where outcome_date = '{self.edition.date}'
            order by outcome / abs(value_at_risk), ticker""").set_index("ticker")

    @property
    def breaches(self) -> pd.DataFrame:
        return self.outcomes[self.outcomes["hit"]]

    @cached_property
    def _window_start(self) -> dt.date:
        rules = self.edition.scene.rules
        sessions = rules.sessions[rules.sessions <= self.edition.day][-rules.backtest_window - self.edition.horizon :]
        return date_of(sessions[0]) if len(sessions) else self.edition.date

    @cached_property
    def daily(self) -> pd.DataFrame:
        """For each model and day of the backtest's window: outcomes, hits and the mean tick loss over the tickers."""
        return self._frame(f"""
            select outcome_date as date, model, count(*) as n, count_if(hit)::double as hits,
                round(avg((alpha - hit::integer) * (outcome + value_at_risk)), 14) as tick_loss
            from {self._outcomes(self._window_start, every_model=True)} group by all order by all""")

    def history(self, tickers: list[str]) -> pd.DataFrame:
        """The VaR of a few tickers through the backtest's window, a column for each."""
        rows = self._frame(f"select date, ticker, value_at_risk from {self._leading('risk', self._window_start)}")
        return rows.pivot(index="date", columns="ticker", values="value_at_risk").reindex(columns=tickers)

    @cached_property
    def spread(self) -> pd.DataFrame:
        """By day, percentiles of the tickers' VaR. A day on which few of them traded is left out."""
        days = self._frame(f"""
            select date, count(*) as n, quantile_cont(value_at_risk, [0.1, 0.5, 0.9]) as percentiles
            from {self._leading("risk", self._window_start)} where value_at_risk is not null
            group by date qualify n >= median(n) over () / 2 order by date""")
        percentiles = np.reshape(days["percentiles"].tolist(), (-1, 3))
        return pd.DataFrame(percentiles, pd.DatetimeIndex(days["date"]), ["low", "median", "high"])

    @cached_property
    def _backtests(self) -> str:
        return self.edition.rows("backtests", self.edition.date, horizon=[self.edition.horizon])

    @cached_property
    def scoreboard(self) -> pd.DataFrame:
        """The mart, as it stood on the report's day."""
        return self._frame(sql_files()["model_scoreboard"].select(backtests=self._backtests))

    @cached_property
    def lengths(self) -> pd.Series:
        """How many of the day's backtests have each number of forecasts."""
        counts = self._frame(f"select n, count(*) as tests from {self._backtests} where n > 0 group by n order by n")
        return counts.set_index("n")["tests"]

    @cached_property
    def validation(self) -> pd.DataFrame:
        """By test, how many tickers it tested and rejected at the last month's end."""
        edition = self.edition
        rows = edition.rows("validation", edition.date - 2 * RECENT, model=[edition.model], horizon=[edition.horizon])
        return self._frame(f"""
            select test, date, count(p_value) as tested, count_if(p_value <= 0.05)::double as rejected
            from {rows} where alpha is null or alpha = '{edition.alpha}'::double
            group by test, date qualify date = max(date) over ()""").set_index("test")

    @cached_property
    def troubles(self) -> pd.DataFrame:
        """The day's forecasts that failed or come from a fallback, with the fit's message."""
        edition = self.edition
        risk = edition.rows("risk", edition.date, alpha=[edition.alpha], horizon=[edition.horizon])
        fits = edition.rows("fits", date_of(edition.scene.rules.period_start(edition.day)))
        return self._frame(f"""
            select ticker, model, risk.status, fit_date, used_model, if(fits.status = risk.status, message, null) as message
            from {risk} as risk
            left join (select * rename (date as fit_date) from {fits}) as fits using (ticker, model, fit_date)
            where risk.status in ('failed', 'fallback') order by risk.status, ticker, model""")

    @cached_property
    def unforecast(self) -> pd.DataFrame:
        """By ticker without a forecast on the report's day: how many returns it had, and the date of the last."""
        absent = [name for name in self.names if name not in self.current.index]
        returns = self.edition.rows("returns", ticker=absent)
        select = f"select ticker, count(*) as n, max(date) as date from {returns} group by 1 order by 3 desc, 1"
        return self._frame(select).set_index("ticker")

"""What the overview reads: every ticker at the leading model and level, and every model across the tickers."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine.reading import read_returns
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.tickers.forecasts import newest_risk, read_records
from sv_pipeline.risk.backtests import tick_loss
from sv_pipeline.risk.validation.exact import coverage
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import among
from sv_pipeline.warehouse.sql_files import sql_files

RECENT = dt.timedelta(days=31)  # a ticker without a price for longer has no forecast worth showing


class DailyTotals(NamedTuple):
    """Over the tickers, on each day of the backtest's window: a column for each model."""

    outcomes: pd.DataFrame
    hits: pd.DataFrame
    tick_loss: pd.DataFrame  # the mean


@dataclass(frozen=True)
class Universe:
    connection: Connection
    context: ReportContext

    def _frame(self, select: str) -> pd.DataFrame:
        return self.connection.execute(select).df()

    @property
    def _level(self) -> dict[str, list[Any]]:
        return {"alpha": [self.context.level.alpha], "horizon": [self.context.level.horizon]}

    def _leading(self, table: str, since: dt.date) -> str:
        return self.context.rows(table, since, model=[self.context.model], **self._level)

    @cached_property
    def names(self) -> list[str]:
        """Those that had a return by the report's day."""
        begun = self.connection.execute(f"select ticker from tickers where first_date <= '{self.context.date}'")
        return sorted({ticker for (ticker,) in begun.fetchall()} & set(self.context.config.tickers(self.connection)))

    @cached_property
    def latest(self) -> pd.DataFrame:
        """By ticker, its newest forecast and backtest beside the ones before, the riskiest first."""
        context, since = self.context, self.context.date - RECENT
        return self._frame(f"""
            with tested as (
                select ticker, date, n::double as n, hits::double as hits, zone,
                    lag(zone) over (partition by ticker order by date) as previous_zone
                from {self._leading("backtests", since)}
            )
            select * from {newest_risk(context, since, model=[context.model], **self._level)}
            left join tested using (ticker, date)
            left join {context.rows("returns", since)} using (ticker, date)
            left join {context.rows("volatility", since, model=[context.model])} using (ticker, date, model)
            order by value_at_risk desc nulls last, ticker""").set_index("ticker")

    @cached_property
    def current(self) -> pd.DataFrame:
        """Those with a price on the report's day."""
        return self.latest[self.latest["date"] == pd.Timestamp(self.context.date)]

    @cached_property
    def holdings(self) -> list[str]:
        """The tickers that portfolios hold, by their largest weight in any, since amounts may differ in currency."""
        held = among("portfolio", self.context.config.portfolios)
        select = f"""
            select ticker from portfolio_contributions where date = '{self.context.date}' and {held}
            group by ticker order by max(abs(weight)) desc, ticker"""
        names = set(self.names)
        return [ticker for (ticker,) in self.connection.execute(select).fetchall() if ticker in names]

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """By ticker, the forecast whose outcome came on the report's day, the worst first."""
        since = self.context.date - RECENT - dt.timedelta(days=2 * self.context.level.horizon)
        risk, returns = self._leading("risk", since), self.context.rows("returns", since)
        return self._frame(f"""
            select * from ({sql_files()["outcomes"].select(risk=risk, returns=returns)})
            where outcome_date = '{self.context.date}'
            order by outcome / abs(value_at_risk), ticker""").set_index("ticker")

    @property
    def breaches(self) -> pd.DataFrame:
        return self.outcomes[self.outcomes["hit"]]

    @cached_property
    def _window_start(self) -> dt.date:
        rolling = self.context.config.rolling
        sessions = rolling.sessions[rolling.sessions <= self.context.day][
            -rolling.backtest_window - self.context.level.horizon :
        ]
        return date_of(sessions[0]) if len(sessions) else self.context.date

    @cached_property
    def daily(self) -> DailyTotals:
        context, first = self.context, day_of(self._window_start)
        returns = read_returns(self.connection, self.names, np.full(len(self.names), first), context.day)
        records, (alpha, horizon) = read_records(self.connection, context, returns, context.level), context.level
        days = np.unique(returns.days[max((record.rows for record in records), key=len) + horizon])
        totals = np.zeros((3, len(days), len(records)))
        for place, record in enumerate(records):
            outcomes, (var,) = record.outcomes, record.value_at_risk
            day_of_each = np.searchsorted(days, returns.days[record.rows + horizon])
            for total, terms in zip(
                totals, (~np.isnan(var), outcomes < -var, tick_loss(outcomes, var, alpha)), strict=True
            ):
                total[:, place] = np.bincount(day_of_each, np.nan_to_num(terms), len(days))
        n, hits, loss = (pd.DataFrame(total, days.astype("M8[D]"), context.models) for total in totals)
        return DailyTotals(n, hits, loss / n)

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
        return self.context.rows("backtests", self.context.date, horizon=[self.context.level.horizon])

    @cached_property
    def scoreboard(self) -> pd.DataFrame:
        """The mart, as it stood on the report's day."""
        return self._frame(sql_files()["model_scoreboard"].select(backtests=self._backtests))

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By model, alpha and test: how many tickers it `tested` and `rejected`, and on which `date`.

        All p-values are exact or simulated. Coverage is tested on the report's day, the rest at the last month's end.
        """
        context = self.context
        rows = context.rows("validation", context.date - 2 * RECENT, horizon=[context.level.horizon])
        monthly = self._frame(f"""
            select model, coalesce(alpha, '{context.level.alpha}'::double) as alpha, test, date,
                count(p_value) as tested, count_if(p_value <= 0.05)::double as rejected
            from {rows} where test != 'coverage' group by model, alpha, test, date qualify date = max(date) over ()""")
        counts = self._frame(f"""
            select model, alpha, 'coverage' as test, date, n, hits, count(*) as tested
            from {self._backtests} where n > 0 group by all""")
        p_values = np.ones(len(counts))
        for (n, alpha), own in counts.groupby(["n", "alpha"]):  # the test needs only the number of hits
            p_values[own.index] = coverage(np.arange(n) < own["hits"].to_numpy()[:, None], alpha).p_value
        counts["rejected"] = counts["tested"] * (p_values <= 0.05)
        today = counts.groupby(["model", "alpha", "test", "date"], as_index=False)[["tested", "rejected"]].sum()
        return pd.concat([today, monthly]).query("tested > 0")

    @cached_property
    def rejected_shares(self) -> dict[tuple[str, float, str], float]:
        return {(row.model, row.alpha, row.test): row.rejected / row.tested for row in self.tests.itertuples()}

    @cached_property
    def failed_fits(self) -> pd.DataFrame:
        """The day's forecasts that failed or come from a fallback, with the fit's message."""
        context = self.context
        risk = context.rows("risk", context.date, **self._level)
        fits = context.rows("fits", date_of(context.config.rolling.period_start(context.day)))
        return self._frame(f"""
            select ticker, model, risk.status, fit_date, if(fits.status = risk.status, message, null) as message
            from {risk} as risk
            left join (select * rename (date as fit_date) from {fits}) as fits using (ticker, model, fit_date)
            where risk.status in ('failed', 'fallback') order by risk.status, ticker, model""")

    @cached_property
    def unforecast(self) -> pd.DataFrame:
        """By ticker without a forecast on the report's day: how many returns it had, and the date of the last."""
        absent = [name for name in self.names if name not in self.current.index]
        returns = self.context.rows("returns", ticker=absent)
        select = f"select ticker, count(*) as n, max(date) as date from {returns} group by 1 order by 3 desc, 1"
        return self._frame(select).set_index("ticker")

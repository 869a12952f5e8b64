"""The asset that backtests the stored forecasts, and the alerts that follow from it."""

from collections.abc import Iterator

import numpy as np

from sv_pipeline.steps import backtests
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import day_of
from sv_pipeline.updates.daily import Alert, Daily, Work
from sv_pipeline.updates.reading import numbered, read_returns, read_stored
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.tickers import ROWS, sessions_in
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql_files import sql_files

FORECASTS = 6_500_000  # the most that a batch should read
_PAUSE = 31  # calendar days; a zone that was red before a longer pause in trading counts as newly red


class Backtests(Daily):
    """Coverage, independence, the Basel zone and the losses of the last `backtest_window` forecasts."""

    name = "backtests"
    tables = ("backtests",)
    after = ("risk",)

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        rules = scene.rules
        return rules.fingerprint(model), rules.horizons, rules.backtest_window, rules.start

    def reach(self, connection: Connection, scene: Scene, upstream: str, first: int) -> int:
        if not (tickers := scene.tickers(connection)):
            return first
        back, firsts = backtests.look_back(scene.rules), np.full(len(tickers), first)
        returns = read_returns(connection, tickers, firsts, first - 1, back)
        trading = returns.later(np.arange(len(returns))) < back
        return int(returns.days[trading & _trades_later(connection, tickers, first)[returns.owner]].min(initial=first))

    def share(self, scene: Scene, days: Span, models: int) -> float:
        rules = scene.rules
        each, new = models * len(rules.alphas) * len(rules.horizons), sessions_in(rules, days)
        old = min(backtests.look_back(rules), sessions_in(rules, Span(rules.start, days.first)))
        return max(each * new / ROWS, each * (new + old) / FORECASTS)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        rules, back = scene.rules, backtests.look_back(scene.rules)
        first = work.earliest
        returns = read_returns(connection, work.subjects, first, work.last, np.where(first > rules.start, back, 0))
        returns = returns.around(first, back)
        days = Span(max(int(returns.days.min(initial=work.last)), rules.start), work.last)
        models = numbered(rules, work.since)
        risk = read_stored(connection, "risk", backtests.FORECAST_COLUMNS, work.subjects, days, models)
        return Batch(rules, returns, work.since, stored={"risk": risk})

    def compute(self, batch: Batch) -> Tables:
        return backtests.backtests(batch)

    def alerts(self, connection: Connection, scene: Scene, days: Span) -> Iterator[Alert]:
        recent = Span(days.first - _PAUSE - 2 * max(scene.rules.horizons), days.last).sql
        hits = sql_files()["outcomes"].select(
            **{table: f"(select * from {table} where {recent})" for table in ("risk", "returns")}
        )
        breaches = f"select outcome_date as date, ticker, model, alpha, horizon from ({hits}) where hit"
        yield from alerts_of(connection, "breach", breaches, days, scene.listed)
        yield from alerts_of(connection, "red_zone", turned_red("backtests", "ticker", days), days, scene.listed)


def turned_red(table: str, subject: str, days: Span) -> str:
    return f"""
        select date, {subject}, model, alpha, horizon from {table} where {Span(days.first - _PAUSE, days.last).sql}
        qualify zone = 'red'
            and lag(zone) over (partition by {subject}, model, alpha, horizon order by date) is distinct from 'red'"""


def alerts_of(connection: Connection, kind: str, select: str, days: Span, models: list[str]) -> Iterator[Alert]:
    """From a select of date, subject, model, alpha and horizon."""
    rows = connection.execute(f"select * from ({select}) where {days.sql} order by all").fetchall()
    for date, subject, model, alpha, horizon in rows:
        if model in models:
            over = f" over {horizon} days" if horizon > 1 else ""
            yield Alert(kind, day_of(date), subject, f"{model} at {100 * alpha:g}%{over}")


def _trades_later(connection: Connection, tickers: list[str], day: int) -> np.ndarray:
    last = dict(connection.execute("select ticker, last_date from tickers").fetchall())
    return np.array([day_of(last[ticker]) >= day for ticker in tickers])

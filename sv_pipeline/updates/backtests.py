"""The asset that backtests the stored forecasts, and the alerts that follow from it."""

from collections.abc import Callable, Iterator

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
        models = numbered(work.since)
        risk = read_stored(connection, "risk", backtests.FORECAST_COLUMNS, work.subjects, days, models)
        return Batch(rules, returns, work.since, stored={"risk": risk})

    def compute(self, batch: Batch) -> Tables:
        return backtests.backtests(batch)

    def alerts(self, connection: Connection, scene: Scene, days: Span) -> Iterator[Alert]:
        listed = scene.listed
        return alerts_of(connection, scene, days, lambda ticker, model: model in listed)


def alerts_of(
    connection: Connection, scene: Scene, days: Span, is_current: Callable[[str, str], bool], subject: str = "ticker"
) -> Iterator[Alert]:
    """The breaches, and the zones that turned red, of each ticker or portfolio and model that `is_current`."""
    prefix = "" if subject == "ticker" else f"{subject}_"
    recent, outcomes = (
        Span(days.first - _PAUSE - 2 * max(scene.rules.horizons), days.last),
        sql_files()[f"{prefix}outcomes"],
    )
    hits = outcomes.select(**{table: f"(select * from {table} where {recent.sql})" for table in outcomes.refs})
    keys = f"{subject}, model, alpha, horizon"
    selects = {
        "breach": f"select outcome_date as date, {keys} from ({hits}) where hit",
        "red_zone": f"""
            select date, {keys} from {prefix}backtests where {Span(days.first - _PAUSE, days.last).sql}
            qualify zone = 'red' and lag(zone) over (partition by {keys} order by date) is distinct from 'red'
        """,
    }
    for kind, select in selects.items():
        rows = connection.execute(f"select * from ({select}) where {days.sql} order by all").fetchall()
        for date, name, model, alpha, horizon in rows:
            if is_current(name, model):
                over = f" over {horizon} days" if horizon > 1 else ""
                yield Alert(kind, day_of(date), name, f"{model} at {100 * alpha:g}%{over}")


def _trades_later(connection: Connection, tickers: list[str], day: int) -> np.ndarray:
    last = dict(connection.execute("select ticker, last_date from tickers").fetchall())
    return np.array([day_of(last[ticker]) >= day for ticker in tickers])

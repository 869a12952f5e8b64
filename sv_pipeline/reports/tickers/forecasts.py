"""Tickers' stored forecasts: the newest ones, and the earlier ones beside their outcomes."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sv_pipeline.engine.reading import read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.fitting.batch import Batch
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.results import Level
from sv_pipeline.tables.backtests import FORECAST_COLUMNS, TrackRecord, track_records
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import literal
from sv_pipeline.warehouse.writes import registered


def newest_risk(context: ReportContext, since: dt.date, **values: Collection[str | float]) -> str:
    """A relation of each ticker's last rows of `risk`, with the `previous` VaR and the relative `change` from it.

    An ensemble has no interval of its own, and is given the span of its members'.
    """
    newest = f"""
        select *, lag(value_at_risk) over (partition by ticker, model, alpha, horizon order by date) as previous,
            if(previous > 0, value_at_risk / previous - 1, null) as change
        from {context.rows("risk", since, **values)}
        qualify date = max(date) over (partition by ticker)"""
    spans = [
        f"""select date, ticker, {literal(name)} as model, alpha, horizon,
            min(value_at_risk_low) as low, max(value_at_risk_high) as high
        from {context.rows("risk", since, **values | {"model": ensemble.members})} group by all"""
        for name, ensemble in context.config.rolling.ensembles.items()
    ]
    if not spans:
        return f"({newest})"
    return f"""(
        select newest.* replace (
            coalesce(value_at_risk_low, low) as value_at_risk_low,
            coalesce(value_at_risk_high, high) as value_at_risk_high
        )
        from ({newest}) as newest
        left join ({" union all ".join(spans)}) using (date, ticker, model, alpha, horizon))"""


def interval_note(context: ReportContext, models: Sequence[str]) -> str:
    ensembles = context.config.rolling.ensembles.keys() & models
    return "An ensemble has no interval of its own: the one shown spans its members'. " * bool(ensembles)


def read_records(
    connection: Connection, context: ReportContext, returns: Panel, only: Level | None = None
) -> list[TrackRecord]:
    """Each listed model's forecasts on the days of `returns`, as the backtests line them up with their outcomes."""
    rolling = context.config.rolling
    if only:
        rolling = replace(rolling, alphas=(only.alpha,), horizons=(only.horizon,))
    days = Span(max(int(returns.days.min(initial=context.day)), rolling.start), context.day)
    levels = connection.sql(f"from {context.rows('risk', alpha=rolling.alphas, horizon=rolling.horizons)}")
    with registered(connection, levels=levels):
        risk = read_stored(connection, "levels", FORECAST_COLUMNS, returns.names, days, context.models)
    since = dict.fromkeys(context.models, np.full(len(returns.names), days.first))
    return list(track_records(Batch(rolling, returns, since, stored={"risk": risk}), "risk"))

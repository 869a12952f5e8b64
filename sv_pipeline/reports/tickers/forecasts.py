"""Tickers' stored forecasts: the newest ones, and the earlier ones beside their outcomes."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sv_pipeline.reports.edition import Edition
from sv_pipeline.reports.results import Level
from sv_pipeline.steps.backtests import FORECAST_COLUMNS, Record, records
from sv_pipeline.steps.batch import Batch
from sv_pipeline.steps.panel import Panel
from sv_pipeline.updates.reading import numbered, read_stored
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.metadata import literal
from sv_pipeline.warehouse.writes import registered


def newest_risk(edition: Edition, since: dt.date, **values: Collection[str | float]) -> str:
    """A relation of each ticker's last rows of `risk`, with the `previous` VaR and the relative `change` from it.

    An ensemble has no interval of its own, and is given the span of its members'.
    """
    newest = f"""
        select *, lag(value_at_risk) over (partition by ticker, model, alpha, horizon order by date) as previous,
            if(previous > 0, value_at_risk / previous - 1, null) as change
        from {edition.rows("risk", since, **values)}
        qualify date = max(date) over (partition by ticker)"""
    spans = [
        f"""select date, ticker, {literal(name)} as model, alpha, horizon,
            min(value_at_risk_low) as low, max(value_at_risk_high) as high
        from {edition.rows("risk", since, **values | {"model": ensemble.members})} group by all"""
        for name, ensemble in edition.scene.rules.ensembles.items()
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


def interval_note(edition: Edition, models: Sequence[str]) -> str:
    ensembles = edition.scene.rules.ensembles.keys() & models
    return "An ensemble has no interval of its own: the one shown spans its members'. " * bool(ensembles)


def read_records(connection: Connection, edition: Edition, returns: Panel, only: Level | None = None) -> list[Record]:
    """Each listed model's forecasts on the days of `returns`, as the backtests line them up with their outcomes."""
    rules = edition.scene.rules
    if only:
        rules = replace(rules, alphas=(only.alpha,), horizons=(only.horizon,))
    days = Span(max(int(returns.days.min(initial=edition.day)), rules.start), edition.day)
    levels = connection.sql(f"from {edition.rows('risk', alpha=rules.alphas, horizon=rules.horizons)}")
    with registered(connection, levels=levels):
        models = numbered(edition.models)
        risk = read_stored(connection, "levels", FORECAST_COLUMNS, returns.tickers, days, models)
    since = dict.fromkeys(models, np.full(len(returns.tickers), days.first))
    return list(records(Batch(rules, returns, since, stored={"risk": risk})))

"""Reads a covariate from the warehouse, for each row of a batch's returns."""

import numpy as np

from sv_pipeline.days import date_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.reading import read_series, read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.fitting.bars import aligned_bars
from sv_pipeline.fitting.covariates import SESSIONS_AHEAD, aligned_dates, aligned_to_panel
from sv_pipeline.fitting.earnings import MOST_DAYS_AHEAD, Reports, aligned_earnings
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.models.covariates import Bars, Covariate, Dates, Earnings, Range
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.warehouse import Connection

_DAYS_BEFORE = 31  # in which a report may lie whose reaction is still to come, even across a long holiday


def read_covariate(
    connection: Connection, config: PipelineConfig, covariate: Covariate, returns: Panel, last: int
) -> Array:
    """It reads nothing that became known after the day `last`."""
    first = int(returns.days.min(initial=last))
    if isinstance(covariate, Dates | Earnings):
        days = Span(first - _DAYS_BEFORE, last + SESSIONS_AHEAD)
        sessions = config.calendar.days(date_of(days.first), date_of(days.last)).astype(np.int64)
        if isinstance(covariate, Dates):
            return aligned_dates(returns, sessions)
        return aligned_earnings(_reports(connection, covariate, returns, days.first, last), returns, sessions)
    days, tickers = Span(first - covariate.max_age, last), [covariate.ticker] if covariate.ticker else returns.names
    if isinstance(covariate, Bars):
        ratios = aligned_bars(covariate, read_series(connection, covariate.table, Bars.columns, tickers, days), returns)
        if not isinstance(covariate, Range):
            ratios[:, Bars.columns.index("close")] = returns.values  # also where the day before has no bar
        return ratios
    series = read_series(connection, covariate.table, covariate.column, tickers, days, where=covariate.where)
    return aligned_to_panel(covariate, series, returns, config.rolling.lag_of(covariate))


def _reports(connection: Connection, covariate: Earnings, returns: Panel, first: int, last: int) -> Reports:
    columns = ["coalesce(timing, '') as timing", "(known_from - date '1970-01-01')::integer as known_from"]
    days, known = Span(first, last + MOST_DAYS_AHEAD), f"known_from <= '{date_of(last)}'"
    rows = read_stored(connection, covariate.table, columns, returns.names, days, where=known)
    owner, dated, known_from = (rows[name].to_numpy().astype(np.int64) for name in ("entity", "date", "known_from"))
    return Reports(owner, dated, np.array(rows["timing"].to_pylist(), dtype=object), known_from)

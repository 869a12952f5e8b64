"""`validation`: every test of VaR and ES on the window that `backtests` covers. Portfolios share this code."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline.days import Days, period_start
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable, Input, Work
from sv_pipeline.fitting.batch import Batch, Tables, dates, labels, stack
from sv_pipeline.fitting.rolling import RowForecasts
from sv_pipeline.numerics.kernel import Array, Integers, Matrix
from sv_pipeline.risk.validation.battery import validate
from sv_pipeline.tables.backtests import BacktestsTable, TrackRecord, look_back, track_records
from sv_pipeline.tables.fits import FitsInForce, filtering_share
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, HORIZON, MODEL, TICKER, Schema, count, number, text

VALIDATION = Schema(
    "validation",
    "The full set of VaR and ES tests, on each month's last trading day.",
    (
        DATE,
        TICKER,
        MODEL,
        replace(ALPHA, description="The level; null for a test of several levels.", nullable=True),
        HORIZON,
        text("test", "The test's name."),
        count("n", "The number of forecasts that were tested."),
        number("statistic", "The test statistic."),
        number("p_value", "Its p-value.", "probability"),
        text("message", "The reason, if the test could not be computed.", nullable=True),
    ),
    key=("date", "ticker", "model", "alpha", "horizon", "test"),
)

_MOST_OUTCOMES = 6_000_000  # that a batch should test, over all its windows and levels

Pits = Callable[[Batch, TrackRecord, Integers], Array | None]  # for a record's forecasts, of which those places count


@dataclass(frozen=True)
class Validation(DailyTable):
    """Every test of VaR and ES, with exact or simulated p-values, on each month's last trading day."""

    days: Days | None = None  # other days to test on, for a report

    schemas = (VALIDATION,)

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return *BacktestsTable().inputs(config), FitsInForce(look_back=config.rolling.window)

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return BacktestsTable().fingerprint(config, model, portfolio), config.calendar.code

    def due(self, config: PipelineConfig, work: Work) -> Work | None:
        if not len(days := self._days_in(config, work.days)):
            return None
        return replace(work, since={model: np.maximum(first, days[0]) for model, first in work.since.items()})

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        rolling = config.rolling
        if not (windows := len(self._days_in(config, days)) * models * len(rolling.alphas) * len(rolling.horizons)):
            return 1 / _MOST_OUTCOMES
        filtered = Span(max(days.first - look_back(rolling) * 3 // 2, rolling.start), days.last)
        return max(
            windows * rolling.backtest_window / _MOST_OUTCOMES,
            BacktestsTable().batch_share(config, days, models),
            filtering_share(config, filtered, 0, with_windows=True),
        )

    def compute(self, batch: Batch) -> Tables:
        parts = validation_rows(batch, track_records(batch, "risk"), self.days, _pits)
        return stack({self.name: rows} for rows in parts)

    def _days_in(self, config: PipelineConfig, span: Span) -> Days:
        days = month_ends(config.rolling.sessions) if self.days is None else self.days
        return days[(span.first <= days) & (days <= span.last)]


class TestWindows(NamedTuple):
    """Windows of forecasts to test, a row each, oldest day first and NaN where there is none."""

    rows: Integers  # of the returns, on whose day each is tested
    outcomes: Matrix
    value_at_risk: Array  # [window, alpha, day]
    expected_shortfall: Array
    pits: Matrix


def month_ends(sessions: Days) -> Days:
    """Known from the calendar, so a month's last day does not wait for the next month's data."""
    return sessions[:-1][np.diff(period_start(sessions, "monthly")) > 0]


def validation_rows(batch: Batch, records: Iterable[TrackRecord], days: Days | None, pits: Pits) -> list[pa.Table]:
    """The tests of the windows that end on `days`, by default each month's last."""
    returns, rolling = batch.returns, batch.rolling
    chosen = np.isin(returns.days, month_ends(rolling.sessions) if days is None else days)
    found: dict[int, dict[str, TestWindows]] = {horizon: {} for horizon in rolling.horizons}
    for record in records:
        known = record.rows + record.horizon
        newest = np.flatnonzero(
            chosen[known] & (returns.days[known] >= batch.since[record.model][returns.owner[known]])
        )
        if len(newest):
            places = _window_places(record, newest, rolling.backtest_window)
            found[record.horizon][record.model] = _test_windows(record, places, pits(batch, record, places))

    parts = []
    for horizon, models in found.items():
        if models:
            rows, model, columns = _run_tests(list(models.values()), rolling.alphas, horizon)
            keys = {"date": dates(returns.days[rows]), batch.entity: labels(returns.owner[rows], returns.names)}
            table = pa.table(keys | {"model": labels(model, list(models))} | columns)
            parts.append(table.take(np.argsort(returns.days[rows], kind="stable")))
    return parts


def _window_places(record: TrackRecord, newest: Integers, window: int) -> Integers:
    """The forecasts in the window that ends with each of `newest`: every h-th, counting back; -1 before the first."""
    first = record.starts[np.searchsorted(record.starts, newest, side="right") - 1]
    back = np.arange(0, min(window, np.diff(record.starts).max()), record.horizon)[::-1]
    places = newest[:, None] - back
    return np.where(places >= first[:, None], places, -1)


def _test_windows(record: TrackRecord, places: Integers, pits: Array | None = None) -> TestWindows:
    """`pits` goes with the record's forecasts. Without it, the tests that need it say so."""
    return TestWindows(
        record.rows[places[:, -1]] + record.horizon,
        np.where(places >= 0, record.outcomes[places], np.nan),
        record.value_at_risk.take(places, axis=1).swapaxes(0, 1),
        record.expected_shortfall.take(places, axis=1).swapaxes(0, 1),
        np.full(places.shape, np.nan) if pits is None else pits[places],
    )


def _run_tests(
    groups: Sequence[TestWindows], alphas: Sequence[float], horizon: int
) -> tuple[Integers, Integers, dict[str, pa.Array]]:
    """For each result: its row of the returns, its place in `groups`, and the columns from `alpha` on.

    The groups are tested together because windows of one length share their simulations.
    """
    rows = np.concatenate([group.rows for group in groups])
    group_of = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
    outcomes, var, es, pits = map(np.concatenate, zip(*(group[1:] for group in groups), strict=True))
    table = validate(outcomes, var, alphas, es, pits)
    columns = {name: pa.array(table[name], from_pandas=True) for name in ("alpha", "n", "statistic", "p_value")}
    columns["horizon"] = pa.array(np.full(len(table), horizon, np.int32))
    for name in ("test", "message"):
        codes = np.where(table[name] == "", -1, table[name].cat.codes).astype(np.int32)
        columns[name] = labels(codes, table[name].cat.categories)
    return rows[table["series"]], group_of[table["series"]], columns


def _pits(batch: Batch, record: TrackRecord, places: Integers) -> Array | None:
    """The probability integral transforms. Only a single model has a forecast distribution, and only for one day."""
    if record.horizon > 1 or record.model not in batch.rolling.specs:
        return None
    used = np.zeros(len(record.rows), bool)
    used[places[places >= 0]] = True
    pits = np.full(len(record.rows), np.nan)
    pits[used] = RowForecasts(batch, record.model, record.rows[used]).pit()
    return pits


def validation_on(connection: Connection, config: PipelineConfig, tickers: Sequence[str], day: int) -> pd.DataFrame:
    """The rows that `validation` would have for a day whose `risk` is stored. A ticker needs a price on it."""
    work = Work.on(day, tickers, config.models)
    rows = Validation(np.array([day])).rows(connection, config, work).get("validation") if tickers else None
    return rows.to_pandas(date_as_object=False)[VALIDATION.names] if rows else pd.DataFrame(columns=VALIDATION.names)

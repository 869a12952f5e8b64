"""Runs every test of VaR and ES on the window that `backtests` covers, on each month's last trading day."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.numerics.kernel import Array, Integers, Matrix
from sv_pipeline.risk.validation.battery import validate
from sv_pipeline.steps.backtests import Record, records
from sv_pipeline.steps.batch import Batch, Tables, dates, stack, words
from sv_pipeline.steps.days import Days, period_start
from sv_pipeline.steps.walks import Course

Pits = Callable[[Batch, Record, Integers], Array | None]  # for a record's forecasts, of which those places count


class Trials(NamedTuple):
    """Windows of forecasts to test, a row each, oldest day first and NaN where there is none."""

    rows: Integers  # of the returns, on whose day each is tested
    outcomes: Matrix
    value_at_risk: Array  # [window, alpha, day]
    expected_shortfall: Array
    pits: Matrix


def month_ends(sessions: Days) -> Days:
    """Known from the calendar, so a month's last day does not wait for the next month's data."""
    return sessions[:-1][np.diff(period_start(sessions, "monthly")) > 0]


def validation(batch: Batch, days: Days | None = None, pits: Pits | None = None) -> Tables:
    """On `days`, by default the months' last. It needs the windows' `risk`, and `pits` or else their fits."""
    returns, rules = batch.returns, batch.rules
    chosen = np.isin(returns.days, month_ends(rules.sessions) if days is None else days)
    found: dict[int, dict[str, Trials]] = {horizon: {} for horizon in rules.horizons}
    for record in records(batch):
        known = record.rows + record.horizon
        newest = np.flatnonzero(
            chosen[known] & (returns.days[known] >= batch.since[record.model][returns.owner[known]])
        )
        if len(newest):
            places = window_places(record, newest, rules.backtest_window)
            found[record.horizon][record.model] = trials(record, places, (pits or _pits)(batch, record, places))

    parts = []
    for horizon, models in found.items():
        if models:
            rows, model, columns = run_trials(list(models.values()), rules.alphas, horizon)
            keys = {"date": dates(returns.days[rows]), "ticker": words(returns.owner[rows], returns.tickers)}
            table = pa.table(keys | {"model": words(model, list(models))} | columns)
            parts.append(table.take(np.argsort(returns.days[rows], kind="stable")))
    return stack(parts, "validation")


def window_places(record: Record, newest: Integers, window: int) -> Integers:
    """The forecasts in the window that ends with each of `newest`: every h-th, counting back; -1 before the first."""
    first = record.starts[np.searchsorted(record.starts, newest, side="right") - 1]
    back = np.arange(0, min(window, np.diff(record.starts).max()), record.horizon)[::-1]
    places = newest[:, None] - back
    return np.where(places >= first[:, None], places, -1)


def trials(record: Record, places: Integers, pits: Array | None = None) -> Trials:
    """`pits` goes with the record's forecasts. Without it, the tests that need it say so."""
    return Trials(
        record.rows[places[:, -1]] + record.horizon,
        np.where(places >= 0, record.outcomes[places], np.nan),
        record.value_at_risk.take(places, axis=1).swapaxes(0, 1),
        record.expected_shortfall.take(places, axis=1).swapaxes(0, 1),
        np.full(places.shape, np.nan) if pits is None else pits[places],
    )


def run_trials(
    groups: Sequence[Trials], alphas: Sequence[float], horizon: int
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
        columns[name] = words(codes, table[name].cat.categories)
    return rows[table["series"]], group_of[table["series"]], columns


def _pits(batch: Batch, record: Record, places: Integers) -> Array | None:
    """Only a fitted model has a law, and only for one day: an ensemble's VaRs are means of its members'."""
    if record.horizon > 1 or record.model not in batch.rules.specs:
        return None
    used = np.zeros(len(record.rows), bool)
    used[places[places >= 0]] = True
    pits = np.full(len(record.rows), np.nan)
    pits[used] = Course(batch, record.model, record.rows[used]).pit()
    return pits

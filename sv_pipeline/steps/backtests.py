"""Sets stored forecasts beside what followed, and backtests the rolling window."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel
from sv_pipeline.risk.backtests import ZONES, rolling_backtests
from sv_pipeline.steps.batch import Batch, Tables, stack, words
from sv_pipeline.steps.rules import Rules

FORECAST_COLUMNS = ("alpha", "horizon", "value_at_risk", "expected_shortfall")


class Record(NamedTuple):
    """One model's forecasts at one horizon whose outcome is known: the tickers end to end, oldest first."""

    model: str
    horizon: int
    rows: Integers  # of the returns, at which each forecast was made; its outcome is known `horizon` rows later
    starts: Integers  # ticker i has the forecasts from starts[i] up to starts[i + 1]
    outcomes: Vector
    value_at_risk: Matrix  # [alpha, forecast]
    expected_shortfall: Matrix


def look_back(rules: Rules) -> int:
    """How many of a ticker's observations before a day the day's backtests use."""
    return rules.backtest_window + max(rules.horizons) - 1


def records(batch: Batch) -> Iterator[Record]:
    """From the stored `risk`, which must reach `look_back` observations behind each ticker's first wanted day."""
    returns, rules = batch.returns, batch.rules
    forecasts = _forecasts(batch)
    made = np.flatnonzero(returns.days >= rules.start)
    made = made[returns.age(made) >= rules.min_window]
    for place, horizon in enumerate(rules.horizons):
        rows = made[returns.later(made) >= horizon]
        starts, outcomes = np.searchsorted(rows, returns.starts), returns.over(rows + 1, horizon)
        for slot, model in enumerate(batch.since):
            value_at_risk, expected_shortfall = forecasts[slot, place].take(rows, axis=2)
            yield Record(model, horizon, rows, starts, outcomes, value_at_risk, expected_shortfall)


def backtests(batch: Batch) -> Tables:
    return stack([_backtest(batch, record) for record in records(batch)], "backtests")


def _backtest(batch: Batch, record: Record) -> pa.Table:
    returns, alphas, window = batch.returns, batch.rules.alphas, batch.rules.backtest_window
    known = record.rows + record.horizon
    opening = returns.first_rows(np.arange(len(returns.tickers)), batch.since[record.model])
    skip = np.searchsorted(known, opening) - record.starts[:-1]
    known = known[known >= opening[returns.owner[known]]]
    by_day = np.argsort(returns.days[known], kind="stable")
    found = [
        rolling_backtests(record.outcomes, var, es, record.starts, alpha, record.horizon, window, skip)._asdict()
        for alpha, var, es in zip(alphas, record.value_at_risk, record.expected_shortfall, strict=True)
    ]
    columns = {name: np.column_stack([one[name] for one in found]).take(by_day, axis=0) for name in found[0]}
    return batch.table(
        known[by_day],
        record.model,
        len(alphas),
        alpha=np.tile(alphas, len(known)),
        horizon=np.full(len(known) * len(alphas), record.horizon, np.int32),
        **(columns | {"zone": words(columns["zone"], ZONES)}),
    )


def _forecasts(batch: Batch) -> Array:
    """[wanted model, horizon, VaR or ES, alpha, row of the returns]; NaN where nothing is stored."""
    returns, rules = batch.returns, batch.rules
    out = np.full((len(batch.since), len(rules.horizons), 2, len(rules.alphas), len(returns)), np.nan)
    if not len(returns):
        return out
    first = returns.days.min()
    row_of = np.full((len(returns.tickers), returns.days.max() - first + 1), -1, np.int32)
    row_of[returns.owner, returns.days - first] = np.arange(len(returns))
    for chunk in batch.stored["risk"].select(["ticker", "date", "model", *FORECAST_COLUMNS]).to_batches():
        ticker, day, model, alpha, horizon, var, es = (
            column.to_numpy(zero_copy_only=False) for column in chunk.columns
        )
        keys = ticker, day - first, model.astype(np.int64), alpha, horizon
        _scatter(*keys, var.copy(), es.copy(), row_of, np.array(rules.alphas), np.array(rules.horizons), out)
    return out


@kernel
def _scatter(
    ticker: Integers,
    day: Integers,
    slot: Integers,
    alpha: Vector,
    horizon: Integers,
    value_at_risk: Vector,
    expected_shortfall: Vector,
    row_of: Integers,
    alphas: Vector,
    horizons: Integers,
    out: Array,
) -> None:
    """Put each stored forecast in its place, which spares the warehouse a sort of millions of rows."""
    for i in range(len(day)):
        row = row_of[ticker[i], day[i]] if 0 <= day[i] < row_of.shape[1] else -1
        if row < 0:
            continue
        for h in range(len(horizons)):
            for a in range(len(alphas)):
                if horizons[h] == horizon[i] and alphas[a] == alpha[i]:
                    out[slot[i], h, 0, a, row] = value_at_risk[i]
                    out[slot[i], h, 1, a, row] = expected_shortfall[i]

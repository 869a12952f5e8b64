"""The tickers' backtests and tests, for portfolios. In their batch, each portfolio stands where a ticker would."""

import numpy as np
import pyarrow.compute as pc

from sv_pipeline.numerics.kernel import Array, Integers
from sv_pipeline.steps.backtests import Record, backtests
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import Days
from sv_pipeline.steps.portfolios import laws
from sv_pipeline.steps.validation import validation


def portfolio_backtests(batch: Batch, days: Days | None = None) -> Tables:
    """With `portfolio_validation` on `days`, by default the months' last."""
    tables = backtests(batch) | validation(batch, days, _pits)
    return {f"portfolio_{name}": rows.rename_columns({"ticker": "portfolio"}) for name, rows in tables.items()}


def _pits(batch: Batch, record: Record, places: Integers) -> Array | None:
    if record.horizon > 1:
        return None
    stored = batch.stored["laws"].filter(pc.field("model") == list(batch.since).index(record.model))
    rows = batch.returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
    law_of = dict(zip(rows.tolist(), stored["quantiles"].to_pylist(), strict=True))
    pairs = zip(record.rows.tolist(), record.outcomes, strict=True)
    return np.array([laws.probability(law_of.get(row), outcome, batch.rules.alphas) for row, outcome in pairs])

"""Computes daily tables from a frame of returns, with no warehouse: for studies, benchmarks and tests."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.fitting.batch import Batch, Tables, labels
from sv_pipeline.fitting.covariates import for_panel
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.schedule import RollingSpec
from sv_pipeline.tables.backtests import BacktestsTable
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline.tables.volatility import Volatility

Compute = Callable[[Batch], Tables]

_USUAL = tuple(table().compute for table in (Fits, Volatility, RiskTable, BacktestsTable))


def walk_forward(
    returns: pd.DataFrame,
    rolling: RollingSpec,
    steps: Sequence[Compute] = _USUAL,
    **covariates: pd.Series | pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """The tables that the `compute` methods in `steps` give, from `rolling.start` on.

    `returns` has a row for each date and a column for each ticker. So has a covariate, unless all tickers share it.
    `bars` and `earnings` are as for `sv.fit_many`.
    """
    panel = Panel.of_frame(returns)
    aligned = for_panel(rolling, covariates, panel)
    since = dict.fromkeys(rolling.models, np.full(returns.shape[1], rolling.start))
    batch, tables = Batch(rolling, panel, since, covariates=aligned), Tables()
    for compute in steps:
        computed = compute(batch)
        batch = replace(batch, stored=batch.stored | {name: _as_stored(rows, batch) for name, rows in computed.items()})
        tables |= computed
    return {name: rows.to_pandas(date_as_object=False) for name, rows in tables.items() if not name.startswith("_")}


def _as_stored(rows: pa.Table, batch: Batch) -> pa.Table:
    """As `read_stored` would give them."""
    models = pc.index_in(rows["model"], pa.array(batch.rolling.models)).fill_null(-1).to_numpy()
    codes = {
        "date": rows["date"].cast(pa.int32()),
        "entity": pc.index_in(rows["ticker"], pa.array(batch.returns.names)),
        "model": labels(models, batch.rolling.models),
    }
    return pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | codes)

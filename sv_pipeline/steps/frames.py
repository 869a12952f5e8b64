"""The whole walk forward on a frame of returns, with no warehouse: for studies, benchmarks and tests."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.steps.backtests import backtests
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import Days
from sv_pipeline.steps.fits import fits
from sv_pipeline.steps.forecasts import risk, volatility
from sv_pipeline.steps.panel import Panel
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.vix import Vix


def walk_forward(
    returns: pd.DataFrame,
    rules: Rules,
    vix: pd.Series | None = None,
    steps: Sequence[Callable[[Batch], Tables]] = (fits, volatility, risk, backtests),
) -> dict[str, pd.DataFrame]:
    """The steps' tables from `rules.start` on. `returns` has a row for each date and a column for each ticker."""
    points = None if vix is None else vix.dropna().sort_index()
    batch = Batch(
        rules,
        panel_of(returns),
        dict.fromkeys(rules.models, np.full(returns.shape[1], rules.start)),
        None if points is None else Vix(_days(points.index), points.to_numpy(dtype=float)),
    )
    tables: Tables = {}
    for step in steps:
        stored: Tables = {name: _as_stored(tables[name], batch) for name in ("_memory", "risk") if name in tables}
        tables |= step(replace(batch, stored=stored))
    return {name: rows.to_pandas(date_as_object=False) for name, rows in tables.items() if not name.startswith("_")}


def panel_of(returns: pd.DataFrame) -> Panel:
    """NaN is a day on which the ticker did not trade."""
    returns = returns.sort_index()
    values = returns.to_numpy(dtype=float).T
    owner, day = np.nonzero(~np.isnan(values))
    tickers = tuple(map(str, returns.columns))
    return Panel(tickers, owner, _days(returns.index)[day], values[owner, day], np.zeros(len(tickers), np.int64))


def _days(dates: pd.Index) -> Days:
    return pd.DatetimeIndex(dates).to_numpy().astype("M8[D]").astype(np.int64)


def _as_stored(rows: pa.Table, batch: Batch) -> pa.Table:
    codes = {
        "date": rows["date"].cast(pa.int32()),
        "ticker": pc.index_in(rows["ticker"], pa.array(batch.returns.tickers)),
        "model": pc.index_in(rows["model"], pa.array(batch.rules.models)),
    }
    return pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | codes)

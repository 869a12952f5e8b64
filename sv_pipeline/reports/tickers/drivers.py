"""What drives a ticker's forecast by the pooled model, by group of features."""

import numpy as np
import pandas as pd

from sv_pipeline.fitting.batch import Batch
from sv_pipeline.fitting.rolling import RowForecasts
from sv_pipeline.models.pooled.drivers import DRIVERS
from sv_pipeline.models.pooled.model import Pooled
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Line, Table

_MEANINGS = {
    "usual": "The ticker's own long-run volatility",
    "closes": "The size and direction of its recent returns",
    "VIX": "What the VIX adds to the closes",
    "ranges": "What highs, lows and overnight gaps add to those",
    "volume": "Trading volume against its recent mean",
    "calendar": "Its spikes a quarter or a year ago, which hint at a report",
    "earnings": "A known earnings report, coming or just past",
}
_NOTE = "Each row multiplies the volatility of the row above. A group whose input the ticker lacks has no effect."


def read_drivers(batch: Batch, day: int) -> dict[str, pd.DataFrame]:
    """By ticker, a row for each of the `DRIVERS` and a column for each pooled model that did not fall back."""
    returns, rolling = batch.returns, batch.rolling
    found: dict[str, dict[str, np.ndarray]] = {ticker: {} for ticker in returns.names}
    for model in batch.since:
        if model in rolling.specs and isinstance(rolling.specs[model].model, Pooled):
            rows = np.flatnonzero(returns.days == day)
            if len(rows := rows[returns.age(rows) >= rolling.least_window(model)]):
                forecasts = RowForecasts(batch, model, rows, with_windows=True)
                values = forecasts.pick(forecasts.filter.drivers(len(DRIVERS), forecasts.wanted))
                for owner, own in zip(returns.owner[rows], values, strict=True):
                    found[returns.names[owner]][model] = own
    return {ticker: pd.DataFrame(own, DRIVERS, dtype=float).dropna(axis="columns") for ticker, own in found.items()}


def blocks(drivers: pd.DataFrame) -> list[Block]:
    return [_table(str(model), factors) for model, factors in drivers.items()]


def _table(model: str, factors: pd.Series) -> Table:
    rows: list[Line] = [
        [
            say.sentence(group),
            _MEANINGS[group],
            say.percent(factors[group] - 1, 1, signed=True) if place else "",
            say.percent(volatility),
        ]
        for place, (group, volatility) in enumerate(zip(DRIVERS, factors.cumprod(), strict=True))
    ]
    header = ["Group", "What it reads", "Effect", "Daily volatility"]
    return Table(f"What drives the forecast of {model}", header, rows, _NOTE)

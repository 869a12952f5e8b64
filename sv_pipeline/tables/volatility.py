"""`volatility`: each day's, and the forecast for the next."""

from collections.abc import Sequence

import numpy as np

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable, Input
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables, labels, stack
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.tables.fits import FitsInForce, filtering_share
from sv_pipeline.warehouse.schema import DATE, MODEL, TICKER, Schema, number

VOLATILITY = Schema(
    "volatility",
    "Volatility as a daily standard deviation of the log return.",
    (
        DATE,
        TICKER,
        MODEL,
        number("filtered", "The volatility of that day, given its return.", "not_negative"),
        number(
            "forecast", "The volatility of the ticker's next day: the root of the expected variance.", "not_negative"
        ),
    ),
    key=("date", "ticker", "model"),
)


class Volatility(DailyTable):
    """Each day's volatility and the forecast for the next, as the filter runs on from the fit in force."""

    schemas = (VOLATILITY,)
    required = ("filtered", "forecast")

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return (FitsInForce(),)

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        return filtering_share(config, days, models)

    def compute(self, batch: Batch) -> Tables:
        def variances(forecasts: RowForecasts) -> Array:
            both = forecasts.filter.forecast, forecasts.filter.filtered
            return np.column_stack([forecasts.pick(volatility) for volatility in both]) ** 2

        parts = []
        for model, rows, values, status in measure(batch, variances):
            forecast, filtered = np.sqrt(values.T)
            table = batch.table(rows, model, filtered=filtered, forecast=forecast, status=labels(status, STATUSES))
            parts.append({self.name: table})
        return stack(parts)

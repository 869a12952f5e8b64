"""`spectral_risk`: distortion risk measures."""

from collections.abc import Sequence

import numpy as np

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable, Input
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables, labels, stack
from sv_pipeline.fitting.fingerprint import horizons_text
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.risk.distortions import parse
from sv_pipeline.tables.fits import FitsInForce, filtering_share
from sv_pipeline.tables.simulation_cost import days_in_a_batch, ticker_share
from sv_pipeline.tables.volatility import Volatility
from sv_pipeline.warehouse.schema import DATE, HORIZON, MODEL, TICKER, Schema, number, text

SPECTRAL_RISK = Schema(
    "spectral_risk",
    "The distortion risk measures that the settings ask for.",
    (
        DATE,
        TICKER,
        MODEL,
        text("measure", "The distortion and its parameter, as in the settings."),
        HORIZON,
        number("value", "The measure, as a loss in log returns."),
    ),
    key=("date", "ticker", "model", "measure", "horizon"),
)


class SpectralRisk(DailyTable):
    """The distortion risk measures that `spectral` lists, at each horizon."""

    schemas = (SPECTRAL_RISK,)
    required = ("value",)

    def is_enabled(self, config: PipelineConfig) -> bool:
        return bool(config.settings.spectral)

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return FitsInForce(look_back=config.rolling.window), After(Volatility())

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return config.rolling.fingerprint(model), horizons_text(config.rolling.horizons), config.rolling.distortions

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        each = len(config.rolling.distortions) * len(config.rolling.horizons)
        simulated = config.sessions_in(days) * ticker_share(config, len(config.rolling.distortions))
        return max(filtering_share(config, days, models, each, with_windows=True), simulated)

    def longest_batch(self, config: PipelineConfig) -> int:
        return days_in_a_batch(ticker_share(config, len(config.rolling.distortions)))

    def compute(self, batch: Batch) -> Tables:
        names, horizons = batch.rolling.distortions, batch.rolling.horizons
        distortions, each = [parse(name) for name in names], len(horizons) * len(names)

        def measures(forecasts: RowForecasts) -> Array:
            found = forecasts.filter.spectral(distortions, horizons, forecasts.wanted)
            return np.stack([forecasts.pick(found[horizon]) for horizon in horizons], axis=1)

        parts = []
        for model, rows, values, status in measure(batch, measures, with_windows=True):
            columns = {
                "measure": labels(np.tile(np.arange(len(names)), len(rows) * len(horizons)), names),
                "horizon": np.tile(np.repeat(horizons, len(names)), len(rows)),
                "value": values,
                "status": labels(np.repeat(status, each), STATUSES),
            }
            parts.append({self.name: batch.table(rows, model, each, **columns)})
        return stack(parts)

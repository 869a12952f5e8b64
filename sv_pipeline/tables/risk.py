"""`risk`: each ticker's VaR and ES."""

from collections.abc import Iterator, Sequence

import numpy as np

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable, Done, Input
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables, dates, labels, stack
from sv_pipeline.fitting.fingerprint import horizons_text
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.fitting.schedule import in_force
from sv_pipeline.fitting.state import Risk
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.tables.fits import FitsInForce, filtering_share
from sv_pipeline.tables.published import publish
from sv_pipeline.tables.simulation_cost import days_in_a_batch, ticker_share
from sv_pipeline.tables.volatility import Volatility
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, HORIZON, MODEL, TICKER, Schema, day, number, text

RISK = Schema(
    "risk",
    "Value at risk and expected shortfall, as losses in log returns. They are null where the fit failed.",
    (
        DATE,
        day("target_date", "The calendar's day on which the horizon ends."),
        TICKER,
        MODEL,
        ALPHA,
        HORIZON,
        number("value_at_risk", "The loss that is exceeded with probability alpha."),
        number("expected_shortfall", "The mean loss when the VaR is exceeded."),
        number("value_at_risk_low", "The lower end of the VaR's confidence interval, where the model has one."),
        number("value_at_risk_high", "The upper end of that interval."),
        day("fit_date", "The date on which the model was last fitted."),
        text("status", "ok, boundary, fallback or failed.", STATUSES),
    ),
    key=("date", "ticker", "model", "alpha", "horizon"),
)


class RiskTable(DailyTable):
    """Value at risk, with its confidence interval, and expected shortfall, at each level and horizon."""

    schemas = (RISK,)
    figures = ("value_at_risk", "expected_shortfall")
    required = ("value_at_risk", "expected_shortfall")

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        simulates = max(config.rolling.horizons) > 1
        return FitsInForce(look_back=config.rolling.window * simulates), After(Volatility())

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return config.rolling.fingerprint(model), horizons_text(config.rolling.horizons), config.calendar.code

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        alphas, horizons = config.rolling.alphas, config.rolling.horizons
        share = filtering_share(config, days, models, len(alphas) * len(horizons), with_windows=max(horizons) > 1)
        return max(share, config.sessions_in(days) * ticker_share(config))

    def longest_batch(self, config: PipelineConfig) -> int:
        return days_in_a_batch(ticker_share(config))

    def after_run(self, connection: Connection, config: PipelineConfig, done: Done) -> Iterator[str]:
        lead = config.settings.leading_model
        return publish(
            connection, self.name, self.entity, {(ticker, lead): days for ticker, days in done[lead].items()}
        )

    def compute(self, batch: Batch) -> Tables:
        rolling, days = batch.rolling, batch.returns.days
        beyond = [horizon for horizon in rolling.horizons if horizon > 1]

        def measures(forecasts: RowForecasts) -> Array:
            """[row, field of `Risk`, horizon, alpha]"""
            found = forecasts.filter.risk_ahead(beyond, forecasts.wanted) if beyond else {}
            if 1 in rolling.horizons:
                found[1] = forecasts.filter.risk(forecasts.wanted)
            picked = [[forecasts.pick(getattr(found[h], field)) for h in rolling.horizons] for field in Risk._fields]
            return np.moveaxis(np.array(picked), 2, 0)

        parts = []
        each = len(rolling.horizons) * len(rolling.alphas)
        for model, rows, values, status in measure(batch, measures, with_windows=bool(beyond)):
            if model in rolling.ensembles:
                values[:, 2:] = np.nan  # the mean of the members' intervals is not the interval of their mean
            targets = rolling.target_days(days[rows, None], rolling.horizons)
            table = batch.table(
                rows,
                model,
                each,
                target_date=dates(np.repeat(targets, len(rolling.alphas))),
                alpha=np.tile(rolling.alphas, len(rows) * len(rolling.horizons)),
                horizon=np.tile(np.repeat(np.array(rolling.horizons, np.int32), len(rolling.alphas)), len(rows)),
                **{column: values[:, place] for place, column in enumerate(Risk._fields)},
                fit_date=dates(np.repeat(days[in_force(batch.returns, rows, rolling, model)], each)),
                status=labels(np.repeat(status, each), STATUSES),
            )
            parts.append({self.name: table})
        return stack(parts)

"""`vrp`: implied volatility less what was realised, or is expected, over the same maturity."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pyarrow as pa

from sv_pipeline.arguments.dates import RECENT_DAYS
from sv_pipeline.days import weekday
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.covariates import read_covariate
from sv_pipeline.engine.inputs import After, IngestedRows, changed_days
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Changes, DailyTable, Input, Work
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables, labels, stack
from sv_pipeline.fitting.earnings_variance import LOOK_BACK, ReportsAhead, reports_ahead
from sv_pipeline.fitting.panel import Panel, sums
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.models.base import Status
from sv_pipeline.models.covariates import EARNINGS
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.tables.fits import FitsInForce, filtering_share
from sv_pipeline.tables.volatility import Volatility
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import DATE, MATURITY, TICKER, Schema, number, text

VRP = Schema(
    "vrp",
    "The volatility risk premium, in annualised points like the VIX.",
    (
        DATE,
        TICKER,
        text("model", "The model's name in the settings, or `realized`."),
        MATURITY,
        number("implied", "Implied volatility.", "positive", nullable=False),
        number("expected", "The volatility that the model expects over the maturity.", "not_negative"),
        number("premium", "implied - expected."),
        number("variance_premium", "implied² - expected²."),
        number(
            "reports",
            "The earnings reports within the maturity that `expected` counts; a fraction where a date is uncertain. "
            "It is null for `realized`, and where the ticker has no current earnings dates.",
            "not_negative",
        ),
    ),
    key=("date", "ticker", "model", "maturity_days"),
)

REALIZED = "realized"  # in the column `model`

REPORTS = replace(EARNINGS, name="reports")  # apart from the models' own, which are read whatever the settings say


class EarningsDates(Input):
    """The earnings dates as `REPORTS`, in a home that has them."""

    def assets(self, config: PipelineConfig) -> list[str]:
        return [REPORTS.table] if config.settings.earnings else []

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        if not config.settings.earnings:
            return batch
        ahead = read_covariate(connection, config, REPORTS, batch.returns, work.last)
        return replace(batch, covariates=batch.covariates | {REPORTS: ahead})

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        if config.settings.earnings and model != REALIZED:
            yield changed_days(connection, REPORTS.table, seen)


def forecast_inputs(config: PipelineConfig, look_back: int = 0) -> list[Input]:
    """What `expected_variances` needs."""
    look_back = max(config.rolling.window, RECENT_DAYS, LOOK_BACK * bool(config.settings.earnings), look_back)
    return [FitsInForce(look_back=look_back), EarningsDates()]


def expected_variances(batch: Batch, forecasts: RowForecasts, horizons: Integers) -> Matrix:
    """[row, horizon]: the mean daily variance over each horizon, with the earnings reports in it counted."""
    variances = np.cumsum(forecasts.variances(int(horizons.max())), axis=1)[:, horizons - 1] / horizons
    if (reports := _reports_ahead(batch, forecasts.rows, horizons)) is None:
        return variances
    reads_dates = EARNINGS in batch.rolling.specs[forecasts.model].model.covariates and not batch.use_fallback
    has_counted = reads_dates & (forecasts.pick(forecasts.filter.status) < Status.FALLBACK)
    return np.where(has_counted[:, None], variances, reports.adjusted(variances, horizons))


def _reports_ahead(batch: Batch, rows: Integers, horizons: Integers) -> ReportsAhead | None:
    if REPORTS not in batch.covariates:
        return None
    return reports_ahead(batch.returns, batch.covariates[REPORTS], rows, horizons, days_a_year(batch.returns, rows))


class Premium(DailyTable):
    """Implied volatility less what was realised, and less what each model expects, over the options' maturity."""

    schemas = (VRP,)
    figures = ("premium", "implied", "expected")
    lineage: ClassVar = {
        "expected": ("fits.used_model", "returns.log_return", "earnings.date"),
        "reports": ("earnings.date",),
    }
    required = ("expected", "premium", "variance_premium")

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        longest = max((entry.maturity_days for entry in config.settings.implied), default=0)
        quotes = IngestedRows("implied_volatility", ["maturity_days", "implied"])
        return *forecast_inputs(config, longest), quotes, After(Volatility())

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        own = super().fingerprint(config, model, portfolio)
        return (own, "earnings") if config.settings.earnings and model != REALIZED else own

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        quoted = changed_days(connection, "implied_volatility", seen=0)  # also one whose every value was withdrawn
        tickers = [ticker for ticker in config.tickers(connection) if ticker in quoted]
        return dict.fromkeys([REALIZED, *config.models], tickers)

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        return filtering_share(config, days, models, with_windows=True)

    def compute(self, batch: Batch) -> Tables:
        """On the days on which an underlying has both a return and an implied volatility."""
        returns, stored = batch.returns, batch.stored["implied_volatility"]
        rows = returns.rows_of(stored)
        order = np.lexsort((rows, stored["date"].to_numpy()))
        order = order[rows[order] >= 0]
        rows, maturity, implied = (
            rows[order],
            stored["maturity_days"].to_numpy()[order],
            stored["implied"].to_numpy()[order],
        )
        year = days_a_year(returns, rows)
        spans = observations(maturity, year)
        lengths, length_of = np.unique(spans, return_inverse=True)
        if not len(rows):
            return {}
        ahead, unknown = _reports_ahead(batch, rows, lengths), np.full(len(rows), np.nan)
        reports = unknown if ahead is None else ahead.counts[np.arange(len(rows)), length_of]

        def table(model: str, quotes: Integers, variance: Vector, status: Integers) -> pa.Table:
            expected = 100 * np.sqrt(year[quotes] * variance)
            return batch.table(
                rows[quotes],
                model,
                maturity_days=maturity[quotes],
                implied=implied[quotes],
                expected=expected,
                premium=implied[quotes] - expected,
                variance_premium=implied[quotes] ** 2 - expected**2,
                reports=(unknown if model == REALIZED else reports)[quotes],
                status=labels(status, STATUSES),
            )

        def mean_variances(forecasts: RowForecasts) -> Array:
            return expected_variances(batch, forecasts, lengths)

        parts = []
        if REALIZED in batch.since:
            wanted = (returns.days[rows] >= batch.since[REALIZED][returns.owner[rows]]) & (returns.age(rows) >= spans)
            quotes = np.flatnonzero(wanted)
            parts.append(
                table(REALIZED, quotes, _realised(returns, rows[quotes], spans[quotes]), np.zeros(len(quotes), np.int8))
            )
        if models := {model: first for model, first in batch.since.items() if model != REALIZED}:
            for model, known, values, status in measure(
                replace(batch, since=models), mean_variances, with_windows=True
            ):
                place = np.full(len(returns), -1)
                place[known] = np.arange(len(known))
                quotes = np.flatnonzero(place[rows] >= 0)
                own = place[rows[quotes]]
                parts.append(table(model, quotes, values[own, length_of[quotes]], status[own]))
        return stack({self.name: rows} for rows in parts)


def days_a_year(returns: Panel, rows: Integers) -> Integers:
    """365 where a ticker's recent observations fall on all seven days of the week, else 252."""
    seen = np.zeros(len(rows), np.int64)
    place = returns.place(rows)
    for back in range(RECENT_DAYS):
        seen |= 1 << weekday(returns.days[rows - np.minimum(back, place)])
    return np.where(seen == 0b1111111, 365, 252)


def observations(maturity_days: Integers, year: Integers) -> Integers:
    """How many returns a maturity in calendar days spans: 21 for 30 days at 252 a year."""
    return np.maximum(np.rint(maturity_days * year / 365), 1).astype(np.int64)


def _realised(returns: Panel, rows: Integers, spans: Integers) -> Vector:
    """The mean square of the last `spans` returns up to each row."""
    squares, variance = returns.values**2, np.empty(len(rows))
    for span in np.unique(spans):
        variance[spans == span] = sums(squares, rows[spans == span] + 1 - span, span) / span
    return variance

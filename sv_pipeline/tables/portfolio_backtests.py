"""`portfolio_backtests` and `portfolio_validation`: the tickers' tests, applied to portfolios."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from sv_pipeline.days import Days, date_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import DailyRows
from sv_pipeline.engine.reading import DAY, read_series
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Alert, DailyTable, Input, Work
from sv_pipeline.fitting.batch import Batch, Tables, stack
from sv_pipeline.numerics.kernel import Array, Integers
from sv_pipeline.risk.empirical import packed_probability
from sv_pipeline.tables.backtests import (
    BACKTESTS,
    FORECAST_COLUMNS,
    TrackRecord,
    backtest_alerts,
    backtest_rows,
    look_back,
    track_records,
)
from sv_pipeline.tables.portfolio_risk import DISTRIBUTIONS, PortfolioRisk, forecast_fingerprint
from sv_pipeline.tables.validation import VALIDATION, validation_rows
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import literal


@dataclass(frozen=True)
class PortfolioBacktests(DailyTable):
    """The portfolios' rolling backtests, and every test of VaR and ES on each month's last trading day."""

    days: Days | None = None  # other days to test on, for a report

    schemas = (BACKTESTS.for_portfolios(), VALIDATION.for_portfolios())
    figures = ("hits", "uc_p")
    entity = "portfolio"
    version = 2
    sends_alerts = True

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        returns = _ForecastReturns(look_back(config.rolling))
        distributions = DailyRows(PortfolioRisk(), ["quantiles"], returns, DISTRIBUTIONS.name)
        return returns, DailyRows(PortfolioRisk(), FORECAST_COLUMNS, returns), distributions

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return forecast_fingerprint(config, model, portfolio), config.rolling.backtest_window

    def compute(self, batch: Batch) -> Tables:
        records = list(track_records(batch, "portfolio_risk"))
        backtests = [{"portfolio_backtests": backtest_rows(batch, record)} for record in records]
        tests = [{"portfolio_validation": rows} for rows in validation_rows(batch, records, self.days, _pits)]
        return stack(backtests + tests)

    def alerts(self, connection: Connection, config: PipelineConfig, days: Span) -> Iterator[Alert]:
        def is_current(portfolio: str, model: str) -> bool:
            return model in config.portfolios.get(portfolio, ())

        for alert in backtest_alerts(connection, config, days, is_current, self.entity):
            yield alert._replace(entity=f"portfolio {alert.entity}")


@dataclass(frozen=True)
class _ForecastReturns(Input):
    """A portfolio's own returns on the days that have a forecast, from `look_back` days before the wanted ones."""

    look_back: int

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["portfolio_returns"]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        (name,), first = work.entities, work.days.first
        days = Span(min([first, *self._earlier_days(connection, name, first)]), work.last)
        forecast = f"date in (select date from portfolio_risk where portfolio = {literal(name)} and {days.sql})"
        returns = read_series(
            connection, "portfolio_returns", "simple_return", [name], days, entity="portfolio", where=forecast
        )
        old_enough = np.array([config.rolling.min_window])  # as every day with a forecast is
        return replace(batch, returns=replace(returns, skipped=old_enough, simple=True))

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """From the stored returns where they suffice, since a portfolio may not trade on every day of the calendar."""
        found = (self._earlier_days(connection, name, first) for name in config.portfolios)
        return min(days[-1] if len(days) == self.look_back else config.rolling.start for days in found)

    def _earlier_days(self, connection: Connection, portfolio: str, first: int) -> list[int]:
        """The days of the look-back, the newest first."""
        select = f"""
            select {DAY} from portfolio_returns where portfolio = {literal(portfolio)} and date < '{date_of(first)}'
            order by date desc limit {self.look_back}"""
        return [found for (found,) in connection.execute(select).fetchall()]


def _pits(batch: Batch, record: TrackRecord, places: Integers) -> Array | None:
    if record.horizon > 1:
        return None
    stored = batch.stored[DISTRIBUTIONS.name].filter(pc.field("model") == record.model)
    packed = dict(zip(batch.returns.rows_of(stored).tolist(), stored["quantiles"].to_pylist(), strict=True))
    pairs = zip(record.rows.tolist(), record.outcomes, strict=True)
    return np.array([packed_probability(packed.get(row), outcome, batch.rolling.alphas) for row, outcome in pairs])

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
from sv_pipeline.engine.table import Alert, Input, Work
from sv_pipeline.fitting.batch import Batch, Tables, stack
from sv_pipeline.fitting.schedule import RollingSpec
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
from sv_pipeline.tables.portfolio_table import PortfolioTable
from sv_pipeline.tables.validation import VALIDATION, validation_rows
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import among


@dataclass(frozen=True)
class PortfolioBacktests(PortfolioTable):
    """The portfolios' rolling backtests, and every test of VaR and ES on each month's last trading day."""

    days: Days | None = None  # other days to test on, for a report

    schemas = (BACKTESTS.for_portfolios(), VALIDATION.for_portfolios())
    figures = ("hits", "uc_p")
    version = 2
    sends_alerts = True

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        returns = _ForecastReturns()
        distributions = DailyRows(PortfolioRisk(), ["quantiles"], returns, DISTRIBUTIONS.name)
        return returns, DailyRows(PortfolioRisk(), FORECAST_COLUMNS, returns), distributions

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        return forecast_fingerprint(config, model, portfolio), config.rolling.backtest_window

    def batch_group(self, config: PipelineConfig, entity: str) -> str:
        return str((config.settings.alphas_of(entity), config.settings.horizons_of(entity)))

    def compute(self, batch: Batch) -> Tables:
        records = list(track_records(batch, "portfolio_risk"))
        backtests = [{"portfolio_backtests": backtest_rows(batch, record)} for record in records]
        tests = [{"portfolio_validation": rows} for rows in validation_rows(batch, records, self.days, _pits)]
        return stack(backtests + tests)

    def alerts(self, connection: Connection, config: PipelineConfig, days: Span) -> Iterator[Alert]:
        def is_current(portfolio: str, model: str) -> bool:
            if model not in config.portfolios.get(portfolio, ()):
                return False
            return model == config.settings.leading_model_of(portfolio) or not config.settings.names_lead(portfolio)

        for alert in backtest_alerts(connection, config, days, is_current, self.entity):
            yield alert._replace(entity=f"portfolio {alert.entity}")


class _ForecastReturns(Input):
    """The portfolios' own returns on the days that have a forecast, from far enough back for the first window."""

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["portfolio_returns"]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        rolling, names = _rolling_of(config, work.entities[0]), work.entities
        firsts = _look_back_from(connection, names, work.days.first, look_back(rolling))
        days = Span(min([work.days.first, *(first for first, _ in firsts.values())]), work.last)
        forecast = f"(date, portfolio) in (select date, portfolio from portfolio_risk where {days.sql})"
        returns = read_series(
            connection, "portfolio_returns", "simple_return", names, days, entity="portfolio", where=forecast
        )
        old_enough = np.full(len(names), rolling.window)  # as every day with a forecast is
        return replace(batch, rolling=rolling, returns=replace(returns, skipped=old_enough, simple=True))

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """From the stored returns where they suffice, since a portfolio may not trade on every day of the calendar."""
        count = max(look_back(_rolling_of(config, name)) for name in config.portfolios)
        firsts = _look_back_from(connection, list(config.portfolios), first, count)
        whole = [day for day, found in firsts.values() if found == count]
        return min(whole) if len(whole) == len(config.portfolios) else config.rolling.start


def _rolling_of(config: PipelineConfig, portfolio: str) -> RollingSpec:
    settings = config.settings
    return replace(config.rolling, alphas=settings.alphas_of(portfolio), horizons=settings.horizons_of(portfolio))


def _look_back_from(
    connection: Connection, portfolios: Sequence[str], first: int, count: int
) -> dict[str, tuple[int, int]]:
    """For each portfolio, the oldest of its last `count` days before `first`, and how many of those it has."""
    select = f"""
        select portfolio, list_min(max({DAY}, {count})), least(count(*), {count}) from portfolio_returns
        where {among("portfolio", portfolios)} and date < '{date_of(first)}' group by portfolio"""
    return {name: (oldest, found) for name, oldest, found in connection.execute(select).fetchall()}


def _pits(batch: Batch, record: TrackRecord, places: Integers) -> Array | None:
    if record.horizon > 1:
        return None
    stored = batch.stored[DISTRIBUTIONS.name].filter(pc.field("model") == record.model)
    packed = dict(zip(batch.returns.rows_of(stored).tolist(), stored["quantiles"].to_pylist(), strict=True))
    pairs = zip(record.rows.tolist(), record.outcomes, strict=True)
    return np.array([packed_probability(packed.get(row), outcome, batch.rolling.alphas) for row, outcome in pairs])

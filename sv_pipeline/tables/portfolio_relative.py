"""`portfolio_relative`: each portfolio's risk against that of its benchmark."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sv_pipeline.days import NEVER
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import changed_days
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import NO_MODEL, Changes, EntityError, Input, Work
from sv_pipeline.portfolios.holdings import Holdings
from sv_pipeline.portfolios.refit import PAUSE
from sv_pipeline.portfolios.relative import tracking_error_and_beta
from sv_pipeline.settings import Portfolio
from sv_pipeline.tables.leading_model import LeadingFits, LeadingModelTable, LeadingRows
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch, benchmark_ticker
from sv_pipeline.tables.portfolio_reading import Held, read_holdings
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline.tables.portfolio_table import Columns, Part, holdings_fingerprint
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, HORIZON, PORTFOLIO, Schema, number, text

RELATIVE = Schema(
    "portfolio_relative",
    "A portfolio against its benchmark, both under the portfolio's leading model and in its currency.",
    (
        DATE,
        PORTFOLIO,
        text("benchmark", "A ticker, or another portfolio."),
        ALPHA,
        HORIZON,
        number("relative_var", "The portfolio's VaR over the benchmark's, each as a fraction of its own value."),
        number("benchmark_var", "The benchmark's VaR, as a fraction of its value."),
        number("tracking_error", "The forecast volatility of the difference between their returns, for a year."),
        number("beta", "The forecast slope of the portfolio's return on the benchmark's."),
    ),
    key=("date", "portfolio", "alpha", "horizon"),
)


class PortfolioRelative(LeadingModelTable):
    """Each portfolio's VaR over that of its benchmark, and its forecast tracking error and beta."""

    schemas = (RELATIVE,)
    figures = ("relative_var", "tracking_error", "beta")

    def is_enabled(self, config: PipelineConfig) -> bool:
        return any(one.benchmark for one in config.settings.portfolios.values())

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        return {NO_MODEL: [name for name, one in config.settings.portfolios.items() if one.benchmark]}

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return Benchmarks(), LeadingRows(PortfolioRisk(), "value_at_risk")

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        benchmark = config.settings.portfolios[portfolio].benchmark or ""
        held = holdings_fingerprint(config.settings, benchmark) if benchmark in config.portfolios else None
        return super().shaped_by(config, model, portfolio), benchmark, held

    def parts(self, batch: PortfolioBatch, portfolio: str, days: list[int]) -> Iterator[Part]:
        settings, benchmark = batch.settings[portfolio], batch.benchmarks[portfolio]
        forecaster, of_benchmark = batch.forecaster(portfolio), batch.forecaster(portfolio)
        stored = leading_var(batch, portfolio)
        horizons, alphas = map(np.array, zip(*product(settings.horizons or (), settings.alphas or ()), strict=True))
        for today in days:
            own = np.array([stored.get((today, *key), np.nan) for key in zip(alphas, horizons, strict=True)], float)
            if np.isnan(own).all() or not _is_current(benchmark, today):
                continue
            forecast = of_benchmark.on(today, wanted := benchmark.on(today))
            if not (forecast and forecast.book):
                continue
            theirs = batch.risk(portfolio, forecast).losses[0].ravel()
            error, beta = tracking_error_and_beta(forecaster, today, batch.holdings[portfolio].on(today), wanted)
            keys = {"date": today, "portfolio": portfolio, "benchmark": settings.benchmark, "alpha": alphas}
            ratios: Columns = {"relative_var": own / np.where(theirs > 0, theirs, np.nan), "benchmark_var": theirs}
            ratios |= {"tracking_error": error, "beta": beta}
            yield self.name, keys | {"horizon": horizons.astype(np.int32)} | ratios


def _is_current(benchmark: Holdings, today: int) -> bool:
    """Whether its holdings have begun by that day, and its prices have not ended."""
    return bool(((today - PAUSE <= benchmark.days) & (benchmark.days <= today)).any())


class Benchmarks(LeadingFits):
    """The holdings of each portfolio and of its benchmark."""

    def benchmark(self, connection: Connection, config: PipelineConfig, name: str, work: Work) -> Held | None:
        own = config.settings.portfolios[name]
        if not own.benchmark:
            return None
        other = config.settings.portfolios.get(own.benchmark) or Portfolio.model_validate(
            {"weights": {own.benchmark: 1.0}}
        )
        converted, known = other.model_copy(update={"currency": own.currency}), set(config.tickers(connection))
        try:
            return read_holdings(connection, config, own.benchmark, converted, work, known)
        except EntityError as error:
            raise EntityError(name, f"Its benchmark {own.benchmark} cannot be used. {error.reason}") from None

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        benchmarks = {name: one.benchmark for name, one in config.settings.portfolios.items() if one.benchmark}
        for changed in super().changes(connection, config, model, seen):
            yield changed
            yield {name: changed.get(benchmark, NEVER) for name, benchmark in benchmarks.items()}
        if described := changed_days(connection, "instruments", seen):
            yield dict.fromkeys(benchmarks, min(described.values()))

    def other_tickers(self, config: PipelineConfig, portfolio: str) -> set[str]:
        return benchmark_ticker(config, portfolio)

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> Iterator[tuple[str, Span]]:
        for changed, span in super().changed_spans(connection, config, seen):
            portfolios = config.settings.portfolios.items()
            yield from ((name, span) for name, one in portfolios if changed in (name, one.benchmark))


def leading_var(batch: PortfolioBatch, portfolio: str) -> dict[tuple[int, float, int], float | None]:
    """By day, alpha and horizon."""
    rows = batch.stored_of("portfolio_risk", portfolio).to_pylist()
    return {(row["date"], row["alpha"], row["horizon"]): row["value_at_risk"] for row in rows}

"""The daily tables and the sources. Each is imported when it is first used, so that the commands start quickly."""

import pkgutil
from typing import Any, NamedTuple

DAILY_TABLES = [  # each after those that it reads
    "sv_pipeline.tables.fits:Fits",
    "sv_pipeline.tables.volatility:Volatility",
    "sv_pipeline.tables.risk:RiskTable",
    "sv_pipeline.tables.spectral_risk:SpectralRisk",
    "sv_pipeline.tables.backtests:BacktestsTable",
    "sv_pipeline.tables.validation:Validation",
    "sv_pipeline.tables.vrp:Premium",
    "sv_pipeline.tables.positions:DailyPositions",
    "sv_pipeline.tables.portfolio_returns:PortfolioReturns",
    "sv_pipeline.tables.portfolio_risk:PortfolioRisk",
    "sv_pipeline.tables.portfolio_backtests:PortfolioBacktests",
    "sv_pipeline.tables.portfolio_pnl:PortfolioPnl",
    "sv_pipeline.tables.portfolio_changes:PortfolioChanges",
    "sv_pipeline.tables.stress_results:StressResults",
    "sv_pipeline.tables.portfolio_relative:PortfolioRelative",
    "sv_pipeline.tables.limit_usage:LimitUsage",
    "sv_pipeline.tables.group_contributions:GroupContributions",
]


class SourceKind(NamedTuple):
    """A value of `source` in the settings."""

    implementation: str  # a subclass of `data.sources.base.Source`
    needs: str | None = None  # the key that tells it what to read: "path" or "tickers"


SOURCES = {
    "sample": SourceKind("sv_pipeline.data.sources.files:SampleFiles"),
    "files": SourceKind("sv_pipeline.data.sources.files:Files", needs="path"),
    "yahoo": SourceKind("sv_pipeline.data.sources.yahoo:Yahoo", needs="tickers"),
}

SCHEMAS = [  # of the tables that are not daily
    "sv_pipeline.data.schemas:SCHEMAS",
    "sv_pipeline.data.chain_schemas:SCHEMAS",
    "sv_pipeline.data.book_schemas:SCHEMAS",
    "sv_pipeline.engine.progress:SCHEMAS",
    "sv_pipeline.tables.published:SCHEMAS",
]


def daily_tables() -> list[Any]:
    return [pkgutil.resolve_name(name)() for name in DAILY_TABLES]

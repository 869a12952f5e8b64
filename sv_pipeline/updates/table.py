"""Every daily asset, each after those that it needs."""

import pkgutil

from sv_pipeline.settings import Settings
from sv_pipeline.updates.daily import Daily

DAILY = (
    "sv_pipeline.updates.tickers:Fits",
    "sv_pipeline.updates.tickers:Volatility",
    "sv_pipeline.updates.tickers:Risk",
    "sv_pipeline.updates.tickers:SpectralRisk",
    "sv_pipeline.updates.backtests:Backtests",
    "sv_pipeline.updates.validation:Validation",
    "sv_pipeline.updates.premium:Premium",
    "sv_pipeline.updates.portfolios.risk:PortfolioReturns",
    "sv_pipeline.updates.portfolios.risk:PortfolioRisk",
    "sv_pipeline.updates.portfolios.backtests:PortfolioBacktests",
)


def daily_assets(settings: Settings) -> dict[str, Daily]:
    assets: list[Daily] = [pkgutil.resolve_name(name)() for name in DAILY]
    return {asset.name: asset for asset in assets if asset.enabled(settings)}

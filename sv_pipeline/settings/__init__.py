"""pipeline.toml as a validated model. docs/settings.md describes each key."""

from sv_pipeline.settings.fields import ModelChoice
from sv_pipeline.settings.loading import load_settings, parse_settings, with_holdings
from sv_pipeline.settings.portfolios import Portfolio
from sv_pipeline.settings.sections import Alerts, Cluster, Earnings, Fx, Implied, Prices, Settings

__all__ = [
    "Alerts",
    "Cluster",
    "Earnings",
    "Fx",
    "Implied",
    "ModelChoice",
    "Portfolio",
    "Prices",
    "Settings",
    "load_settings",
    "parse_settings",
    "with_holdings",
]

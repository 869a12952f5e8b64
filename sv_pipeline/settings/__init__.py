"""pipeline.toml as a validated model. docs/settings.md describes each key."""

from sv_pipeline.settings.loading import load_settings, parse_settings
from sv_pipeline.settings.sections import Alerts, Cluster, Implied, ModelChoice, Prices, Settings, Source

__all__ = [
    "Alerts",
    "Cluster",
    "Implied",
    "ModelChoice",
    "Prices",
    "Settings",
    "Source",
    "load_settings",
    "parse_settings",
]

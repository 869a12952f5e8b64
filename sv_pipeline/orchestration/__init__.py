"""The only code that imports Dagster. It connects the engine to assets, checks and a schedule, and holds no logic."""

import warnings

import dagster as dg

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

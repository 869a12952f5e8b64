"""A home's Dagster definitions."""

import datetime as dt

import dagster as dg
import numpy as np

from sv_pipeline.data.ingestion import enabled_steps
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.orchestration import schedules
from sv_pipeline.orchestration.assets import daily_asset, ingestion_asset, mart_assets
from sv_pipeline.orchestration.partitions import trading_days
from sv_pipeline.orchestration.report import report_asset
from sv_pipeline.orchestration.resources import updater_resource


def assets(config: PipelineConfig) -> list[dg.AssetsDefinition]:
    daily, partitions, pause = config.tables, trading_days(config), _longest_pause(config)
    steps = enabled_steps(config.settings)
    return [
        *(ingestion_asset(name, steps.keys() & step.upstream) for name, step in steps.items()),
        *(daily_asset(table, config, partitions, pause) for table in daily.values()),
        mart_assets(steps, daily),
        report_asset(config),
    ]


def definitions(config: PipelineConfig) -> dg.Definitions:
    return dg.Definitions(
        assets=assets(config),
        jobs=[dg.define_asset_job(schedules.JOB, description="Ingestion, the daily assets and all that follows them.")],
        schedules=[schedules.after_the_close(config)],
        sensors=[schedules.late_data(config.home)],
        resources={"updater": updater_resource(config.home)},
        executor=dg.in_process_executor,  # a process for each step would cost more than most steps do
    )


def _longest_pause(config: PipelineConfig) -> dt.timedelta | None:
    """How long a live home may go without a run before the UI calls it stale: the longest weekend, and half a day."""
    if config.settings.end:
        return None
    year = dt.timedelta(days=366)
    pauses = np.diff(config.calendar.days(config.today - year, config.today + year)).astype(int)
    return dt.timedelta(days=int(pauses.max()), hours=12)

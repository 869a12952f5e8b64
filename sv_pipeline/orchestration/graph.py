"""A home's Dagster definitions."""

import datetime as dt

import dagster as dg
import numpy as np

from sv_pipeline.orchestration import schedules
from sv_pipeline.orchestration.assets import INGESTION, daily_asset, ingestion_asset, mart_assets
from sv_pipeline.orchestration.partitions import trading_days
from sv_pipeline.orchestration.report import report_asset
from sv_pipeline.orchestration.resources import updater_resource
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.table import daily_assets


def assets(scene: Scene) -> list[dg.AssetsDefinition]:
    daily, partitions, pause = daily_assets(scene.settings), trading_days(scene), _longest_pause(scene)
    return [
        *(ingestion_asset(name) for name in INGESTION),
        *(daily_asset(asset, partitions, pause) for asset in daily.values()),
        mart_assets(daily),
        report_asset(scene),
    ]


def definitions(scene: Scene) -> dg.Definitions:
    return dg.Definitions(
        assets=assets(scene),
        jobs=[dg.define_asset_job(schedules.JOB, description="Ingestion, the daily assets and all that follows them.")],
        schedules=[schedules.after_the_close(scene)],
        sensors=[schedules.late_data(scene.home)],
        resources={"updater": updater_resource(scene.home)},
        executor=dg.in_process_executor,  # a process for each step would cost more than most steps do
    )


def _longest_pause(scene: Scene) -> dt.timedelta | None:
    """How long a live home may go without a run before the UI calls it stale: the longest weekend, and half a day."""
    if scene.settings.end:
        return None
    year = dt.timedelta(days=366)
    pauses = np.diff(scene.calendar.days(scene.today - year, scene.today + year)).astype(int)
    return dt.timedelta(days=int(pauses.max()), hours=12)

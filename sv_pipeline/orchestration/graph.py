"""A home's Dagster definitions."""

import datetime as dt
import os

import dagster as dg
import numpy as np

from sv_pipeline.data.ingestion import enabled_steps
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.orchestration import schedules
from sv_pipeline.orchestration.assets import ingestion_asset, mart_assets
from sv_pipeline.orchestration.daily import daily_asset
from sv_pipeline.orchestration.lineage import column_lineage
from sv_pipeline.orchestration.names import PLAIN, Names
from sv_pipeline.orchestration.partitions import trading_days
from sv_pipeline.orchestration.report import report_asset
from sv_pipeline.orchestration.resources import updater_resource
from sv_pipeline.reports.serving import URL_VARIABLE


def assets(config: PipelineConfig, names: Names = PLAIN) -> list[dg.AssetsDefinition]:
    steps, partitions, pause = enabled_steps(config.settings), trading_days(config), _longest_pause(config)
    marts = mart_assets(steps, config.tables, names)
    return [
        *(ingestion_asset(name, steps, names) for name in steps),
        *(daily_asset(table, config, partitions, pause, names) for table in config.tables.values()),
        marts,
        report_asset(config, names),
    ]


def definitions(config: PipelineConfig, names: Names = PLAIN) -> dg.Definitions:
    ours = [asset.map_asset_specs(lambda spec: _for_browsing(spec, config)) for asset in assets(config, names)]
    description = "Ingestion, the daily assets and all that follows them."
    return dg.Definitions(
        assets=ours,
        jobs=[dg.define_asset_job(names.job, dg.AssetSelection.assets(*ours), description=description)],
        schedules=[schedules.after_the_close(config, names)],
        sensors=[schedules.late_data(config.home, names)],
        resources={names.resource: updater_resource(config.home, names)},
    )


def _for_browsing(spec: dg.AssetSpec, config: PipelineConfig) -> dg.AssetSpec:
    """Add what only the UI reads, and `sv-pipeline run` therefore does without."""
    # A browser follows no link from a web page to a file, so there is one only where a server has the report.
    if (url := os.environ.get(URL_VARIABLE)) and spec.group_name in ("daily", "reports"):
        spec = spec.replace_attributes(description=f"{spec.description}\n\n[Open the report]({url})")
        spec = spec.merge_attributes(metadata={"report": dg.MetadataValue.url(url)})
    return spec.merge_attributes(metadata=column_lineage(spec, config))


def _longest_pause(config: PipelineConfig) -> dt.timedelta | None:
    """How long a live home may go without a run before the UI calls it stale: the longest weekend, and half a day."""
    if config.settings.end:
        return None
    year = dt.timedelta(days=366)
    pauses = np.diff(config.calendar.days(config.today - year, config.today + year)).astype(int)
    return dt.timedelta(days=int(pauses.max()), hours=12)

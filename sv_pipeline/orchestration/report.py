"""The `report` asset."""

from base64 import b64encode
from typing import Any

import dagster as dg

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.orchestration.resources import attempt


def report_asset(config: PipelineConfig) -> dg.AssetsDefinition:
    @dg.asset(
        deps=[*config.tables, "outcomes", "model_scoreboard", "vrp_hindsight"],
        group_name="reports",
        kinds={"html", "plotly"},
    )
    def report(context: dg.AssetExecutionContext, updater: dg.ResourceParam[PipelineRun]) -> dg.MaterializeResult:
        """The HTML report of the newest day: the overview, and the pages that need attention."""
        from sv_pipeline.reports.context import NothingToReport
        from sv_pipeline.reports.publishing import publish

        updater.observer.begin("report")
        with attempt(context, updater):
            try:
                done = publish(updater.config)
            except NothingToReport as why:
                return dg.MaterializeResult(metadata={"pages": 0, "note": str(why)})
        metadata: dict[str, Any] = {"date": str(done.date), "overview": done.overview, "pages": len(done.pages)}
        if done.picture:
            image = b64encode(done.picture.encode()).decode()
            metadata["chart"] = dg.MetadataValue.md(f"![VaR, day by day](data:image/svg+xml;base64,{image})")
        return dg.MaterializeResult(metadata=metadata | done.headlines)

    return report

"""The `report` asset."""

from base64 import b64encode
from typing import Any

import dagster as dg

from sv_pipeline.orchestration.resources import attempt
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.table import daily_assets
from sv_pipeline.updates.updater import Updater


def report_asset(scene: Scene) -> dg.AssetsDefinition:
    @dg.asset(
        deps=[*daily_assets(scene.settings), "outcomes", "model_scoreboard", "vrp_hindsight"],
        group_name="reports",
        kinds={"html", "plotly"},
    )
    def report(context: dg.AssetExecutionContext, updater: dg.ResourceParam[Updater]) -> dg.MaterializeResult:
        """The HTML report of the newest day: the overview, and the pages that need attention."""
        from sv_pipeline.reports.edition import NothingToReport
        from sv_pipeline.reports.publishing import publish

        updater.watcher.begin("report")
        with attempt(context, updater):
            try:
                done = publish(updater.scene)
            except NothingToReport as why:
                return dg.MaterializeResult(metadata={"pages": 0, "note": str(why)})
        metadata: dict[str, Any] = {"date": str(done.date), "overview": done.overview, "pages": len(done.pages)}
        if done.picture:
            image = b64encode(done.picture.encode()).decode()
            metadata["chart"] = dg.MetadataValue.md(f"![VaR, day by day](data:image/svg+xml;base64,{image})")
        return dg.MaterializeResult(metadata=metadata | done.headlines)

    return report

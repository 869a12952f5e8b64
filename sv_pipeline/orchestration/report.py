"""The `report` asset."""

from base64 import b64encode
from typing import Any

import dagster as dg

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.orchestration import checks
from sv_pipeline.orchestration.names import Names
from sv_pipeline.orchestration.resources import attempt


def report_asset(config: PipelineConfig, names: Names) -> dg.AssetsDefinition:
    newest = dg.LastPartitionMapping()  # on every partition, Dagster would list the whole history each night
    daily = [dg.AssetDep(names.key(name), partition_mapping=newest) for name in config.tables]

    @dg.asset(
        key=names.key("report"),
        deps=[*daily, *map(names.key, ("outcomes", "model_scoreboard", "vrp_hindsight", "vrp_ranks"))],
        group_name="reports",
        kinds={"html", "plotly"},
        check_specs=[checks.spec(names.key("report"), checks.ATTENTION)],
        required_resource_keys={names.resource},
    )
    def report(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        """The HTML report of the newest day."""
        from sv_pipeline.reports.context import NothingToReport
        from sv_pipeline.reports.publishing import publish

        with attempt(context, names) as updater:
            updater.observer.begin("report")
            results = [checks.attention_result(updater)]
            checks.log_failures(context, results)
            try:
                done = publish(updater.config)
            except NothingToReport as why:
                return dg.MaterializeResult(metadata={"pages": 0, "note": str(why)}, check_results=results)
        metadata: dict[str, Any] = {"date": str(done.date), "overview": done.overview, "pages": len(done.pages)}
        if done.picture:
            image = b64encode(done.picture.encode()).decode()
            metadata["chart"] = dg.MetadataValue.md(f"![VaR, day by day](data:image/svg+xml;base64,{image})")
        return dg.MaterializeResult(metadata=metadata | done.headlines, check_results=results)

    return report

"""The asset graph: ingestion, the daily assets and the marts."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator
from inspect import cleandoc
from typing import Any

import dagster as dg

from sv_pipeline.engine.checks import BrokenTable
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable
from sv_pipeline.orchestration import checks
from sv_pipeline.orchestration.partitions import days_of
from sv_pipeline.orchestration.resources import attempt
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.queries import narrow_views
from sv_pipeline.warehouse.sql_files import create_view, sql_files

# A run without this tag computes all of its partitions afresh.
SCOPE_TAG = "sv-pipeline/scope"
MISSING = "missing"  # only what is missing or stale in them
CATCH_UP = "catch-up"  # and what is stale before them, which the run's own ingestion may bring to light


def ingestion_asset(name: str, upstream: Collection[str]) -> dg.AssetsDefinition:
    @dg.asset(
        name=name,
        deps=upstream,
        group_name="ingestion",
        description=schemas()[name].description,
        metadata=table_metadata(name),
        kinds={"duckdb", "sql"} if name in sql_files() else {"duckdb"},
        check_specs=checks.ingestion_specs(name),
        output_required=False,
    )
    def ingest(context: dg.AssetExecutionContext, updater: dg.ResourceParam[PipelineRun]) -> Iterator[Any]:
        def work() -> dg.MaterializeResult:
            ingested = updater.ingest(name)
            return dg.MaterializeResult(
                metadata={"dagster/row_count": ingested.rows, "rows_written": ingested.changed},
                check_results=checks.ingestion_results(name, ingested, updater),
            )

        yield from _checked(context, updater, work)

    return ingest


def daily_asset(
    table: DailyTable, config: PipelineConfig, partitions: dg.PartitionsDefinition, longest_pause: dt.timedelta | None
) -> dg.AssetsDefinition:
    @dg.asset(
        name=table.name,
        deps=table.upstream(config),
        group_name="daily",
        description=cleandoc(table.__doc__ or ""),
        metadata=table_metadata(table.name) | {"tables": ", ".join(schema.name for schema in table.schemas)},
        kinds={"duckdb", "python"},
        partitions_def=partitions,
        backfill_policy=dg.BackfillPolicy.single_run(),
        freshness_policy=dg.FreshnessPolicy.time_window(longest_pause) if longest_pause else None,
        check_specs=[checks.valid_spec(table.name)],
        output_required=False,
    )
    def update(context: dg.AssetExecutionContext, updater: dg.ResourceParam[PipelineRun]) -> Iterator[Any]:
        days, scope = days_of(updater.config, *context.partition_key_range), context.run.tags.get(SCOPE_TAG)
        if scope == CATCH_UP:
            days = Span(updater.config.rolling.start, days.last)

        def work() -> dg.MaterializeResult:
            updated = updater.update(table.name, days, again=scope is None)
            return dg.MaterializeResult(
                metadata={"dagster/row_count": updater.count(table.name), "rows_written": updated.rows[table.name]},
                check_results=[checks.daily_result(updated)],
            )

        yield from _checked(context, updater, work)

    return update


def _checked(context: dg.AssetExecutionContext, updater: PipelineRun, work: Callable[[], Any]) -> Iterator[Any]:
    """The work's result; or the failed check of a broken table, which is then not materialised."""
    try:
        with attempt(context, updater):
            result = work()
    except BrokenTable as error:
        yield checks.broken(error)
        raise
    yield result


def mart_assets(ingested: Collection[str], daily: Collection[str]) -> dg.AssetsDefinition:
    """One asset for each view in dbt_like_sql, less those that read a table which the settings leave empty."""
    views: dict[str, dg.AssetSpec] = {}
    for name, file in sql_files().items():
        # On every partition, Dagster would list the whole history each night.
        deps = [dg.AssetDep(ref, partition_mapping=dg.LastPartitionMapping()) for ref in file.refs if ref in daily]
        deps += [dg.AssetDep(ref) for ref in file.refs if ref in ingested or ref in views]
        if file.is_view and deps:
            columns = [dg.TableColumn(column, "", meaning) for column, meaning in file.columns.items()]
            views[name] = dg.AssetSpec(
                name,
                deps=deps,
                group_name=file.layer,
                description=f"{file.description}\n\n```sql\n{file.select().split(chr(10) * 2, 1)[-1]}\n```",
                metadata={"dagster/table_name": name, "dagster/column_schema": dg.TableSchema(columns)},
                kinds={"duckdb", "sql"},
                skippable=True,
            )

    @dg.multi_asset(specs=list(views.values()), can_subset=True)
    def marts(
        context: dg.AssetExecutionContext, updater: dg.ResourceParam[PipelineRun]
    ) -> Iterator[dg.MaterializeResult]:
        selected = [name for name in views if dg.AssetKey(name) in context.selected_asset_keys]
        schemas = {}
        with attempt(context, updater), updater.warehouse.write() as connection:
            for name in selected:
                create_view(connection, name)
                described = connection.execute(f"describe {name}").fetchall()
                meanings = sql_files()[name].columns
                schemas[name] = [dg.TableColumn(column, kind, meanings.get(column)) for column, kind, *_ in described]
            narrow_views(connection, updater.config.settings, updater.config.models)
        for name in selected:
            yield dg.MaterializeResult(
                asset_key=name, metadata={"dagster/column_schema": dg.TableSchema(schemas[name])}
            )

    return marts


def table_metadata(name: str) -> dict[str, Any]:
    columns = [
        dg.TableColumn(column.name, column.type, column.description, dg.TableColumnConstraints(column.nullable))
        for column in schemas()[name].columns
    ]
    return {"dagster/table_name": name, "dagster/column_schema": dg.TableSchema(columns)}

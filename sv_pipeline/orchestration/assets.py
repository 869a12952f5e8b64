"""The assets that have no partitions: ingestion and the marts."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import dagster as dg

from sv_pipeline.data.ingestion import Step
from sv_pipeline.orchestration import checks
from sv_pipeline.orchestration.names import Names
from sv_pipeline.orchestration.resources import attempt, checked
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.queries import narrow_views
from sv_pipeline.warehouse.sql_files import create_view, sql_files


def ingestion_asset(name: str, steps: Mapping[str, Step], names: Names) -> dg.AssetsDefinition:
    step = steps[name]

    @dg.asset(
        key=names.key(name),
        deps=[names.key(upstream) for upstream in step.upstream if upstream in steps],
        group_name="ingestion",
        description=schemas()[name].description,
        metadata=table_metadata(name),
        kinds={"duckdb", "sql"} if name in sql_files() else {"duckdb"},
        check_specs=checks.ingestion_specs(names.key(name), step),
        required_resource_keys={names.resource},
        output_required=False,
    )
    def ingest(context: dg.AssetExecutionContext) -> Iterator[Any]:
        ingested, updater = yield from checked(context, names, lambda updater: (updater.ingest(name), updater))
        with attempt(context, names):
            results = checks.ingestion_results(step, ingested, updater)
        checks.log_failures(context, results)
        if not step.feed:  # otherwise a check has shown them
            for warning in ingested.warnings:
                context.log.warning(warning)
        yield dg.MaterializeResult(
            metadata={"dagster/row_count": ingested.rows, "rows_written": ingested.changed}, check_results=results
        )

    return ingest


def mart_assets(ingested: Collection[str], daily: Collection[str], names: Names) -> dg.AssetsDefinition:
    """One asset for each view in dbt_like_sql, less those that read a table which the settings leave empty."""
    views: dict[str, dg.AssetSpec] = {}
    for name, file in sql_files().items():
        # On every partition, Dagster would list the whole history each night.
        newest = dg.LastPartitionMapping()
        deps = [dg.AssetDep(names.key(ref), partition_mapping=newest) for ref in file.refs if ref in daily]
        deps += [dg.AssetDep(names.key(ref)) for ref in file.refs if ref in ingested or ref in views]
        if file.is_view and deps:
            columns = [dg.TableColumn(column, "", meaning) for column, meaning in file.columns.items()]
            views[name] = dg.AssetSpec(
                names.key(name),
                deps=deps,
                group_name=file.layer,
                description=f"{file.description}\n\n```sql\n{file.select().split(chr(10) * 2, 1)[-1]}\n```",
                metadata={"dagster/table_name": name, "dagster/column_schema": dg.TableSchema(columns)},
                kinds={"duckdb", "sql"},
                skippable=True,
            )

    @dg.multi_asset(
        name=names.prefixed("marts"),
        specs=list(views.values()),
        can_subset=True,
        required_resource_keys={names.resource},
    )
    def marts(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        selected = [name for name in views if names.key(name) in context.selected_asset_keys]
        schemas = {}
        with attempt(context, names) as updater, updater.warehouse.write() as connection:
            for name in selected:
                create_view(connection, name)
                described = connection.execute(f"describe {name}").fetchall()
                meanings = sql_files()[name].columns
                schemas[name] = [dg.TableColumn(column, kind, meanings.get(column)) for column, kind, *_ in described]
            narrow_views(connection, updater.config.settings, updater.config.models)
        for name in selected:
            yield dg.MaterializeResult(
                asset_key=names.key(name), metadata={"dagster/column_schema": dg.TableSchema(schemas[name])}
            )

    return marts


def table_metadata(name: str) -> dict[str, Any]:
    columns = [
        dg.TableColumn(column.name, column.type, column.description, dg.TableColumnConstraints(column.nullable))
        for column in schemas()[name].columns
    ]
    return {"dagster/table_name": name, "dagster/column_schema": dg.TableSchema(columns)}

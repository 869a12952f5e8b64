"""The assets that are partitioned by trading day.

Dagster would materialise exactly the partitions that a run was launched for, each with the same metadata. These assets
report their partitions themselves instead: every day that they computed, with its own figures, and no day without data.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from inspect import cleandoc
from typing import Any
from uuid import uuid4

import dagster as dg
from dagster._core.events import DagsterEventBatchMetadata

from sv_pipeline.data.sources.base import PRICES
from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine import spans
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.data_quality import quarantine_findings
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable
from sv_pipeline.orchestration import checks, figures
from sv_pipeline.orchestration.assets import table_metadata
from sv_pipeline.orchestration.names import CATCH_UP, SCOPE_TAG, Names
from sv_pipeline.orchestration.partitions import days_of, keys_of
from sv_pipeline.orchestration.resources import attempt, checked

# An output with this metadata lets the next steps run, but Dagster records no materialisation for it.
_ALREADY_REPORTED = {"__source_asset_observation__": True}


def daily_asset(
    table: DailyTable,
    config: PipelineConfig,
    partitions: dg.PartitionsDefinition,
    longest_pause: dt.timedelta | None,
    names: Names,
) -> dg.AssetsDefinition:
    @dg.asset(
        key=names.key(table.name),
        deps=[names.key(upstream) for upstream in table.upstream(config)],
        group_name="daily",
        description=cleandoc(table.__doc__ or ""),
        metadata=table_metadata(table.name) | {"tables": ", ".join(schema.name for schema in table.schemas)},
        kinds={"duckdb", "python"},
        partitions_def=partitions,
        backfill_policy=dg.BackfillPolicy.single_run(),
        freshness_policy=dg.FreshnessPolicy.time_window(longest_pause) if longest_pause else None,
        check_specs=checks.daily_specs(names.key(table.name), table),
        required_resource_keys={names.resource},
        output_required=False,
    )
    def update(context: dg.AssetExecutionContext) -> Iterator[Any]:
        computed = yield from checked(context, names, lambda updater: _compute(context, updater, table.name))
        with attempt(context, names) as updater:
            events = [_materializations(context, updater, names.key(name), days) for name, days in computed.items()]
            results = checks.daily_results(table, updater)
        for of_one_asset in events:
            yield from _in_one_batch(context, of_one_asset)
        checks.log_failures(context, results)
        yield dg.MaterializeResult(metadata=_ALREADY_REPORTED, check_results=results)

    return update


def _compute(context: dg.AssetExecutionContext, updater: PipelineRun, name: str) -> dict[str, list[Span]]:
    """Do the run's part of one table, and return the days that are now done: its own, and those that they needed."""
    if name not in updater.planner:
        raise dg.Failure(f"pipeline.toml no longer calls for {name}. Reload the definitions.", allow_retries=False)
    asked, scope = days_of(updater.config, *context.partition_key_range), context.run.tags.get(SCOPE_TAG)
    available = updater.planner.days
    own = available and spans.within(asked, available)
    if own != asked:
        why = _why_no_data(updater, Span(own.last + 1, asked.last) if own else asked)
        catches_up = updater.updated or (
            available and any(each.outdated(available) for each in updater.planner.values())
        )
        if not (own or scope or catches_up):
            raise dg.Failure(why, allow_retries=False)
        context.log.warning(why)

    computed = defaultdict(list)
    for days in _days_to_do(updater, name, own, asked.last, scope):
        for upstream, lacking in updater.unmet({name: days}).items():
            context.log.info(f"Computing {upstream} for {updater.config.partitions_of(lacking)}, which {name} needs.")
            updater.update(upstream, lacking)
            computed[upstream].append(lacking)
        if days != own:
            context.log.info(f"Bringing {name} up to date for {updater.config.partitions_of(days)}.")
        updater.update(name, days, again=days == own and scope != CATCH_UP)
        computed[name].append(days)
    return computed


def _days_to_do(updater: PipelineRun, name: str, own: Span | None, last: int, scope: str | None) -> list[Span]:
    """In order of date: the run's `own` days that have data, and the others that its scope adds."""
    progress, available = updater.planner[name], updater.planner.days
    if available is None:
        return []
    if scope == CATCH_UP:
        days = spans.hull([own, progress.missing(Span(available.first, min(last, available.last)))])
        return [days] if days else []
    mine = (own,) if own else ()
    outdated = () if scope else progress.outdated(available)
    return sorted([*mine, *(part for days in outdated for part in spans.without(days, mine))])


def _why_no_data(updater: PipelineRun, days: Span) -> str:
    config = updater.config
    partitions = config.partitions_of(days)
    with updater.warehouse.read() as connection:
        newest = config.last_price(connection)
        findings = list(quarantine_findings(connection, config.settings, PRICES.name))
    found = f"the newest is of {newest}" if newest else "none is stored yet"
    said = f"Nothing was materialised for {partitions}, as there is no return for it: {found}."
    if partitions.first > day_of(config.due(dt.datetime.now(dt.UTC))):
        return f"{said} The session of {date_of(partitions.first)} has not closed yet."
    if any(row.date and days.first <= day_of(row.date) <= days.last for finding in findings for row in finding.rows):
        return " ".join([said, *map(checks.describe, findings)])
    return f"{said} When the source has those prices, launch the job, which ingests them first."


def _materializations(
    context: dg.AssetExecutionContext, updater: PipelineRun, key: dg.AssetKey, computed: list[Span]
) -> list[dg.AssetMaterialization]:
    """One for each partition with data, oldest first. The last also describes the table as a whole."""
    config, table = updater.config, updater.config.tables[key.path[-1]]
    with updater.warehouse.read() as connection:
        with_data = config.days_with_data(connection)
        days = [part for span in spans.joined(computed) if (part := with_data and spans.within(span, with_data))]
        if not (keys := [day for part in days for day in keys_of(config, part)]):
            return []
        metadata = figures.by_day(connection, config, table, Span(days[0].first, days[-1].last))
        metadata[keys[-1]] = metadata.get(keys[-1], {}) | figures.newest(connection, updater.planner[table.name])
    written = updater.updated[table.name].rows[table.name]
    metadata[keys[-1]] |= {"dagster/row_count": updater.count(table.name), "rows_written": written}
    version = {"dagster/data_version": context.run.run_id}
    return [dg.AssetMaterialization(key, partition=day, metadata=metadata.get(day), tags=version) for day in keys]


def _in_one_batch(
    context: dg.AssetExecutionContext, events: list[dg.AssetMaterialization]
) -> Iterator[dg.DagsterEvent]:
    step, batch = context.get_step_execution_context(), uuid4().hex
    for event in events:
        yield dg.DagsterEvent.asset_materialization(step, event, DagsterEventBatchMetadata(batch, event is events[-1]))

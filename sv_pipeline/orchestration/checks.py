"""What `status` would say, as asset checks. A check that fails names the rows concerned and the remedy."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import dagster as dg

from sv_pipeline.data.ingestion import Ingested, Step
from sv_pipeline.engine.data_quality import quarantine_findings, suspect_findings, warning_findings
from sv_pipeline.engine.planner import Planner
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.runner import Updated
from sv_pipeline.engine.status import data_findings, freshness, lateness
from sv_pipeline.engine.table import DailyTable, Finding
from sv_pipeline.errors import some_of
from sv_pipeline.orchestration.names import Names
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection

SHOWN = 20  # rows or problems in a check's metadata
_SAID = 5  # and in its description
_WARN, _ERROR = dg.AssetCheckSeverity.WARN, dg.AssetCheckSeverity.ERROR
UP_TO_DATE, ATTENTION = "up_to_date", "nothing_needs_attention"
_LAUNCH = "materialise all assets for the newest day, which brings every stale day up to date."
_DESCRIPTIONS = {
    "valid": "The new rows pass the table's pandera schema. A broken table blocks what is downstream.",
    "nothing_quarantined": "No value was kept out as impossible. Those that were are in `quarantine`.",
    "nothing_suspect": "No value looks wrong. Those that do stay in use, and are in `warnings`.",
    "on_time": "The values of the last close have arrived.",
    UP_TO_DATE: "No day is missing or stale. A stale partition stays green, so this check names its days.",
    ATTENTION: "Nothing in the data or the results needs attention. It lists what `sv-pipeline status` does.",
}


def spec(asset: dg.AssetKey, name: str) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(name, asset=asset, description=_DESCRIPTIONS[name], blocking=name == "valid")


def ingestion_specs(asset: dg.AssetKey, step: Step) -> list[dg.AssetCheckSpec]:
    of_feed = ["nothing_quarantined", "nothing_suspect"] if step.feed else ["nothing_suspect"] * step.shows_suspects
    return [spec(asset, name) for name in ("valid", *of_feed, *["on_time"] * step.is_due_daily)]


def daily_specs(asset: dg.AssetKey, table: DailyTable) -> list[dg.AssetCheckSpec]:
    declared = [dg.AssetCheckSpec(check.name, asset=asset, description=check.description) for check in table.checks]
    return [spec(asset, "valid"), spec(asset, UP_TO_DATE), *declared]


def ingestion_results(step: Step, ingested: Ingested, updater: PipelineRun) -> list[dg.AssetCheckResult]:
    results = [_result("valid", ingested.validation.problems, rows=ingested.validation.rows)]
    if not (step.feed or step.shows_suspects or step.is_due_daily):
        return results
    with updater.warehouse.read() as connection:
        if step.feed:
            results += _of_feed(connection, updater.config.settings, step.feed, ingested)
        elif step.shows_suspects:
            results.append(_of_findings("nothing_suspect", list(suspect_findings(connection, updater.config.settings))))
        if step.is_due_daily:
            late = lateness(connection, updater.config, ingested.table)
            remedy = "Check the source, or set `end` if no more is to come."
            results.append(_result("on_time", [f"{late} {remedy}"] if late else []))
    return results


def _of_feed(connection: Connection, settings: Settings, feed: str, ingested: Ingested) -> list[dg.AssetCheckResult]:
    found = quarantine_findings(connection, settings, feed)
    quarantined = [replace(finding, remedy=f"{finding.remedy} Then {_LAUNCH}") for finding in found]
    suspect = [finding for finding in warning_findings(connection, settings, feed) if finding.needs_attention]
    new = [warning for warning in ingested.warnings if not any(warning in finding.what for finding in suspect)]
    return [
        _of_findings("nothing_quarantined", quarantined, quarantined=ingested.quarantined),
        _of_findings("nothing_suspect", suspect, new),
    ]


def daily_results(table: DailyTable, updater: PipelineRun) -> list[dg.AssetCheckResult]:
    updated = updater.updated.get(table.name, Updated())
    aside = [
        f"{entity} was set aside by {why}. Check its prices and settings." for entity, why in updated.set_aside.items()
    ]
    results = [
        _result("valid", updated.problems + aside, rows=updated.rows.total()),
        _up_to_date(updater.planner, table.name),
    ]
    if table.checks:
        with updater.warehouse.read() as connection:
            findings = list(table.findings(connection, updater.config))
        for check in table.checks:
            found = [finding for finding in findings if finding.kind == check.kind]
            severity = _ERROR if any(finding.needs_attention for finding in found) else _WARN
            results.append(_of_findings(check.name, found, (), severity))
    return results


def attention_result(updater: PipelineRun) -> dg.AssetCheckResult:
    """Every finding about the data and the results, with those that need no attention as notes."""
    with updater.warehouse.read() as connection:
        findings = list(data_findings(connection, updater.config))
    notes = [{"note": describe(finding)} for finding in findings if not finding.needs_attention]
    problems = [finding for finding in findings if finding.needs_attention]
    return _of_findings(ATTENTION, problems, (), _WARN, **{"notes": as_table(notes[:SHOWN])} if notes else {})


def broken(error: Exception) -> dg.AssetCheckResult:
    return _result("valid", [str(error)], _ERROR)


def log_failures(context: dg.AssetExecutionContext, results: Iterable[dg.AssetCheckResult]) -> None:
    for result in results:
        if not result.passed:
            context.log.warning(result.description)


def changed_staleness(
    instance: dg.DagsterInstance, planner: Planner, names: Names, failed_run: str | None = None
) -> list[dg.AssetCheckEvaluation]:
    """The `up_to_date` checks that no longer say what the planner does, less those that a run is about to evaluate."""
    keys = {name: dg.AssetCheckKey(names.key(name), UP_TO_DATE) for name in planner}
    latest = instance.event_log_storage.get_latest_asset_check_execution_by_key(list(keys.values()))
    changed = []
    for name, key in keys.items():
        now, record = _up_to_date(planner, name), latest.get(key)
        if record and record.status.value == "PLANNED":
            run = instance.get_run_by_id(record.run_id)
            if run and not run.is_finished and run.run_id != failed_run:
                continue
        elif record and record.evaluation and record.evaluation.description == now.description:
            continue
        facts: dict[str, Any] = {
            "passed": now.passed,
            "metadata": now.metadata,
            "severity": _WARN,
            "description": now.description,
        }
        changed.append(dg.AssetCheckEvaluation(asset_key=key.asset_key, check_name=key.name, **facts))
    return changed


def as_table(rows: Sequence[dict[str, Any]]) -> dg.TableMetadataValue:
    """A table, unlike Markdown, shows a user's text as it is."""
    cells = [{name: str(cell) if isinstance(cell, dt.date) else cell for name, cell in row.items()} for row in rows]
    schema = dg.TableSchema([dg.TableColumn(name) for name in rows[0]])
    return dg.MetadataValue.table([dg.TableRecord(row) for row in cells], schema)


def _up_to_date(planner: Planner, name: str) -> dg.AssetCheckResult:
    found = freshness(planner[name], planner.days)
    if found.to_do is None:
        return _result(UP_TO_DATE, [])
    what = f"{name} is {found.state} for {found.to_do} ({some_of(found.subjects)})."
    if found.state == "stale":
        remedy = f"Data or settings have changed since they were computed. To mend that, {_LAUNCH}"
    else:
        remedy = "Backfill those days, or wait for the schedule's next run."
    return _result(UP_TO_DATE, [f"{what} {remedy}"], days=found.to_do, models=some_of(found.models, SHOWN))


def describe(finding: Finding) -> str:
    """What was found, the first of its rows that this does not name, and the remedy."""
    what = finding.what if finding.what.endswith((".", "?")) else f"{finding.what}."
    unnamed = [f"{str(row).rstrip('.')}." for row in finding.rows[:_SAID] if str(row.date or row.problem) not in what]
    return " ".join([what, *unnamed, finding.remedy]).rstrip()


def _of_findings(
    name: str,
    findings: Sequence[Finding],
    more: Sequence[str] = (),
    severity: dg.AssetCheckSeverity = _WARN,
    /,
    **metadata: Any,
) -> dg.AssetCheckResult:
    if rows := [asdict(row) for finding in findings for row in finding.rows]:
        metadata["values"] = as_table(rows[:SHOWN])
    return _result(name, [*map(describe, findings), *more], severity, **metadata)


def _result(
    name: str, problems: Sequence[str], severity: dg.AssetCheckSeverity = _WARN, /, **metadata: Any
) -> dg.AssetCheckResult:
    said = [*problems[:_SAID], *[f"{len(problems) - _SAID:,} more are not shown here."] * (len(problems) > _SAID)]
    if problems:
        metadata["problems"] = len(problems)
    if len(problems) > _SAID:
        metadata |= {
            "first_problems": as_table([{"problem": each} for each in problems[:SHOWN]]),
        }
    # The UI renders this as Markdown, in which a ticker or a file's name must not become a link or an image.
    description = "\n\n".join(said).replace("![", "!\\[").replace("](", "]\\(")
    return dg.AssetCheckResult(
        check_name=name, passed=not problems, severity=severity, description=description or None, metadata=metadata
    )

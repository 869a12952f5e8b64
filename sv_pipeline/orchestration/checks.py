"""What pandera and the checks of quality found, as asset checks."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from sv_pipeline.data.ingestion import Ingested
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.engine.runner import Updated
from sv_pipeline.engine.status import lateness

_SHOWN = 20
_CLEANED = ("prices", "implied_volatility")


def valid_spec(asset: str) -> dg.AssetCheckSpec:
    description = "The new rows pass the table's pandera schema. A broken table blocks what is downstream."
    return dg.AssetCheckSpec("valid", asset=asset, description=description, blocking=True)


def ingestion_specs(asset: str) -> list[dg.AssetCheckSpec]:
    descriptions = {
        "nothing_quarantined": "No value was kept out as impossible. Those that were are in `quarantine`.",
        "nothing_suspect": "No value looks wrong. Those that do stay in use, and are in `warnings`.",
        "on_time": "The values of the last close have arrived.",
    }
    extra = descriptions.items() if asset in _CLEANED else ()
    return [valid_spec(asset), *(dg.AssetCheckSpec(name, asset=asset, description=text) for name, text in extra)]


def ingestion_results(asset: str, ingested: Ingested, updater: PipelineRun) -> list[dg.AssetCheckResult]:
    results = [_result("valid", ingested.validation.problems, rows=ingested.validation.rows)]
    if asset in _CLEANED:
        with updater.warehouse.read() as connection:
            late = lateness(connection, updater.config, asset)
        quarantined = [f"{ingested.quarantined:,} value(s) are in `quarantine`."] if ingested.quarantined else []
        results += [
            _result("nothing_quarantined", quarantined, quarantined=ingested.quarantined),
            _result("nothing_suspect", ingested.warnings),
            _result("on_time", [late] if late else []),
        ]
    return results


def daily_result(updated: Updated) -> dg.AssetCheckResult:
    problems = updated.problems + [f"{entity} was set aside by {why}" for entity, why in updated.set_aside.items()]
    return _result("valid", problems, rows=updated.rows.total())


def broken(error: Exception) -> dg.AssetCheckResult:
    return _result("valid", [str(error)], dg.AssetCheckSeverity.ERROR)


def _result(
    name: str, problems: Sequence[str], severity: dg.AssetCheckSeverity = dg.AssetCheckSeverity.WARN, **counts: int
) -> dg.AssetCheckResult:
    found: dict[str, Any] = {"problems": len(problems), "first_problems": list(problems[:_SHOWN])} if problems else {}
    return dg.AssetCheckResult(check_name=name, passed=not problems, severity=severity, metadata={**counts, **found})

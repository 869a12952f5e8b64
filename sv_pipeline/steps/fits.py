"""Fit each model on the days that the schedule names."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from sv_pipeline.fitting.ensemble_fit import ensemble_status
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.steps.batch import Batch, Tables, stack
from sv_pipeline.steps.schedule import owned_refits

Verdict = tuple[str, str]  # a fit's status and message

_RETURNS_AT_ONCE = 2_000_000


def fits(batch: Batch) -> Tables:
    """`fits`, `parameters` and `_memory`. An ensemble's rows need the `fits` of its members that are already stored."""
    rules = batch.rules
    parts = defaultdict(list)
    verdicts = _stored_verdicts(batch)
    for model in (model for model in rules.models if model in batch.since):
        refits = owned_refits(batch.returns, batch.since[model], rules)
        if model in rules.ensembles:
            parts["fits"].append(_combine(batch, model, refits, verdicts))
            continue
        for rows in _in_turns(refits, _RETURNS_AT_ONCE // rules.window):
            tables = _fit(batch, model, rows)
            verdicts[model].update(zip(rows.tolist(), _verdicts(tables["fits"]), strict=True))
            for name, table in tables.items():
                parts[name].append(table)
    return {name: table for name in parts for table in stack(parts[name], name).values()}


def digest(*keys: object) -> str:
    return blake2b(repr(keys).encode(), digest_size=6).hexdigest()


def _in_turns(rows: Integers, most: int) -> Iterator[Integers]:
    if len(rows):
        yield from np.array_split(rows, -(-len(rows) // max(most, 1)))


def _fit(batch: Batch, model: str, rows: Integers) -> Tables:
    spec = batch.rules.specs[model]
    records = fit_windows(spec, batch.windows(spec, model, rows), batch.rules.alphas)
    found = records.parameters
    return {
        "fits": _fit_rows(
            batch, model, rows, records.n_obs, records.loglik, records.status, records.used_model, records.message
        ),
        "parameters": batch.table(
            rows[np.asarray(found["row"], dtype=np.int64)],
            model,
            parameter=pa.array(found["parameter"], pa.string()),
            level=found["level"],
            estimate=found["estimate"],
            std_error=found["std_error"],
        ),
        "_memory": batch.table(rows, model, memory=pa.array(records.memory, pa.binary())),
    }


def _fit_rows(
    batch: Batch, model: str, rows: Integers, n_obs: Integers, loglik: object, *texts: Sequence[str | None]
) -> pa.Table:
    status, used_model, message = (pa.array(text, pa.string()) for text in texts)
    rules = batch.rules
    return batch.table(
        rows,
        model,
        n_obs=np.asarray(n_obs, dtype=np.int64),
        loglik=np.asarray(loglik, dtype=float),
        status=status,
        used_model=used_model,
        message=message,
        version=np.full(len(rows), max(rules.specs[member].version for member in rules.members(model))),
        settings_hash=pa.repeat(digest(rules.fingerprint(model)), len(rows)),
    )


def _combine(batch: Batch, model: str, rows: Integers, verdicts: dict[str, dict[int, Verdict]]) -> pa.Table:
    ensemble = batch.rules.ensembles[model]
    status_of = cache(partial(ensemble_status, ensemble))
    found = [status_of(tuple(verdicts[member][row] for member in ensemble.members)) for row in rows.tolist()]
    status, message = ([verdict[part] for verdict in found] for part in (0, 1))
    used_model = [None if word == "failed" else ENSEMBLE for word in status]
    n_obs = np.minimum(batch.returns.age(rows), batch.rules.window)
    return _fit_rows(batch, model, rows, n_obs, np.full(len(rows), np.nan), status, used_model, message)


def _stored_verdicts(batch: Batch) -> dict[str, dict[int, Verdict]]:
    """By model and row of the returns."""
    verdicts: dict[str, dict[int, Verdict]] = defaultdict(dict)
    if (stored := batch.stored.get("fits")) is not None:
        models, rows = batch.rules.models, batch.returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
        for model, row, verdict in zip(stored["model"].to_pylist(), rows.tolist(), _verdicts(stored), strict=True):
            verdicts[models[model]][row] = verdict
    return verdicts


def _verdicts(rows: pa.Table) -> Iterator[Verdict]:
    return zip(rows["status"].to_pylist(), rows["message"].to_pylist(), strict=True)

"""Fit each model on the days that the schedule names."""

from collections import defaultdict
from collections.abc import Iterator
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.models.base import Status
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.steps.batch import STATUSES, Batch, Tables, stack
from sv_pipeline.steps.schedule import owned_refits

_RETURNS_AT_ONCE = 2_000_000


def fits(batch: Batch) -> Tables:
    """`fits`, `parameters` and `_memory`. An ensemble's rows need the `fits` of its members that are already stored."""
    rules = batch.rules
    parts = defaultdict(list)
    statuses = _stored_statuses(batch)
    for model in (model for model in rules.specs if model in batch.since):
        for rows in _in_turns(owned_refits(batch.returns, batch.since[model], rules), _RETURNS_AT_ONCE // rules.window):
            tables = _fit(batch, model, rows)
            statuses[model][rows] = _codes(tables["fits"]["status"])
            for name, table in tables.items():
                parts[name].append(table)
    for model in (model for model in rules.ensembles if model in batch.since):
        rows = owned_refits(batch.returns, batch.since[model], rules)
        parts["fits"].append(
            _ensemble(batch, model, rows, {name: statuses[name][rows] for name in rules.members(model)})
        )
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
            **{name: np.asarray(found[name], dtype=float) for name in ("level", "estimate", "std_error")},
        ),
        "_memory": batch.table(rows, model, memory=pa.array(records.memory, pa.binary())),
    }


def _fit_rows(batch: Batch, model: str, rows: Integers, n_obs: Integers, loglik: object, *texts: list[str]) -> pa.Table:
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


def _ensemble(batch: Batch, model: str, rows: Integers, members: dict[str, Integers]) -> pa.Table:
    cases, case_of = np.unique(np.column_stack(list(members.values())), axis=0, return_inverse=True)
    verdicts = [_verdict(dict(zip(members, case, strict=True))) for case in cases]
    status, message = ([verdicts[case][part] for case in case_of] for part in (0, 1))
    n_obs = np.minimum(batch.returns.age(rows), batch.rules.window)
    return _fit_rows(batch, model, rows, n_obs, np.full(len(rows), np.nan), status, [model] * len(rows), message)


def _verdict(members: dict[str, int]) -> tuple[str, str]:
    """An ensemble's status and message, from its members' statuses."""
    failed = [name for name, status in members.items() if status == Status.FAILED]
    fell_back = [name for name, status in members.items() if status == Status.FALLBACK]
    notes = [f"{name} failed and is left out" for name in failed] + [f"{name} fell back" for name in fell_back]
    status = Status.FAILED if len(failed) == len(members) else Status.FALLBACK if failed else Status.OK
    return str(status), "; ".join(notes)


def _stored_statuses(batch: Batch) -> dict[str, Integers]:
    """For each model, its status at each row of the returns."""
    statuses = {model: np.full(len(batch.returns), Status.FAILED, np.int8) for model in batch.rules.specs}
    if (stored := batch.stored.get("fits")) is not None:
        rows = batch.returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
        models, codes = stored["model"].to_numpy(), _codes(stored["status"])
        for place, model in enumerate(batch.rules.specs):
            chosen = (models == place) & (rows >= 0)
            statuses[model][rows[chosen]] = codes[chosen]
    return statuses  # type: ignore[return-value]


def _codes(statuses: pa.ChunkedArray) -> Integers:
    return np.array([STATUSES.index(status) for status in statuses.to_pylist()], dtype=np.int64)

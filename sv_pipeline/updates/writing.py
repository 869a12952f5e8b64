"""Replaces a batch's rows and records that they are done, in one transaction."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from sv_pipeline.steps.batch import Tables, dates
from sv_pipeline.steps.days import EVER, NEVER
from sv_pipeline.updates.daily import Work
from sv_pipeline.updates.ledger import Ledger
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.catalogue import TABLES
from sv_pipeline.warehouse.metadata import literal
from sv_pipeline.warehouse.writes import append, registered

_BLOCK = 128  # days


def write(connection: Connection, ledger: Ledger, work: Work, tables: Tables) -> None:
    old = _replaced(ledger, work)
    for name in ledger.asset.tables:
        if old is not None:
            _delete(connection, name, ledger.asset.subject, old)
        if name in tables:
            # In one chunk: DuckDB fills a row group from a single chunk, and later rewrites those that are not full.
            append(connection, name, _by_blocks_of_days(tables[name]).combine_chunks())
    ledger.record(connection, work)


def _replaced(ledger: Ledger, work: Work) -> pa.Table | None:
    """The days to clear for each subject and model. Rows of other settings all go, so that two are never mixed."""
    opening = ledger.scene.rules.start if ledger.asset.dates_before_start else None
    rows = []
    for model, since in work.since.items():
        written, superseded = ledger.written[model], ledger.superseded[model]
        for subject, first in zip(work.subjects, since.tolist(), strict=True):
            if first != NEVER and subject in superseded:
                rows.append((subject, model, EVER, NEVER))
            elif first != NEVER and subject in written:
                rows.append((subject, model, EVER if first == opening else first, work.last))
    if not rows:
        return None
    subjects, models, first, last = zip(*rows, strict=True)
    return pa.table({"subject": subjects, "model": models, "first": dates(first), "last": dates(last)})


def _delete(connection: Connection, table: str, subject: str, old: pa.Table) -> None:
    first, last = (old[end].cast(pa.int32()).to_numpy() for end in ("first", "last"))
    subjects = old["subject"].to_pylist()
    same_model = f"and {table}.model = old.model" if "model" in TABLES[table].names else ""
    with registered(connection, old=old):
        connection.execute(
            f"""delete from {table} using old
            where {table}.{subject} = old.subject {same_model} and date between old.first and old.last
                and {Span(first.min(), last.max()).sql}
                and {table}.{subject} between {literal(min(subjects))} and {literal(max(subjects))}"""
        )


def _by_blocks_of_days(rows: pa.Table) -> pa.Table:
    """Interleave the models' rows by date, so that a night reads only the last blocks of a backfill."""
    slices = []
    for chunk in rows.to_batches():
        blocks = chunk["date"].cast(pa.int32()).to_numpy() // _BLOCK
        edges = [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(blocks)]
        if len(blocks) < 100 * len(edges):
            return rows  # not in order of date, or too few to matter
        slices += [(blocks[first], chunk[first:stop]) for first, stop in pairwise(edges)]
    return pa.Table.from_batches([part for _, part in sorted(slices, key=lambda pair: pair[0])], rows.schema)

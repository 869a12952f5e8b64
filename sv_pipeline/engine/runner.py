"""Takes one daily table through its work, a batch at a time: read, compute, check, write."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from sv_pipeline.days import EVER, NEVER
from sv_pipeline.engine.checks import Checked, compute_and_check, fill_from_fallback
from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import EntityError, Work
from sv_pipeline.engine.workers import Workers
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.batch import Batch, Tables, dates
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.sql import literal
from sv_pipeline.warehouse.writes import append, registered

_MOST_SET_ASIDE = 10  # more than this is a fault of the program, not of a ticker
_BLOCK = 128  # days


@dataclass
class Updated:
    rows: Counter[str] = field(default_factory=Counter)  # written now, by table
    entities: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)  # found by pandera, and repaired
    set_aside: dict[str, str] = field(default_factory=dict)  # entities whose rows could not be computed, and why

    def __add__(self, other: "Updated") -> "Updated":
        return Updated(
            self.rows + other.rows,
            self.entities | other.entities,
            self.problems + other.problems,
            self.set_aside | other.set_aside,
        )


def split(progress: PartitionStatus, work: Work, workers: int = 1) -> Iterator[Work]:
    """Runner of entities that start on about the same day, each within the table's bounds."""
    earliest = work.earliest
    order = np.argsort(earliest, kind="stable")
    most = progress.config.settings.batch_size or (len(order) if workers == 1 else -(-len(order) // (2 * workers)))
    while len(order):
        share = progress.table.batch_share(progress.config, Span(int(earliest[order[0]]), work.last), len(work.since))
        size = max(min(int(1 / share), most), 1)
        size = -(-len(order) // -(-len(order) // size))  # as many batches, but even ones
        yield work.part(np.sort(order[:size]))
        order = order[size:]


class Runner:
    def __init__(self, progress: PartitionStatus, workers: Workers, advance: Callable[[int], object]) -> None:
        self._progress, self._table, self._workers, self._advance = progress, progress.table, workers, advance
        self._warehouse = progress.config.home.warehouse
        self._updated = Updated()

    def run(self, pieces: list[Work]) -> Updated:
        started: deque[tuple[Work, Callable[[], Checked]]] = deque()
        for piece in pieces:
            for work in split(self._progress, piece, self._workers.count):
                started += self._start(work)
                if len(started) > self._workers.count:
                    self._finish(*started.popleft())
        while started:
            self._finish(*started.popleft())
        return self._updated

    def _start(self, work: Work) -> list[tuple[Work, Callable[[], Checked]]]:
        """Read the batch and hand it to a worker, without any entity that cannot be read."""
        while work.entities:
            try:
                return [(work, self._workers.start(compute_and_check, self._table, self._read(work)))]
            except EntityError as error:
                self._updated.set_aside[error.entity] = f"{self._table.name}: {error.reason}"
                work = work.part([place for place, name in enumerate(work.entities) if name != error.entity])
        return []

    def _read(self, work: Work) -> Batch | None:
        with self._warehouse.read() as connection:
            return self._table.read(connection, self._progress.config, work)

    def _compute_here(self, work: Work) -> Checked:
        return compute_and_check(self._table, self._read(work))

    def _fallback_rows(self, work: Work, entities: set[str]) -> Tables:
        some = work.part([work.entities.index(name) for name in sorted(entities)])
        return self._compute_here(replace(some, use_fallback=True)).tables

    def _finish(self, work: Work, result: Callable[[], Checked]) -> None:
        try:
            checked = result()
            fill_from_fallback(self._table, self._progress.config, checked, partial(self._fallback_rows, work))
        except (UserError, OSError):
            raise
        except Exception as error:
            self._isolate(work, error)
            return
        with self._warehouse.write() as connection:
            _write(connection, self._progress, work, checked.tables)
        self._updated.rows.update({name: len(rows) for name, rows in checked.tables.items()})
        self._updated.entities.update(work.entities)
        self._updated.problems += checked.problems
        self._advance(len(work.entities))

    def _isolate(self, work: Work, error: Exception) -> None:
        """Halve a batch that raised until the entity at fault stands alone, so that it does not stop the others."""
        if len(work.entities) > 1:
            for places in np.array_split(np.arange(len(work.entities)), 2):
                half = work.part(places)
                self._finish(half, partial(self._compute_here, half))
            return
        self._updated.set_aside[work.entities[0]] = f"{self._table.name}: {type(error).__name__}: {error}"
        if len(self._updated.set_aside) > _MOST_SET_ASIDE:
            raise error
        self._advance(1)


def _write(connection: Connection, progress: PartitionStatus, work: Work, tables: Tables) -> None:
    """Replace the rows of a batch and record that they are done, in the caller's transaction."""
    old = _replaced(progress, work)
    for name in (schema.name for schema in progress.table.schemas):
        if old is not None:
            _delete(connection, name, progress.table.entity, old)
        if name in tables:
            # In one chunk: DuckDB fills a row group from a single chunk, and later rewrites those that are not full.
            append(connection, name, _by_blocks_of_days(tables[name]).combine_chunks())
    progress.record(connection, work)


def _replaced(progress: PartitionStatus, work: Work) -> pa.Table | None:
    """The days to clear for each entity and model. Rows of other settings all go, so that two are never mixed."""
    opening = progress.config.rolling.start if progress.table.dates_before_start else None
    rows = []
    for model, since in work.since.items():
        written, superseded = progress.written[model], progress.superseded[model]
        for entity, first in zip(work.entities, since.tolist(), strict=True):
            if first != NEVER and entity in superseded:
                rows.append((entity, model, EVER, NEVER))
            elif first != NEVER and entity in written:
                rows.append((entity, model, EVER if first == opening else first, work.last))
    if not rows:
        return None
    entities, models, first, last = zip(*rows, strict=True)
    return pa.table({"entity": entities, "model": models, "first": dates(first), "last": dates(last)})


def _delete(connection: Connection, table: str, entity: str, old: pa.Table) -> None:
    first, last = (old[end].cast(pa.int32()).to_numpy() for end in ("first", "last"))
    entities = old["entity"].to_pylist()
    same_model = f"and {table}.model = old.model" if "model" in schemas()[table].names else ""
    with registered(connection, old=old):
        connection.execute(
            f"""delete from {table} using old
            where {table}.{entity} = old.entity {same_model} and date between old.first and old.last
                and {Span(first.min(), last.max()).sql}
                and {table}.{entity} between {literal(min(entities))} and {literal(max(entities))}"""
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

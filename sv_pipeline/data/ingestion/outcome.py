"""What a step of ingestion did, and the warnings that it leaves."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

import pyarrow as pa

from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, checks, writes
from sv_pipeline.warehouse.catalog import schemas

EXAMPLES = 3  # of each kind of warning, in a run's summary


@dataclass
class Ingested:
    table: str
    validation: checks.ValidationResult  # on the rows written now
    rows: int = 0  # in the table
    changed: int = 0  # written now
    quarantined: int = 0  # standing, and not overruled
    warnings: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)  # those of the warnings that say what changed

    def note_corrections(self, lines: list[str]) -> None:
        self.corrections += lines
        self.warnings += lines

    def check(self, rows: pa.Table) -> None:
        """Validate rows with pandera. Invalid rows end the step and roll back its transaction."""
        self.validation += checks.validate(self.table, rows)
        if not self.validation.passed:
            raise _Refused


class _Refused(Exception):
    pass


def step(work: Callable[[Home, Settings, Ingested], None]) -> Callable[[Home, Settings], Ingested]:
    """Decorate a function as a step of ingestion. The function must be named after the table that it fills."""

    @wraps(work, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def run(home: Home, settings: Settings) -> Ingested:
        outcome = Ingested(work.__name__, checks.ValidationResult(work.__name__, 0))
        with home.warehouse.write_lock():
            try:
                work(home, settings, outcome)
            except _Refused:
                outcome.changed = 0
        return outcome

    return run


def count_rows(connection: Connection, outcome: Ingested, feeds: str) -> None:
    """Count the table's rows, and those in quarantine whose feed starts with `feeds`."""
    outcome.rows, outcome.quarantined = connection.execute(
        f"select (select count(*) from {outcome.table}), count(*) from quarantine where feed ^@ ? and not overruled",
        [feeds],
    ).fetchall()[0]


def append_records(connection: Connection, table: str, records: Sequence[dict[str, Any]]) -> None:
    """Append a few rows to a table. A column that a row lacks is null."""
    writes.append(
        connection, table, pa.table({name: [r.get(name) for r in records] for name in schemas()[table].names})
    )


def store_warnings(connection: Connection, feed: str, warnings: Iterable[DataWarning]) -> None:
    append_records(connection, "warnings", [{**warning._asdict(), "feed": feed} for warning in warnings])


def summarise(warnings: Iterable[DataWarning]) -> list[str]:
    """The newest few of each kind, and how many more there are."""
    kinds = defaultdict(list)
    for warning in sorted(warnings, key=lambda warning: warning.date or dt.date.max, reverse=True):
        kinds[warning.kind].append(warning)
    lines = []
    for kind, found in kinds.items():
        lines += [str(warning) for warning in found[:EXAMPLES]]
        if len(found) > EXAMPLES:
            lines.append(f"{len(found) - EXAMPLES:,} more of the kind '{kind}' are in the table `warnings`.")
    return lines

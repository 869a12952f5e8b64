"""What a step of ingestion did, and the warnings that it leaves."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple

import pyarrow as pa

from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, checks, writes
from sv_pipeline.warehouse.catalogue import TABLES

EXAMPLES = 3  # of each kind of warning, in a run's summary


@dataclass
class Ingested:
    table: str
    verdict: checks.Verdict  # on the rows written now
    rows: int = 0  # in the table
    changed: int = 0  # written now
    quarantined: int = 0  # standing, and not overruled
    warnings: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)  # those of the warnings that say what changed

    def note_corrections(self, lines: list[str]) -> None:
        self.corrections += lines
        self.warnings += lines

    def check(self, rows: pa.Table) -> None:
        """Rows that pandera refuses end the step, and undo its transaction."""
        self.verdict += checks.validate(self.table, rows)
        if not self.verdict.passed:
            raise _Refused


class _Refused(Exception):
    pass


def step(work: Callable[[Home, Settings, Ingested], None]) -> Callable[[Home, Settings], Ingested]:
    """Make a function that is named after the table which it fills into a step."""

    @wraps(work, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def run(home: Home, settings: Settings) -> Ingested:
        outcome = Ingested(work.__name__, checks.Verdict(work.__name__, 0))
        with home.warehouse.turn():
            try:
                work(home, settings, outcome)
            except _Refused:
                outcome.changed = 0
        return outcome

    return run


def take_stock(connection: Connection, outcome: Ingested, feeds: str) -> None:
    """Count the table's rows, and those in quarantine whose feed starts with `feeds`."""
    outcome.rows, outcome.quarantined = connection.execute(
        f"select (select count(*) from {outcome.table}), count(*) from quarantine where feed ^@ ? and not overruled",
        [feeds],
    ).fetchall()[0]


class Notice(NamedTuple):
    """A row of `warnings`, less its feed."""

    kind: str
    message: str
    ticker: str | None = None
    date: dt.date | None = None
    source: str | None = None

    def __str__(self) -> str:
        about = " ".join(str(part) for part in (self.ticker, self.date) if part)
        return f"{about}: {self.message}" if about else self.message


def append_records(connection: Connection, table: str, records: Sequence[dict[str, Any]]) -> None:
    """A few rows, each with None for the columns that it lacks."""
    writes.append(connection, table, pa.table({name: [r.get(name) for r in records] for name in TABLES[table].names}))


def store_notices(connection: Connection, feed: str, notices: Iterable[Notice]) -> None:
    append_records(connection, "warnings", [{**notice._asdict(), "feed": feed} for notice in notices])


def summarise(notices: Iterable[Notice]) -> list[str]:
    """The newest few of each kind, and how many more there are."""
    kinds = defaultdict(list)
    for notice in sorted(notices, key=lambda notice: notice.date or dt.date.max, reverse=True):
        kinds[notice.kind].append(notice)
    lines = []
    for kind, found in kinds.items():
        lines += [str(notice) for notice in found[:EXAMPLES]]
        if len(found) > EXAMPLES:
            lines.append(f"{len(found) - EXAMPLES:,} more of the kind '{kind}' are in the table `warnings`.")
    return lines

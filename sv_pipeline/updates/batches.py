"""Takes one daily asset through its work, a batch at a time: read, compute, check, write."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.steps.batch import Tables
from sv_pipeline.updates.checking import Checked, compute_and_check, mend
from sv_pipeline.updates.daily import SetAside, Work
from sv_pipeline.updates.ledger import Ledger
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.workers import Workers
from sv_pipeline.updates.writing import write

_MOST_SET_ASIDE = 10  # more than this is a fault of the program, not of a ticker


@dataclass
class Updated:
    rows: Counter[str] = field(default_factory=Counter)  # written now, by table
    subjects: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)  # found by pandera, and mended
    set_aside: dict[str, str] = field(default_factory=dict)  # subjects whose rows could not be computed, and why


def split(ledger: Ledger, work: Work, workers: int = 1) -> Iterator[Work]:
    """Batches of subjects that start on about the same day, each within the asset's bounds."""
    earliest = work.earliest
    order = np.argsort(earliest, kind="stable")
    most = ledger.scene.settings.batch_size or (len(order) if workers == 1 else -(-len(order) // (2 * workers)))
    while len(order):
        share = ledger.asset.share(ledger.scene, Span(int(earliest[order[0]]), work.last), len(work.since))
        size = max(min(int(1 / share), most), 1)
        size = -(-len(order) // -(-len(order) // size))  # as many batches, but even ones
        yield work.part(np.sort(order[:size]))
        order = order[size:]


class Batches:
    def __init__(self, ledger: Ledger, workers: Workers, advance: Callable[[int], object]) -> None:
        self._ledger, self._asset, self._workers, self._advance = ledger, ledger.asset, workers, advance
        self._warehouse = ledger.scene.home.warehouse
        self._updated = Updated()

    def run(self, pieces: list[Work]) -> Updated:
        started: deque[tuple[Work, Callable[[], Checked]]] = deque()
        for piece in pieces:
            for work in split(self._ledger, piece, self._workers.count):
                try:
                    started.append((work, self._workers.start(compute_and_check, self._asset, self._read(work))))
                except SetAside as why:
                    self._updated.set_aside |= dict.fromkeys(work.subjects, f"{self._asset.name}: {why}")
                if len(started) > self._workers.count:
                    self._finish(*started.popleft())
        while started:
            self._finish(*started.popleft())
        return self._updated

    def _read(self, work: Work, stand_in: bool = False) -> object:
        with self._warehouse.read() as connection:
            return self._asset.read(connection, self._ledger.scene, work, stand_in)

    def _compute_here(self, work: Work, stand_in: bool = False) -> Checked:
        return compute_and_check(self._asset, self._read(work, stand_in))

    def _stand_in(self, work: Work, subjects: set[str]) -> Tables:
        return self._compute_here(work.part([work.subjects.index(name) for name in sorted(subjects)]), True).tables

    def _finish(self, work: Work, result: Callable[[], Checked]) -> None:
        try:
            checked = result()
            mend(self._asset, checked, partial(self._stand_in, work))
        except (UserError, OSError):
            raise
        except Exception as error:
            self._isolate(work, error)
            return
        with self._warehouse.write() as connection:
            write(connection, self._ledger, work, checked.tables)
        self._updated.rows.update({name: len(rows) for name, rows in checked.tables.items()})
        self._updated.subjects.update(work.subjects)
        self._updated.problems += checked.problems
        self._advance(len(work.subjects))

    def _isolate(self, work: Work, error: Exception) -> None:
        """Halve a batch that raised until the subject at fault stands alone, so that it does not stop the others."""
        if len(work.subjects) > 1:
            for places in np.array_split(np.arange(len(work.subjects)), 2):
                half = work.part(places)
                self._finish(half, partial(self._compute_here, half))
            return
        self._updated.set_aside[work.subjects[0]] = f"{self._asset.name}: {type(error).__name__}: {error}"
        if len(self._updated.set_aside) > _MOST_SET_ASIDE:
            raise error
        self._advance(1)

"""Which days of a daily asset are done, for each model and subject.

A day counts as done if it was written under the present settings, and no data up to it has changed since.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
import pyarrow as pa

from sv_pipeline.steps.days import NEVER
from sv_pipeline.steps.fits import digest
from sv_pipeline.updates import spans
from sv_pipeline.updates.daily import Daily, Work
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span, Spans
from sv_pipeline.warehouse import Connection, changes
from sv_pipeline.warehouse.metadata import literal
from sv_pipeline.warehouse.writes import append, registered


class Ledger:
    def __init__(self, connection: Connection, scene: Scene, asset: Daily) -> None:
        self.scene, self.asset = scene, asset
        self.revision = changes.revision(connection)
        self.done: dict[str, dict[str, Spans]] = {
            model: dict.fromkeys(subjects, ()) for model, subjects in asset.subjects(connection, scene).items()
        }
        self.written: dict[str, dict[str, Spans]] = {model: {} for model in self.done}  # stale days too
        self.superseded: dict[str, set[str]] = {model: set() for model in self.done}  # written under other settings
        self._digest = cache(lambda model, subject: digest(asset.version, asset.depends_on(scene, model, subject)))
        self._load(connection)

    def _settings(self, model: str, subject: str) -> str:
        return self._digest(model, None if self.asset.subject == "ticker" else subject)

    def _load(self, connection: Connection) -> None:
        select = f"""
            select model, settings, revision, days, list(subject) from _progress
            where asset = {literal(self.asset.name)} group by all"""
        changed_since = cache(lambda model, seen: self.asset.changed(connection, self.scene, model, seen))
        before = cache(spans.before)
        for model, settings, seen, text, subjects in connection.execute(select).fetchall():
            if model not in self.done:
                continue
            done, days = self.done[model], spans.from_text(text)
            changed = changed_since(model, seen) if seen < self.revision else {}
            unchanged, too_early = spans.before(days, changed.get(None, NEVER)), days[0].first < self.scene.rules.start
            for subject in done.keys() & subjects:
                self.written[model][subject] = days
                if too_early or settings != self._settings(model, subject):
                    self.superseded[model].add(subject)
                else:
                    done[subject] = before(unchanged, changed.get(subject, NEVER))

    def gaps(self, days: Span, but: Collection[str] = ()) -> Iterator[tuple[str, str, Span]]:
        """Each model, subject and span within `days` that is missing or stale."""
        without = cache(lambda done: spans.without(days, done))
        for model, subjects in self.done.items():
            for subject, done in subjects.items():
                if subject not in but:
                    yield from ((model, subject, gap) for gap in without(done))

    def missing(self, days: Span, but: Collection[str] = ()) -> Span | None:
        """From the first to the last day that some subject lacks."""
        states = {done for subjects in self.done.values() for subject, done in subjects.items() if subject not in but}
        return spans.hull(gap for done in states for gap in spans.without(days, done))

    def work(self, days: Span, again: bool = False, but: Collection[str] = ()) -> list[Work]:
        """What is missing or stale within `days`, or with `again` all of it: one piece for each day that a gap ends."""
        everything = (
            (model, subject, days) for model in self.done for subject in self.done[model] if subject not in but
        )
        firsts: dict[int, dict[str, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
        for model, subject, gap in everything if again else self.gaps(days, but):
            firsts[gap.last][model][subject] = gap.first
        pieces = []
        for last, models in sorted(firsts.items()):
            subjects = tuple(sorted(set().union(*models.values())))
            since = {model: np.array([first.get(name, NEVER) for name in subjects]) for model, first in models.items()}
            pieces.append(Work(subjects, since, last))
        return pieces

    def record(self, connection: Connection, work: Work) -> None:
        """Call it in the transaction that writes the work's rows."""
        extended = cache(lambda done, first: spans.joined([*done, Span(first, work.last)]))
        to_text = cache(spans.to_text)
        rows = []
        for model, since in work.since.items():
            for subject, first in zip(work.subjects, since.tolist(), strict=True):
                if first != NEVER:
                    days = self.done[model][subject] = extended(self.done[model][subject], first)
                    self.written[model][subject] = days
                    self.superseded[model].discard(subject)
                    rows.append((subject, model, self._settings(model, subject), to_text(days)))
        columns = dict(zip(("subject", "model", "settings", "days"), zip(*rows, strict=True), strict=True))
        table = pa.table({"asset": [self.asset.name] * len(rows), "revision": [self.revision] * len(rows), **columns})
        with registered(connection, recorded=table):
            connection.execute(
                """delete from _progress using recorded where _progress.asset = recorded.asset
                and _progress.subject = recorded.subject and _progress.model = recorded.model"""
            )
        append(connection, "_progress", table)

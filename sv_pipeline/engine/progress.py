"""Which days of a daily table are done, for each model and entity.

A day counts as done if it was written under the present settings, and no data up to it has changed since.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
import pyarrow as pa

from sv_pipeline.days import NEVER
from sv_pipeline.engine import spans
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span, Spans
from sv_pipeline.engine.table import DailyTable, Work
from sv_pipeline.fitting.fingerprint import digest
from sv_pipeline.warehouse import Connection, changes
from sv_pipeline.warehouse.schema import MODEL, Column, Schema, text
from sv_pipeline.warehouse.sql import literal
from sv_pipeline.warehouse.writes import append, registered

PROGRESS = Schema(
    "_progress",
    "The days that are done, written in the transaction that wrote their rows.",
    (
        text("asset", "The daily table."),
        text("subject", "The ticker or portfolio."),
        MODEL,
        text("settings", "A digest of the settings and versions with which they were done."),
        Column("revision", "BIGINT", "The newest revision of the data that they have seen."),
        text("days", "Spans of calendar days, as first/last."),
    ),
    key=("asset", "subject", "model"),
)

SCHEMAS = (PROGRESS,)


class PartitionStatus:
    def __init__(self, connection: Connection, config: PipelineConfig, table: DailyTable) -> None:
        self.config, self.table = config, table
        self.revision = changes.revision(connection)
        self.done: dict[str, dict[str, Spans]] = {
            model: dict.fromkeys(entities, ()) for model, entities in table.entities(connection, config).items()
        }
        self.written: dict[str, dict[str, Spans]] = {model: {} for model in self.done}  # stale days too
        self.superseded: dict[str, set[str]] = {model: set() for model in self.done}  # written under other settings
        self._digest = cache(lambda model, entity: digest(table.version, table.fingerprint(config, model, entity)))
        self._load(connection)

    def _settings(self, model: str, entity: str) -> str:
        return self._digest(model, "" if self.table.entity == "ticker" else entity)

    def _load(self, connection: Connection) -> None:
        select = f"""
            select model, settings, revision, days, list(subject) from _progress
            where asset = {literal(self.table.name)} group by all"""
        changed_since = cache(lambda model, seen: self.table.changes(connection, self.config, model, seen))
        spans_since = cache(lambda seen: self.table.changed_spans(connection, self.config, seen))
        before = cache(spans.before)
        for model, settings, seen, spelled, entities in connection.execute(select).fetchall():
            if model not in self.done:
                continue
            done, days = self.done[model], spans.from_text(spelled)
            changed = changed_since(model, seen) if seen < self.revision else {}
            unchanged, too_early = (
                spans.before(days, changed.get(None, NEVER)),
                days[0].first < self.config.rolling.start,
            )
            for entity in done.keys() & entities:
                self.written[model][entity] = days
                if too_early or settings != self._settings(model, entity):
                    self.superseded[model].add(entity)
                else:
                    done[entity] = before(unchanged, changed.get(entity, NEVER))
            for entity, span in spans_since(seen) if seen < self.revision else ():
                if entity in done and entity in entities:
                    done[entity] = tuple(part for whole in done[entity] for part in spans.without(whole, (span,)))

    def gaps(self, days: Span, excluded: Collection[str] = ()) -> Iterator[tuple[str, str, Span]]:
        """Each model, entity and span within `days` that is missing or stale."""
        without = cache(lambda done: spans.without(days, done))
        for model, entities in self.done.items():
            for entity, done in entities.items():
                if entity not in excluded:
                    yield from ((model, entity, gap) for gap in without(done))

    def missing(self, days: Span, excluded: Collection[str] = ()) -> Span | None:
        """From the first to the last day that some entity lacks."""
        states = {
            done for entities in self.done.values() for entity, done in entities.items() if entity not in excluded
        }
        return spans.hull(gap for done in states for gap in spans.without(days, done))

    def outdated(self, days: Span) -> list[Span]:
        """Those of the days that were computed once, and are now stale or lack an entity or a model."""
        states = {written for entities in self.written.values() for written in entities.values()}
        computed = (spans.within(span, days) for span in spans.joined(span for state in states for span in state))
        return [gap for span in computed if span and (gap := self.missing(span))]

    def work(self, days: Span, again: bool = False, excluded: Collection[str] = ()) -> list[Work]:
        """What is missing or stale within `days`, or with `again` all of it: a piece for each group and last day of a
        gap."""
        everything = (
            (model, entity, days) for model in self.done for entity in self.done[model] if entity not in excluded
        )
        firsts: dict[tuple[int, str], dict[str, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
        for model, entity, gap in everything if again else self.gaps(days, excluded):
            firsts[gap.last, self.table.batch_group(self.config, entity)][model][entity] = gap.first
        pieces = []
        for (last, _), models in sorted(firsts.items()):
            entities = tuple(sorted(set().union(*models.values())))
            since = {model: np.array([first.get(name, NEVER) for name in entities]) for model, first in models.items()}
            pieces.append(Work(entities, since, last))
        return pieces

    def record(self, connection: Connection, work: Work) -> None:
        """Record that the work is done. Call it in the transaction that writes the work's rows."""
        extended = cache(lambda done, first: spans.joined([*done, Span(first, work.last)]))
        to_text = cache(spans.to_text)
        rows = []
        for model, since in work.since.items():
            for entity, first in zip(work.entities, since.tolist(), strict=True):
                if first != NEVER:
                    days = self.done[model][entity] = extended(self.done[model][entity], first)
                    self.written[model][entity] = days
                    self.superseded[model].discard(entity)
                    rows.append((entity, model, self._settings(model, entity), to_text(days)))
        columns = dict(zip(("subject", "model", "settings", "days"), zip(*rows, strict=True), strict=True))
        table = pa.table({"asset": [self.table.name] * len(rows), "revision": [self.revision] * len(rows), **columns})
        with registered(connection, recorded=table):
            connection.execute(
                """delete from _progress using recorded where _progress.asset = recorded.asset
                and _progress.subject = recorded.subject and _progress.model = recorded.model"""
            )
        append(connection, "_progress", table)

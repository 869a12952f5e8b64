"""What a daily table declares. Reading, staleness, batches, checks and Dagster's lineage are derived from that."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from sv_pipeline.days import NEVER, Days
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span, Spans
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse import changes as change_log
from sv_pipeline.warehouse.schema import Schema

NO_MODEL = "observed"  # under which the progress of rows that have no model is kept
MOST_ROWS = 1_200_000  # that a batch should write

Done = dict[str, dict[str, Spans]]  # by model and entity
Changes = dict[str | None, int]  # each entity's earliest day that changed; under None, the day for all of them


@dataclass(frozen=True)
class Work:
    """The rows that one batch replaces."""

    entities: tuple[str, ...]
    since: dict[str, Days]  # for each model, each entity's first day; NEVER if it has nothing to do
    last: int
    use_fallback: bool = False  # see `Batch.use_fallback`

    @classmethod
    def on(cls, day: int, entities: Sequence[str], models: Iterable[str]) -> Work:
        return cls(tuple(entities), dict.fromkeys(models, np.full(len(entities), day)), day)

    @property
    def earliest(self) -> Days:
        return np.minimum.reduce(list(self.since.values()))

    @property
    def days(self) -> Span:
        return Span(int(self.earliest.min()), self.last)

    def part(self, places: Sequence[int] | Days) -> Work:
        since = {model: first[places] for model, first in self.since.items()}
        busy = {model: first for model, first in since.items() if (first != NEVER).any()}
        return replace(self, entities=tuple(self.entities[place] for place in places), since=busy)

    def in_spans(self, longest: int) -> Iterator[Work]:
        """The same work in order of date, in pieces of at most `longest` calendar days."""
        for first in range(self.days.first, self.last + 1, longest):
            last = min(first + longest - 1, self.last)
            since = {model: np.where(own <= last, np.maximum(own, first), NEVER) for model, own in self.since.items()}
            span = replace(self, since=since, last=last)
            yield span.part(np.flatnonzero(span.earliest != NEVER))


class EntityError(Exception):
    """A ticker or portfolio cannot be computed as it is set up. It is set aside, and the others go on."""

    def __init__(self, entity: str, reason: str) -> None:
        super().__init__(entity, reason)
        self.entity, self.reason = entity, reason


class Alert(NamedTuple):
    """The first four fields together identify it, and it is sent once."""

    kind: str  # one of the events under [alerts], "suspect" or "limit"
    day: int
    entity: str
    what: str
    is_suspect: bool = False  # whether the entity's risk rests on a suspect price
    detail: str = ""  # follows `what`; it may be worded anew without the alert being sent again


@dataclass(frozen=True)
class FindingRow:
    """A value that a finding is about. What is not known of it is None."""

    ticker: str | None
    date: dt.date | None
    value: str | None
    file: str | None  # or `yahoo`
    problem: str

    def __str__(self) -> str:
        known = {"": self.ticker, "on ": self.date, "at ": self.value, "in ": self.file}
        return " ".join(f"{word}{part}" for word, part in known.items() if part) + f": {self.problem}"


@dataclass(frozen=True)
class Finding:
    """A line of `sv-pipeline status`."""

    kind: str
    needs_attention: bool
    what: str
    remedy: str = ""
    subjects: Sequence[str] = ()  # the tickers or portfolios concerned
    rows: Sequence[FindingRow] = ()  # the values concerned, or the newest of them


class Check(NamedTuple):
    """An asset check in Dagster. It fails while the table has a finding of this `kind`."""

    name: str
    kind: str
    description: str  # what is true when it passes


class Input(ABC):
    """Something that a daily table reads, with how far back it looks."""

    has_fallback: ClassVar[bool] = False  # whether `read` honours `Work.use_fallback`

    @abstractmethod
    def assets(self, config: PipelineConfig) -> Iterable[str]:
        """The assets that it comes from."""

    def columns_read(self) -> Sequence[str] | None:
        """For column lineage: what it reads of those assets besides their keys. None stands for their numbers."""
        return None

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        """The batch with this input added. It must read nothing dated after `work.last`."""
        return batch

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterable[Changes]:
        """What has changed in the data behind it since the revision `seen`, as far as it concerns the model."""
        return ()

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> Iterable[tuple[str, Span]]:
        """As `changes`, for data that concerns an entity only on some days, and not from a day on."""
        return ()

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        """The earliest day of its daily assets that the rows from `first` on need."""
        return first


class DailyTable(ABC):
    """An asset with rows by day, entity and usually model. Its docstring is its description in Dagster."""

    schemas: ClassVar[tuple[Schema, ...]]  # the first gives the asset its name; each has `date` and the entity's column
    entity: ClassVar[str] = "ticker"  # or "portfolio"
    version: ClassVar[int] = 1  # raise it when the numbers change: stored rows go stale
    dates_before_start: ClassVar[bool] = False  # whether the first partition owns rows that are dated earlier
    required: ClassVar[tuple[str, ...]] = ()  # columns that only a row whose `status` is failed may leave null
    sends_alerts: ClassVar[bool] = False
    checks: ClassVar[tuple[Check, ...]] = ()
    figures: ClassVar[tuple[str, ...]] = ()  # numeric columns whose newest values Dagster shows and plots
    lineage: ClassVar[dict[str, tuple[str, ...]]] = {}  # as "asset.column", for a column that reads only some inputs

    @property
    def name(self) -> str:
        return self.schemas[0].name

    @abstractmethod
    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        """They are read in order, and the first gives the batch its returns."""

    @abstractmethod
    def compute(self, batch: Batch) -> Tables:
        """The rows of each schema that has any, best in order of date within each model. It must do no I/O."""

    def is_enabled(self, config: PipelineConfig) -> bool:
        return self.entity == "ticker" or bool(config.portfolios)

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        """For each model, the tickers or portfolios that should have rows."""
        has_models = "model" in self.schemas[0].names
        if self.entity == "ticker":
            return dict.fromkeys(config.models if has_models else [NO_MODEL], config.tickers(connection))
        found: dict[str, list[str]] = {}
        for portfolio, models in config.portfolios.items():
            for model in models if has_models else [NO_MODEL]:
                found.setdefault(model, []).append(portfolio)
        return found

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        """The settings that shape the rows, as plain values: when they change, the rows are stale.

        `portfolio` is empty for a ticker, since all tickers have the same settings. Once released, a fingerprint must
        stay as it is for the same settings, so append a new setting only where it is set.
        """
        return config.rolling.fingerprint(model) if model in config.rolling.models else None

    def due(self, config: PipelineConfig, work: Work) -> Work | None:
        """The part of the work that can have rows."""
        return work

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        """How much of a batch one entity fills. A batch should take a few seconds and a few hundred megabytes."""
        return config.sessions_in(days) * models / MOST_ROWS

    def batch_group(self, config: PipelineConfig, entity: str) -> str:
        """Only entities of one group share a batch."""
        return ""

    def adjustments(self, connection: Connection, config: PipelineConfig) -> Iterable[str]:
        """SQL that brings stored rows and their progress in line with changed settings, where nothing need be
        computed."""
        return ()

    def after_run(self, connection: Connection, config: PipelineConfig, done: Done) -> Iterable[str]:
        """SQL to execute when a run has ended well, given the days that are done."""
        return ()

    def longest_batch(self, config: PipelineConfig) -> int:
        """The most calendar days in a batch, where a single entity's history could overfill one."""
        return NEVER

    def alerts(self, connection: Connection, config: PipelineConfig, days: Span) -> Iterable[Alert]:
        return ()

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterable[Finding]:
        """What `status` should say of the newest rows."""
        return ()

    # The rest is derived from the inputs.

    def upstream(self, config: PipelineConfig) -> list[str]:
        return list(dict.fromkeys(asset for each in self.inputs(config) for asset in each.assets(config)))

    def read(self, connection: Connection, config: PipelineConfig, work: Work) -> Batch | None:
        """What `compute` needs; None if no row is due."""
        due = self.due(config, work)
        return None if due is None else read_inputs(connection, config, due, self.inputs(config), self.entity)

    def rows(self, connection: Connection, config: PipelineConfig, work: Work) -> Tables:
        """Read and compute, without storing anything."""
        batch = self.read(connection, config, work)
        return {} if batch is None else self.compute(batch)

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Changes:
        """The day from which data newer than the revision `seen` makes each entity's rows stale."""
        earliest: Changes = {}
        if changed := change_log.since(connection, "calendar", seen):  # sessions, on which an earlier horizon may end
            settings = config.settings
            of_portfolios = map(settings.horizons_of, settings.portfolios) if self.entity == "portfolio" else ()
            longest = max(map(max, [settings.horizons, *of_portfolios]))
            earliest[None] = int(config.calendar.after(min(changed.values()), -longest).astype(int))
        for changes in (
            found for each in self.inputs(config) for found in each.changes(connection, config, model, seen)
        ):
            for entity, day in changes.items():
                earliest[entity] = min(day, earliest.get(entity, NEVER))
        return earliest

    def changed_spans(self, connection: Connection, config: PipelineConfig, seen: int) -> list[tuple[str, Span]]:
        return [found for each in self.inputs(config) for found in each.changed_spans(connection, config, seen)]


def read_inputs(
    connection: Connection, config: PipelineConfig, work: Work, inputs: Iterable[Input], entity: str = "ticker"
) -> Batch:
    nothing = Panel.of_one("", np.empty(0, np.int64), np.empty(0))
    batch = Batch(config.rolling, nothing, work.since, entity, use_fallback=work.use_fallback)
    for each in inputs:
        batch = each.read(connection, config, work, batch)
    return batch

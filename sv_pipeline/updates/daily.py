"""What a daily asset must say about itself. Staleness, batches, checks, the cluster and Dagster follow from that."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sv_pipeline.settings import Settings
from sv_pipeline.settings.sections import MARKET
from sv_pipeline.steps.batch import Tables
from sv_pipeline.steps.days import NEVER, Days, day_of
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection, changes


@dataclass(frozen=True)
class Work:
    """The rows that one batch replaces."""

    subjects: tuple[str, ...]
    since: dict[str, Days]  # for each model, each subject's first day; NEVER if it has nothing to do
    last: int

    @property
    def earliest(self) -> Days:
        return np.minimum.reduce(list(self.since.values()))

    @property
    def days(self) -> Span:
        return Span(int(self.earliest.min()), self.last)

    def part(self, places: Sequence[int] | Days) -> "Work":
        since = {model: first[places] for model, first in self.since.items()}
        busy = {model: first for model, first in since.items() if (first != NEVER).any()}
        return Work(tuple(self.subjects[place] for place in places), busy, self.last)

    def in_spans(self, longest: int) -> Iterator["Work"]:
        """In order of date, none of more days than that."""
        for first in range(self.days.first, self.last + 1, longest):
            last = min(first + longest - 1, self.last)
            since = {model: np.where(own <= last, np.maximum(own, first), NEVER) for model, own in self.since.items()}
            span = Work(self.subjects, since, last)
            yield span.part(np.flatnonzero(span.earliest != NEVER))


class SetAside(Exception):
    """A subject cannot be computed as it is set up. The message says why, and the others go on."""


class Alert(NamedTuple):
    kind: str  # one of the events under [alerts]
    day: int
    subject: str
    what: str  # the four together identify it, and it is sent once


class Daily(ABC):
    """An asset with rows by day, subject and model. Its docstring is its description in Dagster."""

    name: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]  # each has the columns `date` and `subject`, and normally `model`
    after: ClassVar[tuple[str, ...]] = ()  # the daily assets that it needs
    inputs: ClassVar[tuple[str, ...]] = ()  # the ingested tables that the asset graph should show it reading
    subject: ClassVar[str] = "ticker"
    version: ClassVar[int] = 1  # raise it when the numbers change: stored rows go stale
    dates_before_start: ClassVar[bool] = False  # whether the first partition owns rows that are dated earlier
    numbers: ClassVar[tuple[str, ...]] = ()  # columns that only a row whose `status` is failed may leave null
    has_stand_in: ClassVar[bool] = False  # whether `read` honours `stand_in`

    def enabled(self, settings: Settings) -> bool:
        return True

    def subjects(self, connection: Connection, scene: Scene) -> dict[str, list[str]]:
        """For each model, those that should have rows."""
        return dict.fromkeys(scene.rules.models, scene.tickers(connection))

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        """The settings that shape the rows: when its `repr` changes they are stale.

        `subject` is None for a ticker, as all tickers have the same settings.
        """
        return scene.fitted.fingerprint(model)

    def changed(self, connection: Connection, scene: Scene, model: str, seen: int) -> dict[str | None, int]:
        """The day from which data newer than the revision `seen` makes each subject stale; under None, all of them."""
        found: dict[str | None, int] = {}
        found |= changed_days(connection, "returns", seen).items()
        if model in scene.rules.models and scene.rules.reads_vix(model):
            found[None] = changed_days(connection, "implied_volatility", seen).get(MARKET, NEVER)
        return found

    def reach(self, connection: Connection, scene: Scene, upstream: str, first: int) -> int:
        """The earliest day of an asset in `after` that the rows from `first` on need."""
        return first

    def longest(self, scene: Scene) -> int:
        """The most calendar days in a batch, where a single subject's history could overfill one."""
        return NEVER

    @abstractmethod
    def share(self, scene: Scene, days: Span, models: int) -> float:
        """How much of a batch one subject fills. A batch should take a few seconds and a few hundred megabytes."""

    @abstractmethod
    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Any:
        """What `compute` needs, and nothing dated after `work.last`. It may be pickled and sent to a worker."""

    @abstractmethod
    def compute(self, batch: Any) -> Tables:
        """The rows of each table that has any, best in order of date within each model. It must do no I/O."""

    def alerts(self, connection: Connection, scene: Scene, days: Span) -> Iterable[Alert]:
        return ()


def changed_days(connection: Connection, table: str, seen: int) -> dict[str, int]:
    return {ticker: day_of(date) for ticker, date in changes.since(connection, table, seen).items()}

"""A group of pages for one kind of entity, tickers or portfolios, with its part of the overview."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.reports.blocks import Page, Question
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.wording import listed
from sv_pipeline.warehouse import Connection

_RUN = "`sv-pipeline run` brings them up to date."


class PageGroup(ABC):
    """It reads nothing dated after the context's day."""

    folder: ClassVar[str]  # of its pages
    assets: ClassVar[tuple[str, ...]]  # the daily ones that it reports

    def __init__(self, connection: Connection, context: ReportContext) -> None:
        self.connection, self.context = connection, context

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The entities that can have a page. With none, the group is left out."""

    @property
    def urgent(self) -> list[str]:
        """Those that get one without being asked for."""
        return self.names

    @cached_property
    def stale(self) -> list[str]:
        """Those whose results of the day are missing, or do not follow from the present data and settings."""
        config, day = self.context.config, self.context.day
        planner = (PartitionStatus(self.connection, config, config.tables[name]) for name in self.assets)
        lacking = {entity for progress in planner for _, entity, _ in progress.gaps(Span(day, day))}
        return [name for name in self.names if name in lacking]

    @property
    def notices(self) -> list[str]:
        """What must be said above everything else in the overview."""
        return [f"The results of {listed(self.stale)} are missing or stale. {_RUN}"] if self.stale else []

    def notices_for(self, name: str) -> list[str]:
        return [f"These results are missing or stale. {_RUN}"] if name in self.stale else []

    @abstractmethod
    def sections(self, links: Mapping[str, str]) -> list[Question]:
        """Its part of the overview. `links` leads to the pages that there are."""

    @abstractmethod
    def pages(self, names: Sequence[str]) -> Iterator[tuple[str, Page]]: ...

    @abstractmethod
    def headlines(self) -> dict[str, float | int | str]:
        """A few figures for Dagster's UI, which plots the numbers from run to run."""

    def picture(self) -> str | None:
        """An SVG chart to go with them."""
        return None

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
from sv_pipeline.warehouse.suspect_figures import suspect_figures

_RUN = "`sv-pipeline run` brings them up to date."
_SUSPECTS = 5  # figures, whose suspect prices the overview spells out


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

    @cached_property
    def suspect(self) -> dict[str, str]:
        """Those whose risk of the day rests on a suspect price, each with a sentence that says so."""
        config = self.context.config
        figures = suspect_figures(self.connection, config.settings, self.context.date)
        return {one.name: one.message for one in figures if one.entity == config.tables[self.assets[0]].entity}

    @property
    def notices(self) -> list[str]:
        """What must be said above everything else in the overview."""
        stale = [f"The results of {listed(self.stale)} are missing or stale. {_RUN}"] if self.stale else []
        messages, others = [*self.suspect.values()][:_SUSPECTS], [*self.suspect][_SUSPECTS:]
        return [*stale, *messages, *([f"So does the risk of {listed(others)}."] if others else [])]

    def notices_for(self, name: str) -> list[str]:
        stale = [f"These results are missing or stale. {_RUN}"] if name in self.stale else []
        return [*stale, self.suspect[name]] if name in self.suspect else stale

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

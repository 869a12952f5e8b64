"""A group of pages for one kind of entity, tickers or portfolios, with its part of the overview."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.reports.blocks import Cell, Page, Question
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.wording import listed
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.restated import other_leads, restated_notice, restatements_on
from sv_pipeline.warehouse.suspect_figures import suspect_figures

_RUN = "`sv-pipeline run` brings them up to date."
_SPELLED_OUT = 5  # sentences of one kind at the top of the overview


def spelled_out(sentences: Mapping[str, str], rest: str) -> list[str]:
    """The first few of the sentences by name, then `rest` with the other names in its braces."""
    others = [*sentences][_SPELLED_OUT:]
    return [*[*sentences.values()][:_SPELLED_OUT], *([rest.format(listed(others))] if others else [])]


def page_column(names: Sequence[str], links: Mapping[str, str]) -> tuple[list[str], list[list[Cell]]]:
    """The header and each row's cell of a column that says how to get a page. It is empty if every name has one."""
    if all(name in links for name in names):
        return [], [[] for _ in names]
    commands = (f"`sv-pipeline report {'-- ' * name.startswith('-')}{shlex.quote(name)}`" for name in names)
    return ["To get its page"], [
        [Cell("" if name in links else words)] for name, words in zip(names, commands, strict=True)
    ]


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
    @abstractmethod
    def usual(self) -> list[str]:
        """Those that get one without being asked for."""

    @property
    def entity(self) -> str:
        return str(self.context.config.tables[self.assets[0]].entity)

    def context_of(self, name: str) -> ReportContext:
        return self.context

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
        figures = suspect_figures(self.connection, self.context.config.settings, self.context.date)
        return {one.name: one.message for one in figures if one.entity == self.entity}

    @cached_property
    def restatements(self) -> list[dict[str, Any]]:
        """The day's published figures that the tables no longer equal."""
        names, rows = set(self.names), restatements_on(self.connection, self.context.date)
        return [row for row in rows if row["kind"] == self.entity and row["name"] in names]

    @cached_property
    def restated(self) -> list[str]:
        """Those whose official figure of the day is not the one that was published."""
        others = other_leads(self.connection, self.context.config.settings, self.context.date)
        changed = {row["name"] for row in self.restatements}
        return [name for name in self.names if name in changed or (self.entity, name) in others]

    @property
    def alarms(self) -> list[str]:
        """The bad news with which the overview opens."""
        return []

    @property
    def notices(self) -> list[str]:
        """What must be said before any figure in the overview."""
        stale = [f"The results of {listed(self.stale)} are missing or stale. {_RUN}"] if self.stale else []
        restated = [restated_notice(self.restated, self.context.date)] if self.restated else []
        return [*stale, *spelled_out(self.suspect, "So does the risk of {}."), *restated]

    def notices_for(self, name: str) -> list[str]:
        stale = f"These results are missing or stale. {_RUN}" if name in self.stale else ""
        restated = restated_notice([name], self.context.date) if name in self.restated else ""
        return [notice for notice in (stale, self.suspect.get(name), restated) if notice]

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

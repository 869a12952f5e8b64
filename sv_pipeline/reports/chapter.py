"""What the report asks of each kind of subject, such as tickers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

from sv_pipeline.reports.blocks import Page, Section
from sv_pipeline.reports.edition import Edition
from sv_pipeline.warehouse import Connection


class Chapter(ABC):
    """It reads nothing dated after the edition's day."""

    folder: ClassVar[str]  # of its pages

    def __init__(self, connection: Connection, edition: Edition) -> None:
        self.connection, self.edition = connection, edition

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The subjects that can have a page. With none, the chapter is left out."""

    @property
    def urgent(self) -> list[str]:
        """Those that get one without being asked for."""
        return self.names

    @property
    def notices(self) -> list[str]:
        """What must be said above everything else in the overview."""
        return []

    @abstractmethod
    def sections(self, links: Mapping[str, str]) -> list[Section]:
        """Its part of the overview. `links` leads to the pages that there are."""

    @abstractmethod
    def pages(self, names: Sequence[str]) -> Iterator[tuple[str, Page]]: ...

    @abstractmethod
    def headlines(self) -> dict[str, float | int | str]:
        """A few figures for Dagster's UI, which plots the numbers from run to run."""

    def picture(self) -> str | None:
        """An SVG chart to go with them."""
        return None

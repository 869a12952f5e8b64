"""What a page is made of. Every string here is plain text: only `rendering` makes HTML.

In prose, but never in a name, backticks mark a command or a setting.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from sv_pipeline.charts.canvas import Figure

Tone = Literal["good", "caution", "bad", ""]  # each is shown with a sign of its own, as well as a colour


class Cell(NamedTuple):
    text: str
    order: float | None = None  # what it sorts by, if not by its text
    tone: Tone = ""
    link: str | None = None
    is_date: bool = False


Line = list[Cell | str]  # a row of a table


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Text:
    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class SmallPrint:
    """Small print."""

    text: str


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    """The first column names the row. A column of cells that have an `order` is one of numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    note: str = ""
    searchable: bool = False
    shown: int = 0  # rows, until the reader asks for all; 0 for all at once

    @cached_property
    def cells(self) -> list[list[Cell]]:
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in self.rows]

    @cached_property
    def kinds(self) -> list[str]:
        """How each column is set: as numbers, as words that stay on one line, or as prose."""
        return [_kind(column) for column in zip(*self.cells, strict=True)] or ["word"] * len(self.header)


def _kind(column: Sequence[Cell]) -> str:
    texts, orders, *_ = zip(*column, strict=True)
    if orders.count(None) < len(orders):
        return "n"
    return "prose" if max(map(len, texts)) > 22 else "word"


@dataclass(frozen=True)
class Chart:
    title: str
    figure: Figure
    note: str = ""


@dataclass(frozen=True)
class Columns:
    """Side by side, where there is room."""

    blocks: Sequence[Block]
    narrow: bool = False


@dataclass(frozen=True)
class Selector:
    """One of several views at a time. Choices with the same label move together."""

    label: str
    options: Mapping[str, Sequence[Block]]
    has_buttons: bool = True  # without them, it only follows the others


Block = Text | Heading | SmallPrint | Tiles | Table | Chart | Columns | Selector


@dataclass(frozen=True)
class Question:
    question: str
    answer: Text | Selector  # also stands at the top of the page
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    sections: Sequence[Question]
    notices: Sequence[str] = ()  # what the reader must know before any figure
    alarms: Sequence[str] = ()  # bad news, which comes first of all
    details: Sequence[Question] = ()  # for the analyst: after the sections, and printed only on request

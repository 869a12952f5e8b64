"""Sets of calendar days as a few spans, so that keeping track costs the same however long the history is."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

from sv_pipeline.days import date_of, day_of


class Span(NamedTuple):
    """From one day to another, both included."""

    first: int
    last: int

    def __str__(self) -> str:
        return str(date_of(self.first)) if self.first == self.last else f"{date_of(self.first)} to {date_of(self.last)}"

    @property
    def sql(self) -> str:
        return f"date between '{date_of(self.first)}' and '{date_of(self.last)}'"


Spans = tuple[Span, ...]  # rising, and apart


def without(span: Span, done: Spans) -> Spans:
    """The days of `span` that are in none of `done`."""
    edges = [span.first - 1, *(day for part in done for day in part), span.last + 1]
    gaps = zip(edges[::2], edges[1::2], strict=True)
    clipped = (Span(max(after + 1, span.first), min(until - 1, span.last)) for after, until in gaps)
    return tuple(gap for gap in clipped if gap.first <= gap.last)


def joined(spans: Iterable[Span]) -> Spans:
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.first <= merged[-1].last + 1:
            merged[-1] = Span(merged[-1].first, max(merged[-1].last, span.last))
        else:
            merged.append(span)
    return tuple(merged)


def before(spans: Spans, day: int) -> Spans:
    return tuple(Span(first, min(last, day - 1)) for first, last in spans if first < day)


def hull(spans: Iterable[Span | None]) -> Span | None:
    found = [span for span in spans if span]
    return Span(min(span.first for span in found), max(span.last for span in found)) if found else None


def to_text(spans: Spans) -> str:
    return " ".join(f"{date_of(first)}/{date_of(last)}" for first, last in spans)


def from_text(text: str) -> Spans:
    return tuple(Span(*(day_of(dt.date.fromisoformat(end)) for end in span.split("/"))) for span in text.split())


def within(span: Span | None, bounds: Span) -> Span | None:
    if span is None or span.first > bounds.last or span.last < bounds.first:
        return None
    return Span(max(span.first, bounds.first), min(span.last, bounds.last))

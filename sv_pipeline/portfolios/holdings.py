"""What a portfolio holds through time: a constant mix, or dated statements whose values drift with the market."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from sv_pipeline.days import EVER, NEVER, Days
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.portfolios.market import Market
from sv_pipeline.portfolios.positions import Positions
from sv_pipeline.portfolios.statement import Statement
from sv_pipeline.portfolios.valuation import Valuation


class Holdings(Protocol):
    @property
    def days(self) -> Days:
        """The portfolio's days, in order."""

    def on(self, day: int) -> Positions:
        """The positions at that day's close."""

    def carried(self, held_on: int, prices_of: int, rates_of: int) -> Positions:
        """The positions of one close, with no trade, at the prices and the exchange rates of others."""

    def statement_day(self, day: int) -> int:
        """The day of the statement in force, which changes with every trade."""

    def opening(self, day: int) -> int:
        """The close from which the profit of the first of `days` is counted."""


@dataclass(frozen=True)
class ConstantMix:
    """The same weights at every close. It has a day whenever one of its holdings has a return or reopens."""

    market: Market
    positions: Positions

    @cached_property
    def days(self) -> Days:
        return self.market.days_of(self.positions.factors)

    def on(self, day: int) -> Positions:
        return self.positions

    def carried(self, held_on: int, prices_of: int, rates_of: int) -> Positions:
        return self.positions

    def statement_day(self, day: int) -> int:
        return EVER

    def opening(self, day: int) -> int:
        return day - 1


@dataclass(frozen=True)
class DatedHoldings:
    """Each statement gives the holdings at its day's close, and they are held until the next."""

    market: Market
    statements: Sequence[Statement]  # oldest first
    sessions: Days  # the calendar's

    @cached_property
    def _valuations(self) -> list[Valuation]:
        return [Valuation(statement, self.market) for statement in self.statements]

    def valuation(self, day: int) -> Valuation:
        """The valuation of the statement that is in force on that day."""
        return self._valuations[bisect_right(self.statements, day, key=lambda statement: statement.day) - 1]

    def on(self, day: int) -> Positions:
        return self.valuation(day).on(day)

    def carried(self, held_on: int, prices_of: int, rates_of: int) -> Positions:
        return self.valuation(held_on).on(prices_of, rates_of)

    def statement_day(self, day: int) -> int:
        return self.valuation(day).statement.day

    def opening(self, day: int) -> int:
        return self.statements[0].day

    @cached_property
    def days(self) -> Days:
        """Those on which something held before or after the close has a return, and each statement's first session."""
        firsts = [statement.day for statement in self.statements]
        places = self.sessions.searchsorted([first for first in firsts if (self.sessions[:1] <= first).any()])
        found = [self.sessions[places[places < len(self.sessions)]]]
        days_of = cache(self.market.days_of)
        for valuation, first, last in zip(self._valuations, firsts, [*firsts[1:], NEVER], strict=False):
            days = days_of(valuation.prices, firsts[0]) if valuation.prices else self.sessions
            found.append(days[(first <= days) & (days <= last)])
        return np.unique(np.concatenate(found))


class DayProfit(NamedTuple):
    """What the positions of the previous close gained by a day's close, had there been no trade."""

    day: int
    previous_day: int
    positions: Positions
    gains: Vector  # of each position, in the portfolio's currency


def profits(holdings: Holdings, market: Market, first: int, last: int) -> Iterator[DayProfit]:
    """For the portfolio's days from `first` to `last`. On the day of its first statement the profit is zero."""
    days = holdings.days
    for place in range(days.searchsorted(first), days.searchsorted(last, side="right")):
        day = int(days[place])
        before = int(days[place - 1]) if place else holdings.opening(day)
        positions = holdings.on(before)
        moves = market.moves(positions.factors, before, day)
        gains = positions.profits(moves[None])[0]
        if options := positions.options:  # they age, and one may have expired between the two closes
            gains[options.lines] = (holdings.carried(before, day, day).values - positions.values)[options.lines]
        yield DayProfit(day, before, positions, gains)

"""Exchange rates as of any day, with crosses derived from the pairs that are quoted."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sv_pipeline.days import Days
from sv_pipeline.numerics.kernel import Vector

STALE_DAYS = 5  # calendar days; the ECB's longest pause, at Easter, is four
_MOST_LEGS = 3


class Quotes(NamedTuple):
    """A dated series, of which each day uses the last value known."""

    days: Days
    values: Vector

    def as_of(self, days: Days) -> tuple[Vector, Vector]:
        """The value on each day, and its age in days. Before the first they are NaN and infinite."""
        last = np.searchsorted(self.days, days, side="right") - 1
        return np.append(self.values, np.nan)[last], days - np.append(self.days, -np.inf)[last]


@dataclass(frozen=True)
class ExchangeRates:
    """`pairs` has, by currency and base, the units of the currency that one of the base buys."""

    pairs: dict[tuple[str, str], Quotes] = field(default_factory=dict)

    @property
    def currencies(self) -> set[str]:
        return {currency for pair in self.pairs for currency in pair}

    def price(self, currency: str, base: str, days: Days) -> tuple[Vector, Vector]:
        """The price in `base` of one unit of `currency` on each day, and the age of the oldest quote behind it.

        Each day takes the chain of pairs whose quotes are newest, and of equally new ones the shortest.
        """
        prices, ages = np.full(len(days), np.nan), np.full(len(days), np.inf)
        for chain in sorted(self._chains((currency,), base), key=lambda chain: (len(chain), chain)):
            price, age = np.ones(len(days)), np.zeros(len(days))
            for first, second in pairwise(chain):
                leg, leg_age = self._leg(first, second, days)
                price, age = price * leg, np.maximum(age, leg_age)
            prices, ages = np.where(age < ages, price, prices), np.minimum(age, ages)
        return prices, ages

    def days_of(self, currency: str) -> Days:
        """The days on which the currency is quoted."""
        quoted = [quotes.days for pair, quotes in self.pairs.items() if currency in pair]
        return np.unique(np.concatenate([np.empty(0, np.int64), *quoted]))

    def _chains(self, start: tuple[str, ...], base: str) -> Iterator[tuple[str, ...]]:
        if start[-1] == base:
            yield start
        elif len(start) <= _MOST_LEGS:
            for other in {other for pair in self.pairs if start[-1] in pair for other in pair}.difference(start):
                yield from self._chains((*start, other), base)

    def _leg(self, currency: str, base: str, days: Days) -> tuple[Vector, Vector]:
        """One pair's rate, from the direct or the inverse quote, whichever is newer."""
        nothing = Quotes(np.empty(0, np.int64), np.empty(0))
        (direct, direct_age), (inverse, inverse_age) = (
            self.pairs.get(pair, nothing).as_of(days) for pair in ((base, currency), (currency, base))
        )
        return np.where(direct_age <= inverse_age, direct, 1 / inverse), np.minimum(direct_age, inverse_age)

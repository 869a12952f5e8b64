"""A portfolio at one close, and what each of its positions gains when the risk factors move.

A move is a log return. Gains are fractions of the portfolio's worth, in its currency.
"""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.risk.black_scholes import black_scholes

Names = NDArray[np.object_]  # of text, empty where there is none

CASH = "CASH"
DAYS_A_YEAR = 365


class Factor(NamedTuple):
    """A ticker's price, the rate of a currency in the portfolio's, or the implied volatility of a ticker."""

    kind: Literal["price", "rate", "volatility"]
    name: str  # a ticker, or "USD/EUR" for the price of a dollar in euros
    proxy: str = ""  # the ticker whose returns are used before this one's first

    @classmethod
    def rate(cls, currency: str, base: str) -> Factor:
        return cls("rate", f"{currency}/{base}")

    def __str__(self) -> str:
        return f"implied volatility of {self.name}" if self.kind == "volatility" else self.name


class Options(NamedTuple):
    """The European options among the positions. Interest and dividends are taken to be zero."""

    lines: Integers  # their places among the positions
    kinds: Names  # "call" or "put"
    spot: Vector
    strike: Vector
    years: Vector
    volatility: Vector
    size: Vector  # the portfolio's money for one unit of the option's price
    has_implied: NDArray[np.bool_]  # whether a series of implied volatility moves it

    def values(self, price_moves: Any = 0.0, volatility_moves: Any = 0.0, days: float = 0.0) -> Matrix:
        """In the portfolio's money, after those moves and `days` calendar days."""
        spot, volatility = self.spot * np.exp(price_moves), self.volatility * np.exp(volatility_moves)
        years = np.maximum(self.years - days / DAYS_A_YEAR, 0.0)
        return self.size * black_scholes(spot, self.strike, years, volatility, kind=self.kinds)

    def exposures(self) -> Vector:
        """The value of the underlying that has the same delta."""
        step = 1e-4
        return (self.values(step) - self.values(-step)) / (2 * step)


@dataclass(frozen=True, eq=False, kw_only=True)
class Positions:
    """Each array has an item for each position. Amounts are in the portfolio's currency."""

    tickers: Names
    series: Names  # the ticker whose price moves it
    proxies: Names
    currencies: Names
    values: Vector
    exposures: Vector  # to the price of `series`: a future has one and no value
    worth: float  # of the whole portfolio
    currency: str = ""
    options: Options | None = None
    is_rebalanced: bool = False  # whether the weights are restored at each close
    other_factors: frozenset[Factor] = frozenset()  # that scenarios should cover too

    @classmethod
    def constant_mix(
        cls, tickers: Sequence[str], weights: Vector, worth: float = 1.0, currencies: Sequence[str] = (), base: str = ""
    ) -> Positions:
        """What the weights leave of one is cash."""
        names, none = np.array(tickers, object), np.full(len(tickers), "", object)
        return cls(
            tickers=names,
            series=names,
            proxies=none,
            currencies=np.array(currencies, object) if base else none,
            values=worth * weights,
            exposures=worth * weights,
            worth=worth,
            currency=base,
            is_rebalanced=True,
        )

    @property
    def is_cash(self) -> bool:
        """Whether it is worth something, and nothing can change that."""
        return self.worth > 0 and not self.factors

    @property
    def linear_series(self) -> dict[str, str]:
        """For each position that moves one for one with a price, as all but options do, the ticker of that price."""
        lines = np.delete(np.arange(len(self.tickers)), self.options.lines if self.options else [])
        return {ticker: own for ticker, own in zip(self.tickers[lines], self.series[lines], strict=True) if own}

    def greatest_of_factors(self, ranks: Integers) -> Integers:
        """For each position, the greater of the ranks of its price and its rate; zero if it has neither."""
        prices, rates, _ = self._columns
        return np.maximum(np.append(ranks, 0)[prices], np.append(ranks, 0)[rates])

    def including(self, factors: Iterable[Factor]) -> Positions:
        others = set(factors).difference(self.factors)
        return replace(self, other_factors=self.other_factors | others) if others else self

    @cached_property
    def key(self) -> bytes:
        """Positions that have the same key are the same in every field."""
        return pickle.dumps([getattr(self, field.name) for field in fields(self)])

    @cached_property
    def _own_factors(self) -> tuple[list[Factor | None], ...]:
        """Each position's price and rate, and each option's implied volatility."""
        prices = [Factor("price", *both) if both[0] else None for both in zip(self.series, self.proxies, strict=True)]
        rates = [None if own in ("", self.currency) else Factor.rate(own, self.currency) for own in self.currencies]
        options = zip(self.options.lines, self.options.has_implied, strict=True) if self.options else ()
        return prices, rates, [Factor("volatility", self.series[line]) if moves else None for line, moves in options]

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The columns of every matrix of moves, in order."""
        return tuple(sorted(self.other_factors.union(*(filter(None, own) for own in self._own_factors))))

    @cached_property
    def _columns(self) -> tuple[Integers, ...]:
        """The places of `_own_factors` in `factors`; -1 for none."""
        place: dict[Factor | None, int] = {factor: column for column, factor in enumerate(self.factors)}
        return tuple(np.array([place.get(factor, -1) for factor in own], np.int64) for own in self._own_factors)

    def gains(self, moves: Matrix, days: float = 0.0) -> Matrix:
        """[scenario, position], from [scenario, factor]. Options lose `days` calendar days of their life."""
        return self._gains(moves, days, self.worth)

    def profits(self, moves: Matrix) -> Matrix:
        """The gains in money, which are defined even if the portfolio is worth nothing."""
        return self._gains(moves, 0.0, 1.0)

    def _gains(self, moves: Matrix, days: float, unit: float) -> Matrix:
        gains, rates = self._price_gains(moves, days, unit), self._columns[1]
        foreign = np.flatnonzero(rates >= 0)
        gains[:, foreign] += np.expm1(moves[:, rates[foreign]]) * self.values[foreign] / unit
        return gains

    def _price_gains(self, moves: Matrix, days: float, unit: float) -> Matrix:
        """The gains in each position's own currency, converted at the scenario's rate and divided by `unit`."""
        prices, rates, volatilities = self._columns
        gains = _picked(moves, prices)
        np.expm1(gains, out=gains)
        gains *= self.exposures / unit
        if options := self.options:
            later = options.values(moves[:, prices[options.lines]], _picked(moves, volatilities), days)
            gains[:, options.lines] = (later - options.values()) / unit
        foreign = np.flatnonzero(rates >= 0)
        gains[:, foreign] *= np.exp(moves[:, rates[foreign]])
        return gains

    @cached_property
    def sources(self) -> Sources:
        rates, priced = self._columns[1], np.flatnonzero(self._columns[0] >= 0)
        used = np.unique(rates[rates >= 0])
        held = np.array([self.values[rates == rate].sum() for rate in used])
        return Sources(
            np.array([*self.tickers[priced], *(self.factors[rate].name for rate in used)], object),
            priced,
            np.append(self._columns[0][priced], used),
            np.append(self.exposures[priced], held) / self.worth,
        )

    def gains_by_source(self, moves: Matrix, days: float = 0.0) -> Matrix:
        """[scenario, source]. They add up to the same total as `gains`."""
        sources, gains = self.sources, self._price_gains(moves, days, self.worth)
        if len(sources.lines) < len(self.tickers):
            gains = gains.take(sources.lines, axis=1)
        if len(sources.lines) == len(sources.names):
            return gains
        rates = slice(len(sources.lines), None)
        return np.hstack([gains, np.expm1(moves[:, sources.factors[rates]]) * sources.weights[rates]])

    @cached_property
    def sensitivities(self) -> Vector:
        """The gain for a small move of each factor. That of an implied volatility is left at zero."""
        return np.bincount(self.sources.factors, self.sources.weights, len(self.factors)).astype(float)


class Sources(NamedTuple):
    """The sources of a portfolio's risk: each position that has a price, and then each foreign currency."""

    names: Names
    lines: Integers  # the places of the first kind among the positions
    factors: Integers
    weights: Vector  # the exposure to that factor, as a share of the portfolio's worth


def _picked(moves: Matrix, columns: Integers) -> Matrix:
    """Those columns of the moves, and zeros for -1."""
    if not moves.shape[1]:
        return np.zeros((len(moves), len(columns)))
    picked = moves.take(columns, axis=1)
    picked[:, columns < 0] = 0.0
    return picked


def sum_by_name(names: Names, values: Matrix) -> tuple[Names, Matrix]:
    """The distinct names in order, and the sums of their columns."""
    distinct, group = np.unique(names, return_inverse=True)
    sums = np.zeros((len(distinct), *values.shape[-2::-1]))
    np.add.at(sums, group, values.T)
    return distinct, sums.T

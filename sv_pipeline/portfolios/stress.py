"""Stress tests of one close's positions: replays of the past, shocks, and VaR and ES over the worst 250 days.

A factor whose move is not given moves by its expectation given the others', in log returns (Kupiec 1998).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sv_pipeline.days import date_of
from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector
from sv_pipeline.portfolios.book import DAY_LENGTH, Book
from sv_pipeline.portfolios.forecaster import Forecaster
from sv_pipeline.portfolios.market import FactorHistory, Market
from sv_pipeline.portfolios.positions import Factor, Names, Positions
from sv_pipeline.risk import empirical

METHODS = ("history", "proxy", "conditional")  # from the best evidence to the least
STRESS_DAYS = 250
_WORST_DAYS = 6  # the mean of which, about the ES at 97.5%, ranks the periods


class StressResult(NamedTuple):
    gains: Vector  # of each position, as a fraction of the portfolio's worth
    methods: Integers  # each position's place in METHODS


class StressedRisk(NamedTuple):
    value_at_risk: Vector
    expected_shortfall: Vector
    first_date: int
    last_date: int


@dataclass(frozen=True)
class StressTests:
    """Options are repriced, but do not age, in a replay and in a shock."""

    market: Market  # with the whole history
    forecaster: Forecaster
    positions: Positions
    day: int
    _books: dict[tuple[Factor, ...], Book | None] = field(default_factory=dict, init=False)

    def replay(self, after: int, until: int) -> StressResult | None:
        """None if the period has not ended, or if no price that is held reaches back to it."""
        known = self._known_from(after)
        if until > self.day or not self._is_enough(known):
            return None
        factors = self.positions.factors
        moves = self._completed(self.market.moves(factors, after, until)[None], known)
        is_young = np.array([bool(f.proxy) and not self.market.has_prices(f.name, _next(after)) for f in factors])
        methods = self.positions.greatest_of_factors(np.where(known, is_young, METHODS.index("conditional")))
        return None if moves is None else StressResult(self.positions.gains(moves)[0], methods)

    def shock(self, shocks: Mapping[str, float]) -> StressResult | None:
        """Simple returns by ticker, position or currency. None if one of them has no model, and so no known effect."""
        given = self._shocked_factors(shocks)
        positions = self.positions.including(given)
        if not given or (book := self._book(positions)) is None:
            return None
        known = np.array([factor in given for factor in positions.factors])
        if not all(place in book.modelled for place in np.flatnonzero(known)):
            return None
        moves = conditional_moves(np.array([[given.get(f, 0.0) for f in positions.factors]]), known, book)
        return StressResult(positions.gains(moves)[0], np.full(len(positions.tickers), METHODS.index("conditional")))

    def stressed_risk(self, alphas: Vector) -> StressedRisk | None:
        """One-day historical simulation on the worst period, which is chosen on the factors that existed in each."""
        history = self._history
        if (count := history.place_of(self.day) + 1) < STRESS_DAYS:
            return None
        moves = history.all_moves[:count]
        first = worst_period(self.positions.gains(moves).sum(axis=1))
        days, known = history.days[first : first + STRESS_DAYS], self._known_from(int(history.days[first]) - 1)
        if (period := self._completed(moves[first : first + STRESS_DAYS], known)) is None:
            return None
        ordered = np.sort(self.positions.gains(period, DAY_LENGTH).sum(axis=1))
        measures = empirical.value_at_risk(ordered, alphas), empirical.expected_shortfall(ordered, alphas)
        return StressedRisk(*measures, int(days[0]), int(days[-1]))

    @cached_property
    def _history(self) -> FactorHistory:
        return self.forecaster.history(self.positions)

    def _known_from(self, close: int) -> Mask:
        """Whether each factor has data from that close on."""
        days, following = np.array([close]), _next(close)
        return np.array(
            [
                any(self.market.has_prices(name, following) for name in (factor.name, factor.proxy))
                if factor.kind == "price"
                else np.isfinite(self.market.levels(factor, days)[0])
                for factor in self.positions.factors
            ],
            bool,
        )

    def _is_enough(self, known: Mask) -> bool:
        """Whether a price is known, or any factor if the portfolio has no price."""
        is_price = np.array([factor.kind == "price" for factor in self.positions.factors], bool)
        return bool((known[is_price] if is_price.any() else known).any())

    def _completed(self, moves: Matrix, known: Mask) -> Matrix | None:
        """With the unknown moves filled in by regression; None if that needs a model and there is none."""
        if known.all():
            return moves
        book = self._book(self.positions)
        return None if book is None else conditional_moves(moves, known, book)

    def _book(self, positions: Positions) -> Book | None:
        """Scenarios that have the same factors share a book, and so its covariance."""
        if positions.factors not in self._books:
            forecast = self.forecaster.on(self.day, positions)
            self._books[positions.factors] = forecast.book if forecast else None
        return self._books[positions.factors]

    def _shocked_factors(self, shocks: Mapping[str, float]) -> dict[Factor, float]:
        """Log returns; none if a name is neither a ticker with prices, nor held, nor a currency.

        A future without prices stands for its underlying, unless that is shocked itself. A currency moves against the
        portfolio's, and that one against all that the portfolio holds.
        """
        held, base = self.positions.factors, self.positions.currency
        prices = {factor.name: factor for factor in held if factor.kind == "price"}
        moves = {name: math.log1p(shock) for name, shock in shocks.items()}
        series = {name: own for name, own in self.positions.linear_series.items() if name in shocks}
        series |= {name: name for name in shocks if name in self.market.places or name in prices}
        named = sorted(series, key=lambda name: (series[name] == name, name))
        given = {prices.get(series[name], Factor("price", name)): moves.pop(name) for name in named}
        if not self.market.rates.currencies.issuperset(moves):
            return {}
        if base in moves:
            given |= {factor: -moves[base] for factor in held if factor.kind == "rate"}
        for currency in moves.keys() - {base} if base else ():
            given[Factor.rate(currency, base)] = moves[currency] - moves.get(base, 0.0)
        return given


def conditional_moves(moves: Matrix, known: Mask, book: Book) -> Matrix:
    """The moves, [scenario, factor], with those that are not `known` replaced by their regression on the others.

    Many regressors fit noise, so their variances are raised by their number, less one, over that of the window's days.
    """
    covariance, given = book.covariance, np.flatnonzero(known & (np.diagonal(book.covariance) > 0))
    among = covariance[np.ix_(given, given)]
    among = among + np.diag(np.diagonal(among)) * (len(given) - 1) / len(book.joint.residuals)
    completed = moves.copy()
    completed[:, ~known] = moves[:, given] @ np.linalg.solve(among, covariance[np.ix_(given, ~known)])
    return completed


def worst_period(returns: Vector) -> int:
    """The first place of the STRESS_DAYS returns whose worst are lowest on average; of equal periods, the latest."""
    periods = sliding_window_view(returns, STRESS_DAYS)
    # Dropping a first day that is not among its worst never makes a period milder, so only bad first days are tried.
    is_bad = np.count_nonzero(periods[:-1] < periods[:-1, :1], axis=1) < _WORST_DAYS
    starts = np.append(np.flatnonzero(is_bad), len(periods) - 1)
    worst = np.sort(periods[starts], axis=1)[:, :_WORST_DAYS].sum(axis=1)
    return int(starts[np.flatnonzero(worst == worst.min())[-1]])


def by_ticker(tickers: Names, result: StressResult) -> tuple[Names, Vector, Names]:
    """The distinct tickers, their gains and their methods."""
    names, group = np.unique(tickers, return_inverse=True)
    methods = np.zeros(len(names), np.int64)
    np.maximum.at(methods, group, result.methods)
    return names, np.bincount(group, result.gains, len(names)).astype(float), np.array(METHODS, object)[methods]


def _next(day: int) -> int:
    """The next weekday."""
    return int(np.busday_offset(date_of(day), 1, roll="backward").astype(np.int64))

"""A book's VaR and ES by filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), and their parts.

A scenario is one whole day of the window's residuals, each times its factor's volatility of today. The factors' returns
are log returns as fractions. The book's are simple returns, with every position repriced in each scenario.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from sv_pipeline.models.dynamics import daily_shocks
from sv_pipeline.numerics.draws import Cells, draws, places, sharing_a_simulation, weighted_paths
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.positions import Positions
from sv_pipeline.risk import empirical
from sv_pipeline.risk.weighted import tail_risk

_WORTH = 3  # plain paths for each weighted one; half that for a ticker, as a day's rank says less of a hedged book
_MOVES_AT_ONCE = 4_000_000  # paths times days times factors
_LARGEST_RISE = 20.0  # a log return; a simulated path that explodes must still be a number
_FARTHEST_RISE = 6.0  # standard deviations, that a path may add to the largest one-day rise
DAY_LENGTH = 365 / 252  # the calendar days by which an option ages in a trading day


class Ruin(NamedTuple):
    """The simulated paths on which the book loses all its value, counted as if all paths had equal weights."""

    paths: int
    among: int
    days: int
    most: float  # the greatest loss that is counted for one
    factor: int  # the one that most often has the worst day

    def __str__(self) -> str:
        return (
            f"It is the main reason why the book is ruined within {self.days} days on {self.paths:,} of {self.among:,} "
            f"paths. None counts as a loss of over {self.most:.0%}, so the true ES beyond one day may be far greater."
        )


class BookRisks(NamedTuple):
    losses: Array  # [VaR or ES, horizon, alpha]
    ruin: Ruin | None = None


@dataclass(frozen=True, kw_only=True)
class Book:
    """Positions under a fitted model.

    Where correlations move, a scenario is also scaled from the book's volatility under its own day's correlations to
    that under today's. That takes no root of a matrix, and leaves each day's pattern as it was.
    """

    joint: Joint  # with its filters at today's close
    positions: Positions
    modelled: Integers  # the places in `positions.factors` of the joint model's factors; the others do not move
    past_ratios: Callable[[tuple[bool, ...]], Vector]  # given which factors trade, at the exposures of the fit's day
    ranking: Callable[[], Integers]  # the window's days, from the worst for these positions on the fit's day
    recent: Matrix  # [factor, day]: the returns since the fit
    trading: Mask  # [day, factor] for the coming days, after which it repeats

    @staticmethod
    def of(joint: Joint, positions: Positions, modelled: Integers) -> Book:
        """`joint` must stand on the day of its fit."""
        exposures, count = positions.sensitivities[modelled] * joint.margins.volatility, len(modelled)
        book: Book = Book(
            joint=joint,
            positions=positions,
            modelled=modelled,
            past_ratios=cache(lambda trading: joint.dependence.past_ratios(joint.residuals, exposures * trading)),
            ranking=cache(lambda: replace(book)._ranked[0]),  # on a copy, so that its scenarios are not kept
            recent=np.empty((count, 0)),
            trading=np.ones((1, count), bool),
        )
        return book

    def at(self, joint: Joint, recent: Matrix) -> Self:
        """On a later day, when `joint` has seen the `recent` returns."""
        return replace(self, joint=joint, recent=recent)

    def facing(self, trading: Mask) -> Self:
        """On a day on which a factor does not trade, it has no return and its filter waits."""
        return replace(self, trading=trading)

    @cached_property
    def scenarios(self) -> Matrix:
        """[scenario, factor]: tomorrow's possible moves, with each day of the window used once."""
        margins, trading = self.joint.margins, self.trading[0]
        moves = self.joint.residuals * (trading * margins.volatility)
        moves *= self._scale(0)[:, None]
        moves += trading * margins.centre
        return self._of_all_factors(np.minimum(moves, _LARGEST_RISE, out=moves))

    @property
    def outcomes(self) -> Vector:
        """The book's return in each scenario, lowest first."""
        return self._ranked[1]

    def risk(self, alphas: Vector, horizons: Sequence[int], paths: int, seed: int = 0) -> BookRisks:
        losses, ruin = {1: self.one_day_risk(alphas)}, None
        for together in sharing_a_simulation([horizon for horizon in horizons if horizon > 1]):
            found, ruined = self._simulated_risk(alphas, together, paths, seed)
            losses, ruin = losses | found, ruined or ruin
        return BookRisks(np.stack([losses[horizon] for horizon in horizons], axis=1), ruin)

    def one_day_risk(self, alphas: Vector) -> Matrix:
        """[VaR or ES, alpha]."""
        return _measures(self.outcomes, alphas)

    @cached_property
    def covariance(self) -> Matrix:
        """The covariance of the factors' next log returns; zero for those that have no model."""
        return self._of_all_factors(self._of_all_factors(self.joint.covariances(1)[0]).T)

    def contributions(self, alphas: Vector) -> Array:
        """Each source's part of the one-day risk, [VaR or ES, alpha, source]: Euler's allocation (Tasche 2008).

        They are its expected loss when the book loses its VaR, and when it loses more.
        """
        (order, ordered), sources, parts = self._ranked, self.positions.sources, []
        tilts = self.joint.dependence.tilt(self._exposures(0)) * self.joint.margins.volatility * self.trading[0]
        tilt = self._of_all_factors(tilts)[sources.factors] * sources.weights
        for rule in (_near_quantile, _in_tail):
            shares = np.array([rule(ordered, alpha) for alpha in alphas])
            used = np.flatnonzero(shares.any(axis=0))
            losses = -(shares[:, used] @ self._gains[order[used]])
            parts.append(losses + np.outer(losses.sum(axis=1), tilt))
        return np.array(parts)

    @cached_property
    def _gains(self) -> Matrix:
        return self.positions.gains_by_source(self.scenarios, DAY_LENGTH)

    @cached_property
    def _ranked(self) -> tuple[Integers, Vector]:
        returns = self._gains.sum(axis=1)
        order = np.argsort(returns, kind="stable")
        return order, returns[order]

    def _of_all_factors(self, modelled: Array) -> Array:
        """With zeros in the last axis for the factors that have no model."""
        if len(self.modelled) == len(self.positions.factors):
            return modelled
        values = np.zeros((*modelled.shape[:-1], len(self.positions.factors)))
        values[..., self.modelled] = modelled
        return values

    def _exposures(self, day: int) -> Vector:
        trading = self.trading[day % len(self.trading)]
        return self.positions.sensitivities[self.modelled] * self.joint.margins.volatility * trading

    def _scale(self, day: int) -> Vector:
        """The factor on each day of the window, when it comes again on that coming day."""
        past = self.past_ratios(tuple(self.trading[day % len(self.trading)].tolist()))
        return np.sqrt(self.joint.dependence.coming_ratios(self._exposures(day), day + 1)[day] / past)

    def _simulated_risk(
        self, alphas: Vector, horizons: list[int], paths: int, seed: int
    ) -> tuple[dict[int, Matrix], Ruin | None]:
        """A short position's loss may have no finite mean once its volatility feeds on itself, and its ES would then be
        that of the wildest path. So a ruined path loses at most all, or as much as tomorrow's worst scenario."""
        most = max(1.0, -self.outcomes[0])
        sets = list(draws(seed, weighted_paths(paths, horizons[-1], _WORTH), horizons))
        cells, weights = np.hstack([one.cells[0] for one in sets]), np.hstack([one.weights for one in sets])
        wealth = np.hstack(self._in_parts(lambda part: self._wealth(self._paths(part), horizons), cells))
        returns, is_ruined = np.maximum(wealth - 1, -most), (wealth <= 0).any(axis=0)
        ruined = round(paths * weights[-1, is_ruined].sum())
        ruin = Ruin(ruined, paths, horizons[-1], most, self._culprit(cells[:, is_ruined])) if ruined else None
        each = zip(horizons, returns, weights, strict=True)
        return {horizon: tail_risk(values[None], own, alphas)[0] for horizon, values, own in each}, ruin

    def _in_parts(self, work: Callable[[Cells], Array], cells: Cells) -> list[Array]:
        most = max(_MOVES_AT_ONCE // (len(cells) * len(self.modelled)), 1)
        return in_parts(lambda paths: work(cells[:, paths]), cells.shape[1], most=most, threaded=False)

    def _paths(self, cells: Cells) -> Array:
        """The moves, [day, path, factor], when the window's days come again as the `cells`, [day, path], pick them.

        Each filter runs along each path.
        """
        again = self.ranking()[places(len(self.joint.residuals))]
        scale = np.array([self._scale(day)[again[own]] for day, own in enumerate(cells)])
        trading, margins = self.trading[np.arange(len(cells)) % len(self.trading)], self.joint.margins
        moves = np.zeros((len(self.modelled), *cells.shape))
        for own, margin, volatility, residuals, trades in zip(
            moves, margins, margins.volatility, self.joint.residuals.T, trading.T, strict=True
        ):
            if trades.any():
                days = slice(None) if trades.all() else trades
                shocks = daily_shocks(margin.model, margin.params, margin.state, residuals[again], cells[days])
                own[days] = margin.centre + _within_reach(
                    margin.scale * scale[days] * shocks, volatility * residuals.max(), max(volatility, margin.scale)
                )
        return self._of_all_factors(np.moveaxis(np.minimum(moves, _LARGEST_RISE, out=moves), 0, -1))

    def _wealth(self, moves: Array, horizons: list[int]) -> Matrix:
        """[horizon, path]. A constant mix is rebalanced daily, and stops at the close at which nothing is left."""
        positions = self.positions
        if not positions.is_rebalanced:
            totals = (np.minimum(moves[:days].sum(axis=0), _LARGEST_RISE) for days in horizons)
            gains = (positions.gains(total, days * DAY_LENGTH) for total, days in zip(totals, horizons, strict=True))
            return 1 + np.array([each.sum(axis=1) for each in gains])
        wealth = np.ones((1 + len(moves), moves.shape[1]))
        for day, own in enumerate(moves):
            wealth[day + 1] = wealth[day] * np.where(wealth[day] > 0, 1 + positions.gains(own).sum(axis=1), 1.0)
        return wealth[horizons]

    def _culprit(self, ruined: Cells) -> int:
        def worst_factors(cells: Cells) -> Array:
            return (np.expm1(self._paths(cells)) * self.positions.sensitivities).min(axis=0).argmin(axis=1)

        return int(np.bincount(np.hstack(self._in_parts(worst_factors, ruined)).astype(np.int64)).argmax())


def _within_reach(moves: Matrix, largest: float, deviation: float) -> Matrix:
    """One factor's moves, [day, path], with no rise that a price could not make.

    A filter that meets its window's wildest days in a row feeds on itself, and may multiply a price by dozens. So by
    day k neither the path nor one day of it rises more than the `largest` one-day scenario plus six `deviation`s times
    sqrt(k). Falls need no limit, as a price cannot lose more than all.
    """
    limits = (largest + _FARTHEST_RISE * deviation * np.sqrt(np.arange(1, len(moves) + 1)))[:, None]
    totals, within = np.zeros(moves.shape[1]), np.minimum(moves, limits)
    for own, limit in zip(within, limits, strict=True):
        np.minimum(own, limit - totals, out=own)
        totals += own
    return within


def _measures(ordered: Vector, alphas: Vector) -> Matrix:
    return np.array([empirical.value_at_risk(ordered, alphas), empirical.expected_shortfall(ordered, alphas)])


def _in_tail(ordered: Vector, alpha: float) -> Vector:
    """The weights with which the ordered sample averages to `empirical.expected_shortfall`."""
    size = len(ordered) * alpha
    return np.clip(size - np.arange(len(ordered)), 0, 1) / size


def _near_quantile(ordered: Vector, alpha: float) -> Vector:
    """The weights of a local linear regression on the book's return, at its quantile.

    They span many scenarios, and yet give back the quantile itself exactly, as that is a linear function.
    """
    rank = empirical.rank(len(ordered), np.array([alpha]))[0]
    kernel = np.maximum(1 - np.abs(np.arange(len(ordered)) - rank) / (8 * math.sqrt(rank + 1)), 0)
    kernel /= kernel.sum()
    offsets = ordered - ordered[rank]
    mean = kernel @ offsets
    spread = kernel @ (offsets - mean) ** 2
    return kernel * (1 - mean * (offsets - mean) / spread) if spread > 0 else kernel

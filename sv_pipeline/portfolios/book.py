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

from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.margins import drive
from sv_pipeline.portfolios.positions import Positions
from sv_pipeline.risk import empirical

_MOVES_AT_ONCE = 4_000_000  # paths times days times factors
_LARGEST_RISE = 20.0  # a log return; a simulated path that explodes must still be a number
DAY_LENGTH = 365 / 252  # the calendar days by which an option ages in a trading day


class Ruin(NamedTuple):
    """The simulated paths on which the book loses all its value."""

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
    recent: Matrix  # [factor, day]: the returns since the fit
    trading: Mask  # [day, factor] for the coming days, after which it repeats

    @staticmethod
    def of(joint: Joint, positions: Positions, modelled: Integers) -> Book:
        """`joint` must stand on the day of its fit."""
        exposures, count = positions.sensitivities[modelled] * joint.margins.volatility, len(modelled)
        return Book(
            joint=joint,
            positions=positions,
            modelled=modelled,
            past_ratios=cache(lambda trading: joint.dependence.past_ratios(joint.residuals, exposures * trading)),
            recent=np.empty((count, 0)),
            trading=np.ones((1, count), bool),
        )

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

    def risk(self, alphas: Vector, horizons: Sequence[int], paths: int, seed: int) -> BookRisks:
        beyond = [horizon for horizon in horizons if horizon > 1]
        losses, ruin = self._simulated_risk(alphas, beyond, paths, seed) if beyond else ({}, None)
        losses[1] = _measures(self.outcomes, alphas)
        return BookRisks(np.stack([losses[horizon] for horizon in horizons], axis=1), ruin)

    def one_day_risk(self, alphas: Vector) -> Matrix:
        """[VaR or ES, alpha]."""
        return _measures(self.outcomes, alphas)

    @cached_property
    def covariance(self) -> Matrix:
        """Of the factors' next log returns; zero for those that have no model."""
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
        days, most = max(horizons), max(1.0, -self.outcomes[0])
        drawn = generator(seed).integers(len(self.joint.residuals), size=(days, paths)).T
        wealth = np.concatenate([self._wealth(self._paths(part), horizons) for part in self._in_parts(drawn)])
        returns = np.maximum(np.sort(wealth.T) - 1, -most)
        ruined = drawn[(wealth <= 0).any(axis=1)]
        ruin = Ruin(len(ruined), paths, days, most, self._culprit(ruined)) if len(ruined) else None
        return {horizon: _measures(ordered, alphas) for horizon, ordered in zip(horizons, returns, strict=True)}, ruin

    def _in_parts(self, drawn: Integers) -> list[Integers]:
        return np.array_split(drawn, math.ceil(drawn.size * len(self.modelled) / _MOVES_AT_ONCE))

    def _paths(self, drawn: Integers) -> Array:
        """The moves, [path, day, factor], when those days of the window come again. Each filter runs along each
        path."""
        scale = np.column_stack([self._scale(day)[again] for day, again in enumerate(drawn.T)])
        trading = self.trading[np.arange(drawn.shape[1]) % len(self.trading)]
        moves = np.zeros((len(self.modelled), *drawn.shape))
        for own, margin, residuals, trades in zip(
            moves, self.joint.margins, self.joint.residuals.T, trading.T, strict=True
        ):
            if trades.any():
                days = slice(None) if trades.all() else trades
                own[:, days] = margin.centre + scale[:, days] * (
                    drive(margin, residuals[drawn[:, days]]) - margin.centre
                )
        return self._of_all_factors(np.moveaxis(np.minimum(moves, _LARGEST_RISE), 0, -1))

    def _wealth(self, moves: Array, horizons: list[int]) -> Matrix:
        """[path, horizon]. A constant mix is rebalanced daily, and stops at the close at which nothing is left."""
        positions = self.positions
        if not positions.is_rebalanced:
            totals = (np.minimum(moves[:, :days].sum(axis=1), _LARGEST_RISE) for days in horizons)
            gains = (positions.gains(total, days * DAY_LENGTH) for total, days in zip(totals, horizons, strict=True))
            return 1 + np.column_stack([each.sum(axis=1) for each in gains])
        growth = 1 + positions.gains(moves.reshape(-1, moves.shape[2])).sum(axis=1).reshape(moves.shape[:2])
        growth[:, 1:][np.logical_or.accumulate(growth[:, :-1] <= 0, axis=1)] = 1.0
        return growth.cumprod(axis=1)[:, np.array(horizons) - 1]

    def _culprit(self, ruined: Integers) -> int:
        worst_days = (np.expm1(self._paths(self._in_parts(ruined)[0])) * self.positions.sensitivities).min(axis=1)
        return int(np.bincount(worst_days.argmin(axis=1)).argmax())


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

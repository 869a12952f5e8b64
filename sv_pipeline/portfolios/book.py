"""A book's VaR and ES by filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), and their parts.

A scenario is one whole day of the window's residuals, each times its asset's volatility of today. The assets' returns
are log returns as fractions. The book's are simple, with its weights restored at each close, and the rest in cash.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, Vector
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.margins import drive
from sv_pipeline.risk import empirical

_STEPS_AT_ONCE = 200_000  # paths times days
_LARGEST_RISE = 20.0  # a log return; a simulated path that explodes must still be a number


def simple_returns(log_returns: Matrix, weights: Vector) -> Vector:
    """The book's, from [asset, day]. An asset without a return keeps its last price."""
    return (weights[:, None] * np.expm1(np.nan_to_num(log_returns))).cumsum(axis=0)[-1]  # in one order for any shape


class Ruin(NamedTuple):
    """The simulated paths on which the book loses all its value."""

    paths: int
    among: int
    days: int
    most: float  # the greatest loss that is counted for one
    asset: int  # the one that most often has the worst day

    def __str__(self) -> str:
        return (
            f"It is the main reason why the book is ruined within {self.days} days on {self.paths:,} of {self.among:,} "
            f"paths. None counts as a loss of over {self.most:.0%}, so the true ES beyond one day may be far greater."
        )


class Outcomes(NamedTuple):
    returns: dict[int, Vector]  # for each horizon, the book's possible returns over that many days, in order
    ruin: Ruin | None = None


@dataclass(frozen=True)
class Book:
    """Where correlations move, a scenario is also scaled from the book's volatility under its own day's correlations
    to that under today's. That takes no root of a matrix, and leaves each day's pattern as it was."""

    joint: Joint
    weights: Vector
    past_ratios: Callable[[tuple[bool, ...]], Vector]  # given which assets trade, at the exposures of the fit's day
    trading: Mask  # [day, asset] for the coming days, after which it repeats

    @classmethod
    def of(cls, joint: Joint, weights: Vector) -> Book:
        """`joint` must stand on the day of its fit."""
        exposures = weights * joint.margins.volatility
        past_ratios = cache(lambda trading: joint.dependence.past_ratios(joint.residuals, exposures * trading))
        return cls(joint, weights, past_ratios, np.ones((1, len(weights)), bool))

    def after(self, returns: Matrix) -> Book:
        return replace(self, joint=self.joint.after(returns))

    def facing(self, trading: Mask) -> Book:
        """On a day on which an asset does not trade, it has no return and its filter waits."""
        return replace(self, trading=trading)

    def _exposures(self, day: int) -> Vector:
        return self.weights * self.joint.margins.volatility * self.trading[day % len(self.trading)]

    def _stretch(self, day: int) -> Vector:
        """The scale of each day of the window, when it comes again on that coming day."""
        past = self.past_ratios(tuple(self.trading[day % len(self.trading)].tolist()))
        return np.sqrt(self.joint.dependence.coming_ratios(self._exposures(day), day + 1)[day] / past)

    @cached_property
    def _scenarios(self) -> Matrix:
        """[scenario, asset]: tomorrow's simple returns, with each day of the window used once."""
        margins, trading = self.joint.margins, self.trading[0]
        returns = self.joint.residuals * (trading * margins.volatility)
        returns *= self._stretch(0)[:, None]
        returns += trading * margins.centre
        return np.expm1(np.minimum(returns, _LARGEST_RISE, out=returns), out=returns)

    @cached_property
    def _ranked(self) -> tuple[Integers, Vector]:
        returns = self._scenarios @ self.weights
        order = np.argsort(returns, kind="stable")
        return order, returns[order]

    def outcomes(self, horizons: Sequence[int], paths: int, seed: int) -> Outcomes:
        """A short position's loss may have no finite mean once its volatility feeds on itself, and its ES would then be
        that of the wildest path. So a ruined path loses at most all, or as much as tomorrow's worst scenario."""
        found = {1: self._ranked[1]} if 1 in horizons else {}
        if not (beyond := [horizon for horizon in horizons if horizon > 1]):
            return Outcomes(found)
        rng, days, most = generator(seed), max(beyond), max(1.0, -self._ranked[1][0])
        drawn = rng.integers(len(self.joint.residuals), size=(days, paths)).T
        wealth = np.concatenate([self._wealth(part)[:, np.array(beyond) - 1] for part in _parts(drawn)])
        found |= dict(zip(beyond, np.maximum(np.sort(wealth.T) - 1, -most), strict=True))
        ruined = drawn[(wealth <= 0).any(axis=1)]
        return Outcomes(found, Ruin(len(ruined), paths, days, most, self._culprit(ruined)) if len(ruined) else None)

    def _gains(self, drawn: Integers) -> Iterator[Matrix]:
        """Each position's, [path, day], when those days of the window come again. Its filter runs along each path."""
        stretch = np.column_stack([self._stretch(day)[again] for day, again in enumerate(drawn.T)])
        trading = self.trading[np.arange(drawn.shape[1]) % len(self.trading)]
        positions = zip(self.weights, self.joint.margins, self.joint.residuals.T, trading.T, strict=True)
        for weight, margin, residuals, trades in positions:
            returns, days = np.zeros(drawn.shape), slice(None) if trades.all() else trades
            if trades.any():
                shocks = drive(margin, residuals[drawn[:, days]]) - margin.centre
                returns[:, days] = margin.centre + stretch[:, days] * shocks
            yield weight * np.expm1(np.minimum(returns, _LARGEST_RISE))

    def _wealth(self, drawn: Integers) -> Matrix:
        """[path, day]. A path stops at the close at which nothing is left."""
        growth = sum(self._gains(drawn), np.ones(drawn.shape))
        growth[:, 1:][np.logical_or.accumulate(growth[:, :-1] <= 0, axis=1)] = 1.0
        return growth.cumprod(axis=1)

    def _culprit(self, ruined: Integers) -> int:
        worst_days = [gains.min(axis=1) for gains in self._gains(_parts(ruined)[0])]
        return int(np.bincount(np.argmin(worst_days, axis=0)).argmax())

    def contributions(self, alphas: Vector) -> tuple[Matrix, Matrix]:
        """Each position's part of the one-day VaR and of the ES, [alpha, asset]: Euler's allocation (Tasche 2008).

        They are its expected loss when the book loses its VaR, and when it loses more.
        """
        order, ordered = self._ranked
        tilt, parts = self.joint.dependence.tilt(self._exposures(0)), []
        for rule in (_near_quantile, _in_tail):
            shares = np.array([rule(ordered, alpha) for alpha in alphas])
            used = np.flatnonzero(shares.any(axis=0))
            losses = -(shares[:, used] @ self._scenarios[order[used]]) * self.weights
            parts.append(losses + np.outer(losses.sum(axis=1), tilt))
        return parts[0], parts[1]


def _parts(drawn: Integers) -> list[Integers]:
    return np.array_split(drawn, math.ceil(drawn.size / _STEPS_AT_ONCE))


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

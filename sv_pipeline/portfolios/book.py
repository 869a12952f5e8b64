"""A book's VaR and ES by filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), and their parts.

A scenario is one whole day of the window's residuals, each times its asset's volatility of today. The assets' returns
are log returns as fractions. The book's are simple, with its weights restored at each close, and the rest in cash.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.margins import drive
from sv_pipeline.risk import empirical

_STEPS_AT_ONCE = 200_000  # paths times days
_LARGEST_RISE = 20.0  # a log return; a simulated path that explodes must still be a number


def simple_returns(log_returns: Matrix, weights: Vector) -> Vector:
    """The book's, from [asset, day]. An asset without a return keeps its last price."""
    return (weights[:, None] * np.expm1(np.nan_to_num(log_returns))).cumsum(axis=0)[-1]  # in one order for any shape


@dataclass(frozen=True)
class Book:
    """Where correlations move, a scenario is also scaled from the book's volatility under its own day's correlations
    to that under today's. That takes no root of a matrix, and leaves each day's pattern as it was."""

    joint: Joint
    weights: Vector
    past_ratios: Vector

    @classmethod
    def of(cls, joint: Joint, weights: Vector) -> Book:
        """`joint` must stand on the day of its fit."""
        return cls(joint, weights, joint.dependence.past_ratios(joint.residuals, weights * joint.margins.volatility))

    def after(self, returns: Matrix) -> Book:
        return replace(self, joint=self.joint.after(returns))

    @property
    def _exposures(self) -> Vector:
        return self.weights * self.joint.margins.volatility

    @cached_property
    def _scenarios(self) -> Matrix:
        """[scenario, asset]: tomorrow's simple returns, with each day of the window used once."""
        margins, dependence = self.joint.margins, self.joint.dependence
        returns = self.joint.residuals * margins.volatility
        returns *= np.sqrt(dependence.coming_ratios(self._exposures, 1) / self.past_ratios)[:, None]
        returns += margins.centre
        return np.expm1(np.minimum(returns, _LARGEST_RISE, out=returns), out=returns)

    @cached_property
    def _ranked(self) -> tuple[Integers, Vector]:
        returns = self._scenarios @ self.weights
        order = np.argsort(returns, kind="stable")
        return order, returns[order]

    def outcomes(self, horizons: Sequence[int], paths: int, seed: int) -> dict[int, Vector]:
        """For each horizon, the book's possible returns over that many days, in order."""
        found = {1: self._ranked[1]} if 1 in horizons else {}
        if beyond := [horizon for horizon in horizons if horizon > 1]:
            rng, days = np.random.default_rng(seed), max(beyond)
            drawn = rng.integers(len(self.past_ratios), size=(days, paths)).T
            parts = np.array_split(drawn, math.ceil(drawn.size / _STEPS_AT_ONCE))
            wealth = np.concatenate([self._wealth(part)[:, np.array(beyond) - 1] for part in parts])
            found |= dict(zip(beyond, np.sort(wealth.T) - 1, strict=True))
        return found

    def _wealth(self, drawn: Integers) -> Matrix:
        """[path, day] when those days of the window come again. Every asset's filter runs on along each path."""
        ratios = self.joint.dependence.coming_ratios(self._exposures, drawn.shape[1]) / self.past_ratios[drawn]
        stretch, growth = np.sqrt(ratios), np.ones(drawn.shape)
        for weight, margin, residuals in zip(self.weights, self.joint.margins, self.joint.residuals.T, strict=True):
            returns = margin.centre + stretch * (drive(margin, residuals[drawn]) - margin.centre)
            growth += weight * np.expm1(np.minimum(returns, _LARGEST_RISE))
        return growth.cumprod(axis=1)

    def contributions(self, alphas: Vector) -> tuple[Matrix, Matrix]:
        """Each position's part of the one-day VaR and of the ES, [alpha, asset]: Euler's allocation (Tasche 2008).

        They are its expected loss when the book loses its VaR, and when it loses more.
        """
        order, ordered = self._ranked
        tilt, parts = self.joint.dependence.tilt(self._exposures), []
        for rule in (_near_quantile, _in_tail):
            shares = np.array([rule(ordered, alpha) for alpha in alphas])
            used = np.flatnonzero(shares.any(axis=0))
            losses = -(shares[:, used] @ self._scenarios[order[used]]) * self.weights
            parts.append(losses + np.outer(losses.sum(axis=1), tilt))
        return parts[0], parts[1]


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

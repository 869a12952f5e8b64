"""The `aggregate` model: one volatility model for the returns that today's holdings would have had.

That model's volatility carries every change in the holdings' volatilities and correlations that matters to this book,
and none has to be estimated (Berkowitz and O'Brien 2002). Each past day's moves are scaled by the book's volatility for
tomorrow over that for the day itself (Hull and White 1998), and the positions are repriced. So contributions add up.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.fallback import fit_with_fallback
from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.forecast import Forecast
from sv_pipeline.fitting.schedule import models_of
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Filtered
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector
from sv_pipeline.portfolios.book import Book, Ruin
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.positions import Positions


class Univariate(NamedTuple):
    """The model of the book's returns: one, or the members of an ensemble."""

    specs: tuple[Spec, ...]
    ensemble: Ensemble | None
    covariates: Covariates  # one row, from the first day of the window on

    @classmethod
    def named(cls, name: str) -> Univariate:
        """With its default options, and as yet no covariate."""
        specs, ensembles = models_of({name: (name, {})})
        return cls(tuple(specs.values()), ensembles.get(name), Covariates())

    def windows(self, returns: Vector) -> Windows:
        covariates = self.covariates.take((slice(None), slice(len(returns))))
        return Windows(returns[None], np.array([len(returns)]), np.zeros(1, np.int64), covariates)

    def fit(self, returns: Vector) -> list[Fitted | None]:
        outcomes = (fit_with_fallback(spec, self.windows(returns)) for spec in self.specs)
        return [outcome.groups[0].fitted if outcome.groups else None for outcome in outcomes]

    def mean(self, values: list[Array]) -> Array:
        return self.ensemble.combine(values) if self.ensemble else values[0]


class _Member(NamedTuple):
    """A fit, with its filter's run through the book's returns.

    A model of the log variance that was fitted on calm days can explode after a crash, and would swamp the others. So
    no volatility may exceed the largest of the returns.
    """

    fit: Fitted
    run: Filtered
    volatility: Vector  # for each day and the next
    cut: float  # the next day's volatility, over what the model forecast

    @classmethod
    def of(cls, fit: Fitted, windows: Windows, largest: float) -> _Member:
        run = fit.model.filter(windows.standardised(fit.centre, fit.scale), fit.params, fit.start)
        forecast = fit.scale * run.predicted[0]
        return cls(fit, run, np.minimum(forecast, largest), min(largest / forecast[-1], 1.0))


@dataclass(frozen=True, kw_only=True)
class AggregateBook(Book):
    """Its `joint` has constant volatilities, and so only supplies the window's moves, with their gaps filled."""

    univariate: Univariate
    fits: Callable[[tuple[bool, ...]], tuple[Vector, list[Fitted | None]]]  # given which factors trade

    @staticmethod
    def fitted(joint: Joint, positions: Positions, modelled: Integers, univariate: Univariate) -> AggregateBook:
        book = Book.of(joint, positions, modelled)

        @cache
        def fits(trading: tuple[bool, ...]) -> tuple[Vector, list[Fitted | None]]:
            returns = positions.gains(book.facing(np.array([trading])).scenarios).sum(axis=1)
            return returns, univariate.fit(returns)

        return AggregateBook(**vars(book), univariate=univariate, fits=fits)

    @cached_property
    def covariance(self) -> Matrix:
        """That of its scenarios, which are scaled to the book's volatility of today."""
        return np.atleast_2d(np.cov(self.facing(np.ones_like(self.trading)).scenarios.T))

    def _filtered(self, trading: Mask) -> list[_Member | None]:
        """Each member's fit, and its filter's run through the window and the days since."""
        window, fits = self.fits(tuple(trading.tolist()))
        recent = self.positions.gains(self._of_all_factors(np.nan_to_num(self.recent.T) * trading)).sum(axis=1)
        returns = np.append(window, recent)
        windows, largest = self.univariate.windows(returns), np.abs(returns).max()
        return [_Member.of(fit, windows, largest) if fit else None for fit in fits]

    def _scale(self, day: int) -> Vector:
        days, members = len(self.joint.residuals), self._filtered(self.trading[0])
        if not any(members):  # the book's returns are constant, as those of a perfect hedge are
            return np.ones(days)
        unknown = np.full(days + self.recent.shape[1] + 1, np.nan)
        variances = self.univariate.mean([each.volatility**2 if each else unknown for each in members])
        return np.sqrt(variances[-1] / variances[:days])

    def _simulated_risk(
        self, alphas: Vector, horizons: list[int], paths: int, seed: int
    ) -> tuple[dict[int, Matrix], Ruin | None]:
        """From the univariate model, as if every factor traded on every day. Its sums are taken for log returns."""
        members = self._filtered(np.ones(len(self.modelled), bool))
        if not any(members):
            return super()._simulated_risk(alphas, horizons, paths, seed)
        found = []
        for member in members:
            losses = dict.fromkeys(horizons, np.full((2, len(alphas)), np.nan))
            if member:
                fit, run, _, _ = member
                spec = replace(fit.spec, paths=paths)
                forecast = Forecast(spec, fit.params[0], fit.centre[0], fit.scale[0], fit.residuals(0))
                losses = {days: x[0] for days, x in forecast.risk(run.states, horizons, alphas, seed).items()}
            found.append({days: each * (member.cut if member else 1.0) for days, each in losses.items()})
        return {days: -np.expm1(-self.univariate.mean([losses[days] for losses in found])) for days in horizons}, None

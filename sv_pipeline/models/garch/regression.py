"""A `Recursion` with a mean equation or regressors, as `equations.py` defines them: its filter and forecasts."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Filtered, Model, Paths, Sample
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.models.garch import regression_forecasts
from sv_pipeline.models.garch.equations import is_stationary
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.garch.regression_estimator import RegressionEstimator
from sv_pipeline.models.garch.regression_search import Design
from sv_pipeline.models.garch.regression_state import Past, filter_of
from sv_pipeline.models.regressors import RegressorState
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import lazy


@dataclass(frozen=True, kw_only=True)
class Regression(RegressionEstimator):
    """Its shocks are the scaled returns, with the mean still in them if there is a mean equation."""

    @property
    def terms_in_words(self) -> str:
        return " with regressors" if self.equations.regressors else " with a mean equation"

    def for_mean(self, mean: str) -> Regression:
        const = mean == "constant" or (mean == "demean" and self.equations.has_mean_terms)
        return self if const == self.equations.const else replace(self, equations=replace(self.equations, const=const))

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        every = (*self.recursion.covariates, *(each.covariate for each in self.equations.regressors))
        return tuple({each.name: each for each in every[::-1]}.values())[::-1]

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        """The same model without the regressors, and then without the mean equation."""
        model, terms = self.recursion, self.equations
        options = {each.name.removesuffix("_"): getattr(model, each.name) for each in fields(model) if each.init}
        kept = {"ar_lags": terms.ar_lags, "in_mean": terms.in_mean} if terms.regressors else {}
        return self.name, options | {option: value for option, value in kept.items() if value}

    def require_forecasts(self) -> None:
        if self.equations.x and self.equations.x_lag == 0:
            raise UserError(
                "With x_lag=0 the next return depends on the next value of x, which is not known yet. So this model "
                "explains past returns, and cannot forecast or simulate them. Use x_lag=1. If x is known in advance, "
                "as a calendar is, date each value by the close before its day."
            )

    def start(self, sample: Sample, params: Matrix) -> Matrix:
        """Before the window, the returns and the regressors are at their means, and the errors have the mean square of
        least squares."""
        terms = self.equations
        regressors = [RegressorState.of(values, sample.n) for values in terms.values(sample)]
        own = terms.recursion_params(terms.split(params.T), [each.mean for each in regressors[: len(terms.variance_x)]])
        residuals = replace(sample, shocks=Design.of(terms, sample).residuals) if self.has_mean_equation else sample
        state = self.recursion.start(residuals, np.column_stack([np.empty((len(sample), 0)), *own]))
        return np.column_stack(Past.resting(terms, list(state.T), sample.mean_of(sample.shocks), regressors).flat())

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        raise TypeError("The first state follows from the regressors too, so only `start` can give it.")

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return Past.of(self.equations, state).day(params).variance

    def mean(self, params: Numbers, state: Numbers) -> Number:
        return Past.of(self.equations, state).day(params).mean

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        """After a simulated day with this error. The regressors take their forecasts."""
        day = Past.of(self.equations, state).day(params)
        return day.after(day.mean + shock, shock, extra).flat()

    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        extra = self.recursion.extra(sample)
        columns = [sample.shocks, *self.equations.values(sample), *([] if extra is None else [extra])]
        scan = filter_of(self.equations.anonymous, states.shape[1], len(columns), history)
        kept, ends = scan(params, states, columns, sample.n)
        means = kept[..., 1] if self.has_mean_equation else None
        return Filtered(kept[..., 0], kept[:, :-1, 0], kept[..., 2:] if history else ends, means)

    def variance_alone(self, params: Matrix, states: Matrix) -> tuple[Model, Matrix]:
        terms, past = self.equations, Past.of(self.equations, list(states.T))
        means = [each.mean for each in past.regressors[: len(terms.variance_x)]]
        own = terms.recursion_params(terms.split(params.T), means)
        return self.recursion, np.column_stack([np.empty((len(params), 0)), *own])

    def parameter_units(self, states: Matrix) -> Matrix:
        units, past = np.ones((len(states), len(self.names))), Past.of(self.equations, list(states.T))
        for regressor, state in zip(self.equations.regressors, past.regressors, strict=True):
            units[:, self.names.index(regressor.parameter)] = 1 / state.size
        return units

    def next_mean(self, params: Matrix, states: Matrix) -> Vector:
        self.require_forecasts()
        return self.mean(list(params.T), list(states.T)) + np.zeros(len(states))

    def tail(self, params: Matrix, states: Matrix, alphas: Vector) -> tuple[Matrix, Matrix]:
        (quantiles, means), mean = super().tail(params, states, alphas), self.next_mean(params, states)[:, None]
        return quantiles + mean, means + mean

    def cdf(self, params: Matrix, states: Matrix, shocks: Vector) -> Vector:
        return super().cdf(params, states, shocks - self.next_mean(params, states))

    @lazy
    def anonymous(self) -> Regression:
        return replace(self, name="", equations=self.equations.anonymous)

    def volatilities(self, params: Vector, states: Matrix, errors: Matrix) -> Matrix:
        return Recursion.volatilities(self.anonymous, params, states, errors)

    def drive(self, params: Vector, state: Vector | None, errors: Matrix) -> Paths:
        self.require_forecasts()
        state = self.steady_state(params, self.typical_variance(params)) if state is None else state
        volatilities, means = regression_forecasts.simulated(self.equations, params, state, errors)
        return Paths(means[:, :-1] + volatilities[:, :-1] * errors, volatilities[:, :-1])

    def steady_state(self, params: Vector, variance: float = 1.0) -> Vector:
        if self.equations.regressors:
            raise UserError(
                "A model with regressors has no stationary distribution of its own. Fit it, and use the fit."
            )
        if not is_stationary(self.equations.split(params).ar):
            raise UserError(
                "The autoregression of the mean is not stationary, so it has no distribution to start from."
            )
        state = self.recursion.steady_state(self._own(params), variance)
        return np.array(Past.resting(self.equations, list(state), 0.0, []).flat())

    def typical_variance(self, params: Vector) -> float:
        return self.recursion.typical_variance(self._own(params))

    def _own(self, params: Vector) -> Vector:
        return np.array(self.equations.split(params).recursion)

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        if self.equations.variance_x and type(self.recursion).forecast is Recursion.forecast:
            return super().forecast(params, states, days, residuals)
        return regression_forecasts.variances(self.equations, params, states, days, residuals)

    def forecast_means(self, params: Vector, state: Vector, days: int, residuals: Vector) -> Vector:
        self.require_forecasts()
        variances = np.full(days, math.nan)
        if self.equations.in_mean == "variance":
            variances = self.forecast(params, state[None], days, residuals)[0]
        elif self.equations.in_mean:  # the square of the expected volatility, which has no closed form
            variances = self.volatilities(params, state, self.forecast_errors(params, days)).mean(axis=0) ** 2
        return regression_forecasts.means(self.equations, params, state, variances)

    def total_effects(self, params: Vector, days: int) -> Vector:
        return regression_forecasts.responses(self.equations.split(params).ar, days).cumsum()[::-1]

    def without_mean(self, params: Vector) -> Vector:
        given = self.equations.split(params)
        zeros = {role: [0.0] * len(getattr(given, role)) for role in ("const", "ar", "x", "in_mean")}
        return np.array(self.equations.join(given._replace(**zeros)))

    def facts(self, params: Vector) -> dict[str, float]:
        """Those of the recursion. Its long-run variance also depends on the regressors, as in `variance_alone`."""
        facts = self.recursion.facts(self._own(params))
        return {name: x for name, x in facts.items() if name != "long_run_variance" or not self.equations.variance_x}

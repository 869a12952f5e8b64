"""log h[t] = omega + sum_i alpha_i log e[t-i]² + sum_j beta_j log h[t-j] (Geweke 1986; Pantula 1986).

A return of zero has no logarithm, and demeaning would only turn it into an arbitrary small number. It is taken as
missing: log e² is replaced by its expectation, log h - 1.27 (Sucarrat and Escribano 2018).
"""

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import NEARLY_ONE, Bounds, Limit
from sv_pipeline.models.garch.lagged import Lagged
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.sweep import Numbers

_MEAN_LOG_SQUARE = -math.log(2) - np.euler_gamma  # of a normal error
_LEAST_SQUARE = 1e-24


@dataclass(frozen=True, kw_only=True)
class LogGarch(Lagged):
    """Log-GARCH: the log variance follows the log of the squared return."""

    closed_under_scaling = True
    estimates_mean = False  # the likelihood has a pole wherever the mean equals a return

    @property
    def bounds(self) -> Bounds:
        return {"omega": (-10.0, 10.0), **self.lags("alpha", (0, 0.45)), **self.lags("beta", (0, NEARLY_ONE))}

    def limits(self, stationary: bool) -> list[Limit]:
        return [(self.total(alpha=1, beta=1), NEARLY_ONE)]

    def starts(self) -> list[dict[str, float]]:
        pairs = [(0.015, 0.98), (0.1, 0.75), (0.04, 0.93), (0.1, 0.2)]
        return [{"omega": 2 * alpha, **self.shared(alpha=alpha, beta=beta)} for alpha, beta in pairs]

    def extra(self, sample: Sample) -> Matrix:
        """An indicator of the days with a return of zero."""
        return (sample.shocks == sample.zero[:, None]).astype(float)

    def news(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        square = np.square(shock)
        log_square = np.log(np.maximum(square, _LEAST_SQUARE))
        expected = state[0] + _MEAN_LOG_SQUARE
        log_square = select(extra > 0, expected, select(square > _LEAST_SQUARE, log_square, expected))
        return [alpha * log_square for alpha in self.terms(params).alpha]

    def presample(self, params: Numbers, mean_square: Number, moments: Numbers) -> tuple[Number, Numbers]:
        level = np.log(mean_square)
        return level, [alpha * (level + _MEAN_LOG_SQUARE) for alpha in self.terms(params).alpha]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return np.exp(state[0])

    def _persistence(self, params: Vector | Matrix) -> Number:
        terms = self.terms(params)
        return sum(terms.alpha) + sum(terms.beta)

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return np.column_stack([params[:, 0] + 2 * np.log(scale) * (1 - self._persistence(params.T)), params[:, 1:]])

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        shift = 2 * np.log(factor) * (1 - sum(self.terms(params.T).beta))
        return np.column_stack([params[:, 0] + shift, params[:, 1:]])

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        return self.log_linear_forecast(params, states, days, *self.distribution.quadrature(self.shape(params)))

    def typical_variance(self, params: Vector) -> float:
        drift = params[0] + _MEAN_LOG_SQUARE * sum(self.terms(params).alpha)
        return math.exp(np.clip(drift / (1 - self._persistence(params)), -100, 100))

    def facts(self, params: Vector) -> dict[str, float]:
        _, alphas, _, betas = self.terms(params)
        return self.log_linear_facts(params, self.by_lag(alphas, betas))

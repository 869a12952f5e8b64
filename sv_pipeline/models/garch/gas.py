"""h[t+1] = omega + alpha (w[t] e[t]² - h[t]) + beta h[t], with w = (nu + 1) / (nu - 2 + e²/h).

The bracket is the t distribution's score for h, scaled by 2h² (Creal, Koopman and Lucas 2013). Its mean is zero, so
beta is the persistence, and alpha <= beta keeps the variance positive.
"""

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.garch.conditional import LEAST_VARIANCE, NEARLY_ONE, Bounds, Limit
from sv_pipeline.models.garch.garch import STARTS, linear_facts
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.sweep import Numbers


@dataclass(frozen=True, kw_only=True)
class Gas(Recursion):
    """Score-driven GARCH: large returns are discounted as the t distribution says."""

    dist: str = "t"

    dists = ("t",)

    @property
    def bounds(self) -> Bounds:
        return {"omega": (LEAST_VARIANCE, 100.0), "alpha": (0, 1), "beta": (0, NEARLY_ONE)}

    def limits(self, stationary: bool) -> list[Limit]:
        return [({"alpha": 1.0, "beta": -1.0}, 0.0)]

    def starts(self) -> list[dict[str, float]]:
        return [{"omega": 1 - alpha - beta, "alpha": alpha, "beta": alpha + beta} for alpha, beta in STARTS]

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [params[0] + params[2] * mean_square]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return state[0]

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        (omega, alpha, beta, nu), (variance,) = params, state
        weight = (nu + 1) / (nu - 2 + np.square(shock) / variance)
        return [omega + alpha * (weight * np.square(shock) - variance) + beta * variance]

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return np.column_stack([params[:, 0] * scale**2, params[:, 1:]])

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        no_news = math.sqrt(1 - 2 / params[3])  # the error whose score is zero
        return self.linear_forecast(params, states, days, {no_news: 1.0})

    def facts(self, params: Vector) -> dict[str, float]:
        return linear_facts(params[0], [params[2]])

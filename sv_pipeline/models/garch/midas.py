"""h[t] = omega + alpha sum_i w_i e[t-i]², over `lags` days (Ghysels, Santa-Clara and Valkanov 2006).

The weights sum to one and fall hyperbolically: w_i is proportional to Γ(i + theta) / Γ(i + 1).
"""

from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import require_count
from sv_pipeline.models.garch.conditional import LEAST_VARIANCE, NEARLY_ONE, Bounds, Limit
from sv_pipeline.models.garch.garch import MOST_ALPHA, linear_facts
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.sweep import Numbers


@dataclass(frozen=True, kw_only=True)
class Midas(Recursion):
    """MIDAS: the variance is a weighted mean of the last month's squared returns."""

    lags: int = 22

    closed_under_scaling = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("lags", self.lags, 2, 252)

    @property
    def bounds(self) -> Bounds:
        return {"omega": (LEAST_VARIANCE, 100.0), "alpha": (0, MOST_ALPHA), "theta": (0, 1)}

    def limits(self, stationary: bool) -> list[Limit]:
        return [({"alpha": 1.0}, NEARLY_ONE)] if stationary else []

    def starts(self) -> list[dict[str, float]]:
        pairs = [(0.85, 0.7), (0.4, 0.1), (0.3, 0.9), (0.95, 0.1)]
        return [{"omega": 1 - alpha, "alpha": alpha, "theta": theta} for alpha, theta in pairs]

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [mean_square] * self.lags

    def variance(self, params: Numbers, state: Numbers) -> Number:
        omega, alpha, weights = params[0], params[1], self._weights(params[2])
        return omega + alpha / sum(weights) * sum(w * square for w, square in zip(weights, state, strict=True))

    def _weights(self, theta: Number) -> list[Number]:
        weights: list[Number] = [1.0]
        for lag in range(1, self.lags):
            weights.append(weights[-1] * (lag + theta) / (lag + 1))
        return weights

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        return [np.square(shock), *state[:-1]]

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return np.column_stack([params[:, 0] * scale**2, params[:, 1:]])

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        return np.column_stack([params[:, :2] * factor[:, None] ** 2, params[:, 2:]])

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        return self.linear_forecast(params, states, days, {1.0: 1.0})

    def facts(self, params: Vector) -> dict[str, float]:
        weights = self._weights(params[2])
        return linear_facts(params[0], [params[1] * weight / sum(weights) for weight in weights])

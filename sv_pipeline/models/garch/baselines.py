"""Historical simulation and EWMA: the two baselines, which are also the last fallbacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.garch.conditional import LEAST_VARIANCE, Bounds
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.sweep import Numbers


@dataclass(frozen=True, kw_only=True)
class Historical(Recursion):
    """Historical simulation: a constant volatility, so VaR is the window's own quantile."""

    closed_under_scaling = True
    least_returns = 20

    @property
    def fallback(self) -> None:
        return None

    @property
    def bounds(self) -> Bounds:
        return {"sigma": (1e-4, 100.0)}

    def starts(self) -> list[dict[str, float]]:
        return [{"sigma": 1.0}]

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [0.0]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return np.square(params[0])

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        return state

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return np.column_stack([params[:, 0] * scale, params[:, 1:]])

    def amplify(self, params: Matrix, factor: Vector) -> Matrix:
        return self.rescale(params, factor)

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        return np.full((len(states), days), params[0] ** 2)

    def facts(self, params: Vector) -> dict[str, float]:
        return {"persistence": 0.0, "long_run_variance": params[0] ** 2}


@dataclass(frozen=True, kw_only=True)
class Ewma(Recursion):
    """RiskMetrics: the variance is an exponentially weighted mean of squared returns.

    h[t+1] = decay h[t] + (1 - decay) e[t]², with `decay` given, not estimated.
    """

    decay: float = 0.94

    least_returns = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.decay, float) and 0 < self.decay < 1):
            raise UserError(f"decay must lie between 0 and 1, not {self.decay!r}.")

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return "historical", {}

    @property
    def bounds(self) -> Bounds:
        return {}

    def starts(self) -> list[dict[str, float]]:
        return [{}]

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [mean_square]

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return np.maximum(state[0], LEAST_VARIANCE**2)

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        return [self.decay * state[0] + (1 - self.decay) * np.square(shock)]

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return params

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        return np.repeat(self.variance(list(params), list(states.T))[:, None], days, axis=1)

    def facts(self, params: Vector) -> dict[str, float]:
        return {"persistence": 1.0}

"""Beta-t-EGARCH (Harvey and Sucarrat 2014), driven by the score of the t distribution, which is bounded:

    log volatility[t] = omega + sum_c component_c[t] + vix * log(VIX[t-1] / 20)
    component_c[t+1]  = phi_c component_c[t] + kappa_c u[t],    u = (nu + 1) z² / (nu - 2 + z²) - 1

The last component, the short-lived one, also gets gamma sign(-z) (u + 1).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sv_pipeline.errors import require_choice, require_count
from sv_pipeline.models.base import Sample
from sv_pipeline.models.covariates import LOG_VIX, Covariate
from sv_pipeline.models.garch.conditional import Bounds, Limit
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.sweep import Numbers

_USUAL_LOG_VIX = math.log(20)


@dataclass(frozen=True, kw_only=True)
class BetaTEgarch(Recursion):
    """Beta-t-EGARCH: the log volatility follows the t score, so one outlier moves it little."""

    dist: str = "t"
    components: int = 1
    leverage: bool = True

    dists = ("t",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("components", self.components, 1, 2)
        require_choice("leverage", self.leverage, (True, False))

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return ("beta_t_egarch", {"leverage": self.leverage}) if self.components == 2 else ("garch", {})

    @property
    def _suffixes(self) -> list[str]:
        return [""] if self.components == 1 else ["_1", "_2"]

    @property
    def bounds(self) -> Bounds:
        bounds = {"omega": (-10.0, 10.0)}
        for suffix in self._suffixes:
            bounds |= {f"phi{suffix}": (0.0, 0.9999), f"kappa{suffix}": (0.0, 0.5)}
        return bounds | ({"gamma": (-0.5, 0.5)} if self.leverage else {})

    def limits(self, stationary: bool) -> list[Limit]:
        return [({"phi_1": -1.0, "phi_2": 1.0}, 0.0)] if self.components == 2 else []

    def starts(self) -> list[dict[str, float]]:
        if self.components == 1:
            return [
                {"omega": -0.1, "phi": phi, "kappa": kappa} for phi, kappa in [(0.99, 0.03), (0.85, 0.08), (0.4, 0.1)]
            ]
        pairs = [(0.997, 0.93), (0.98, 0.6), (0.99, 0.98), (0.8, 0.2)]
        return [
            {"omega": -0.1, "phi_1": slow, "kappa_1": 0.015, "phi_2": quick, "kappa_2": 0.04} for slow, quick in pairs
        ]

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [0.0] * self.components

    def log_volatility(self, params: Numbers, state: Numbers) -> Number:
        return sum(state[: self.components], start=params[0])

    def variance(self, params: Numbers, state: Numbers) -> Number:
        return np.exp(2 * self.log_volatility(params, state))

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        named = dict(zip(self.names, params, strict=True))
        nu, square = named["nu"], np.square(shock)
        size = (nu + 1) * square / ((nu - 2) * self.variance(params, state) + square)
        components = [
            named[f"phi{suffix}"] * component + named[f"kappa{suffix}"] * (size - 1)
            for suffix, component in zip(self._suffixes, state, strict=False)
        ]
        if self.leverage:
            components[-1] = components[-1] + named["gamma"] * select(shock < 0, size, -size)
        return components

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        return np.column_stack([params[:, 0] + np.log(scale), params[:, 1:]])

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        return self.log_linear_forecast(params, states, days, *self.distribution.quadrature(self.shape(params)))

    def typical_variance(self, params: Vector) -> float:
        return math.exp(2 * params[0])

    def facts(self, params: Vector) -> dict[str, float]:
        return self.log_linear_facts(params, [params[1]])


@dataclass(frozen=True, kw_only=True)
class GasVix(BetaTEgarch):
    """Two-component Beta-t-EGARCH that also reads the VIX."""

    components: int = 2
    vix_lag: int | None = None  # days; None follows the calendar.

    version = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vix_lag is not None:
            require_count("vix_lag", self.vix_lag, 0, 1)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return (replace(LOG_VIX, lag=self.vix_lag),)

    @property
    def fallback(self) -> tuple[str, dict[str, Any]]:
        return "beta_t_egarch", {"components": self.components, "leverage": self.leverage}

    @property
    def bounds(self) -> Bounds:
        return super().bounds | {"vix": (-3.0, 3.0)}

    def starts(self) -> list[dict[str, float]]:
        return [start | {"vix": 0.5} for start in super().starts()]

    def extra(self, sample: Sample) -> Matrix:
        return sample.covariate(LOG_VIX.name)

    def openings(self, sample: Sample) -> list[Vector]:
        """Use the first day's VIX for the day before too. Otherwise a window that opens in a crash starts badly."""
        return [np.nan_to_num(self.extra(sample)[:, 0], nan=_USUAL_LOG_VIX)]

    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        return [*super().begin(params, mean_square, moments), *moments]

    def log_volatility(self, params: Numbers, state: Numbers) -> Number:
        return super().log_volatility(params, state) + params[len(self.bounds) - 1] * (state[-1] - _USUAL_LOG_VIX)

    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        """The state keeps the last VIX that it saw, so forecasts and simulations hold it there."""
        return [*super().update(params, state, shock, extra), select(extra < math.inf, extra, state[-1])]

"""What `sv.fit` returns for an ensemble."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from sv_pipeline.arguments.returns import UserReturns
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.fit import Fit
from sv_pipeline.fitting.forecast import LEVELS, probabilities_under
from sv_pipeline.fitting.model_fit import ModelFit
from sv_pipeline.fitting.state import Risk
from sv_pipeline.models.base import Paths
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.risk.distortions import Distortion


def ensemble_status(ensemble: Ensemble, members: Sequence[tuple[str, str]]) -> tuple[str, str]:
    """The status and message that follow from each member's."""
    words = {"failed": "is left out", "fallback": "fell back"}
    named = zip(ensemble.members, members, strict=True)
    message = "; ".join(f"{name} {words[status]} ({why})" for name, (status, why) in named if status in words)
    counted = ensemble.combine([np.array(math.nan if status == "failed" else 1.0) for status, _ in members])
    return "failed" if np.isnan(counted) else "fallback" if message else "ok", message


class EnsembleFit(Fit):
    """The fit of an ensemble, whose variance, VaR and ES are weighted means of its members'.

    It has everything that a `Fit` has, but no likelihood, interval or simulation. A failed member is left out.

    Attributes
    ----------
    members : dict of str to ModelFit
        Each member's own fit.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 1000)
    >>> fit = sv.fit(returns, "ensemble", members=["garch", "historical"], weights=[0.75, 0.25])
    >>> fit.members["garch"].status
    'ok'
    """

    def __init__(self, ensemble: Ensemble, members: dict[str, ModelFit]) -> None:
        self._ensemble, self.members, first = ensemble, members, members[ensemble.members[0]]
        self._given, self._series, self._confidence = first._given, first._series, first._confidence
        self._covariates = {name for fit in members.values() for name in fit._covariates}
        self.fixed = {f"{member}.{name}": x for member, fit in members.items() for name, x in fit.fixed.items()}
        self.n_updated = max(fit.n_updated for fit in members.values())
        self.status, self.message = ensemble_status(ensemble, [(fit.status, fit.message) for fit in members.values()])
        self.model, self.used_model = ENSEMBLE, None if self.status == "failed" else ENSEMBLE
        self.n_obs, self.loglik = max(fit.n_obs for fit in members.values()), math.nan

    def _extended(self, given: UserReturns, series: Mapping[str, Any]) -> Self:
        return type(self)(self._ensemble, {name: fit._extended(given, series) for name, fit in self.members.items()})

    def _mean_of(self, measure: Callable[[ModelFit], Any]) -> Array:
        if self.status == "failed":
            raise self._failure()
        return self._ensemble.combine(
            [np.asarray(math.nan if fit.status == "failed" else measure(fit)) for fit in self.members.values()]
        )

    @property
    def params(self) -> pd.Series:
        return pd.concat([fit.params.add_prefix(f"{name}.") for name, fit in self.members.items()])

    @property
    def std_errors(self) -> pd.Series:
        return pd.concat([fit.std_errors.add_prefix(f"{name}.") for name, fit in self.members.items()])

    @property
    def mean(self) -> float:
        return float(self._mean_of(lambda fit: fit.mean))

    def _volatility(self, kind: str) -> Vector:
        return np.sqrt(self._mean_of(lambda fit: fit._volatility(kind) ** 2))

    def _means(self) -> Vector:
        return self._mean_of(lambda fit: fit._means())

    def forecast_mean(self, days: int = 1) -> Vector:
        return self._mean_of(lambda fit: fit.forecast_mean(days))

    def _past_risk(self, alpha: float, method: str | None) -> Array:
        return self._mean_of(lambda fit: fit._past_risk(alpha, method))

    def _probabilities(self) -> Vector:
        """An ensemble's quantiles are the means of its members', as its VaR is."""
        quantiles = self._mean_of(lambda fit: fit._each_day(lambda run: run.quantiles(LEVELS).T))
        return probabilities_under(quantiles.T, LEVELS, self.returns.dropna().to_numpy())

    def forecast(self, days: int = 1) -> Vector:
        return np.sqrt(self._mean_of(lambda fit: fit.forecast(days) ** 2))

    def risk(self, alpha: float = 0.01, horizon: int = 1, *, method: str | None = None, seed: int = 0) -> Risk:
        value, shortfall = self._mean_of(lambda fit: fit.risk(alpha, horizon, method=method, seed=seed)[:2])
        return Risk(float(value), float(shortfall), math.nan, math.nan)

    def spectral_risk(self, distortion: str | Distortion, horizon: int = 1, *, seed: int = 0) -> float:
        return float(self._mean_of(lambda fit: fit.spectral_risk(distortion, horizon, seed=seed)))

    def simulate(
        self, days: int, seed: int | None = 0, paths: int | None = None, *, volatility: bool = False
    ) -> Array | Paths:
        raise UserError("An ensemble does not simulate. Use one of its `members`.")

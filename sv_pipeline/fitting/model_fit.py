"""What `sv.fit` returns for a single model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import instants
from sv_pipeline.arguments.returns import UserReturns
from sv_pipeline.errors import (
    MOST_STREAMED,
    UserError,
    require_choice,
    require_count,
    require_level,
    require_size,
)
from sv_pipeline.fitting.calibration import floors_of
from sv_pipeline.fitting.fallback import Outcome, fit_with_fallback
from sv_pipeline.fitting.fit_analysis import FitAnalysis
from sv_pipeline.fitting.fit_filter import FitFilter
from sv_pipeline.fitting.fit_forecasts import MOST_DAYS
from sv_pipeline.fitting.regressors import for_returns
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.state import Risk, floored
from sv_pipeline.fitting.user_paths import as_requested, in_units
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.base import Paths, Status
from sv_pipeline.models.covariates import DATES
from sv_pipeline.models.decay import half_life
from sv_pipeline.numerics.covariance import KINDS
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.risk import distortions


class ModelFit(FitAnalysis):
    """The fit of a single model. It has everything that a `Fit` has, and more about the model's parameters.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 1000)
    >>> fit = sv.fit(returns, "garch")
    >>> list(fit.params.index)
    ['omega', 'alpha', 'beta']
    """

    def __init__(
        self, spec: Spec, given: UserReturns, series: Mapping[str, Any], outcome: Outcome | None = None
    ) -> None:
        """Fit the returns, unless `outcome` is the fit of their first part."""
        self._spec, self._given, self._series = spec, given, series
        self._covariates, self._confidence = {covariate.keyword for covariate in spec.covariates}, spec.confidence
        windows = windows_of(given.values, for_returns(spec, series, given))
        self._extension = None if outcome is None else windows
        self._outcome = outcome = outcome or fit_with_fallback(spec, windows)
        self._found = outcome.groups[0].fitted if outcome.groups else None
        self.model, self.status, self.message = spec.name, str(Status(outcome.status[0])), outcome.messages[0]
        self.used_model = None if self._found is None else self._found.spec.name
        self.loglik = math.nan if self._found is None else float(self._found.loglik[0])
        self.n_obs = int((~np.isnan(given.values)).sum() if self._found is None else self._found.seen.n[0])
        self.n_updated = 0 if self._found is None else int(windows.n[0] - self._found.windows.n[0])
        self.fixed = {} if self._found is None else dict(self._found.spec.fixed)

    def _extended(self, given: UserReturns, series: Mapping[str, Any]) -> Self:
        if self._found is not None and DATES.name in self._found.windows.covariates and instants(given.days) is None:
            raise UserError(f"{self.model} reads the dates of the returns, so give the new returns a date index too.")
        later = type(self)(self._spec, given, series, self._outcome)
        if self._found is not None and not later._filter.served[-1]:
            names = " and ".join(covariate.keyword for covariate in self._fitted.model.required_covariates)
            raise UserError(f"{self.used_model} needs {names} up to the last of the new returns. Pass that to update.")
        return later

    @cached_property
    def _filter(self) -> FitFilter:
        if self._found is None:
            raise self._failure()
        return FitFilter(self._found, self._extension)

    @cached_property
    def params(self) -> pd.Series:
        if self._found is None:
            return pd.Series(np.nan, list(self._spec.model.names), name="estimate")
        return pd.Series(self._found.user_params()[0], _index(self._found.names).view(), name="estimate", copy=False)

    @cached_property
    def std_errors(self) -> pd.Series:
        errors = np.nan if self._found is None else self._found.user_errors()[0]
        return pd.Series(errors, self.params.index, name="std_error")

    def covariance(self, kind: str | None = None) -> pd.DataFrame:
        """Estimate the covariance matrix of the parameters.

        Parameters
        ----------
        kind : {"sandwich", "hessian", "outer_product"}, optional
            The estimator. By default it is the fit's option `covariance`. A model with only one kind ignores it.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each parameter. Those of a fixed one are zero.

        Examples
        --------
        >>> fit.covariance("hessian").shape
        (3, 3)
        """
        fitted = self._fitted
        if kind is not None:
            require_choice("covariance", kind, KINDS)
        own = fitted.covariance if kind is None else fitted.covariance_by(kind)
        found = np.where(fitted.is_fixed | fitted.is_fixed[:, None], 0.0, fitted.user_covariance(own)[0])
        return pd.DataFrame(found, self.params.index, self.params.index)

    def _posterior_draws(self) -> Mapping[str, Array]:
        return {} if self._found is None else self.details.get("draws", {})

    @property
    def mean(self) -> float:
        return float(self._fitted.mean[0])

    @cached_property
    def details(self) -> dict[str, Any]:
        """What else the estimator found, such as a J test or a sampler's draws, in a dict by name."""
        fitted = self._fitted
        return (
            fitted.model.rescale_details(fitted.estimate.details[0], fitted.scale[0]) if fitted.estimate.details else {}
        )

    @cached_property
    def facts(self) -> dict[str, float]:
        if self._found is None:
            return {}
        model, params = self._found.variance_alone
        in_user_units = self._user_params if model is self._found.model else model.rescale(params, self._found.scale)[0]
        facts = {name: float(x) for name, x in model.facts(in_user_units).items()}
        persistence = facts.get("persistence", math.nan)
        return {"persistence": persistence, "half_life": half_life(persistence)} | facts

    def _volatility(self, kind: str) -> Vector:
        return self._each_day(lambda run: run.volatility(kind))

    def _means(self) -> Vector:
        return self._each_day(FitFilter.means)

    def forecast_mean(self, days: int = 1) -> Vector:
        require_count("days", days, 1, MOST_DAYS)
        return self._forecast.means(self._filter.filtered.states[0], days)

    def _past_risk(self, alpha: float, method: str | None) -> Array:
        return self._each_day(lambda run: np.array(run.with_method(method).past_risk(np.array([alpha]))[:2])[..., 0])

    def _probabilities(self) -> Vector:
        return self._each_day(FitFilter.probabilities)

    def _each_day(self, measure: Callable[[FitFilter], Array]) -> Array:
        """[..., day]. The fallback answers for a day whose previous close lacks a required covariate."""
        own, served = measure(self._filter), self._filter.served[:-1]
        return own if served.all() or self._fallback is None else np.where(served, own, measure(self._fallback))

    @cached_property
    def _fallback(self) -> FitFilter | None:
        groups = fit_with_fallback(self._spec, self._fitted.windows, first_level=1).groups
        return FitFilter(groups[0].fitted, self._extension) if groups else None

    def forecast(self, days: int = 1) -> Vector:
        require_count("days", days, 1, MOST_DAYS)
        return np.sqrt(self._forecast.variances(self._filter.filtered.states, days)[0])

    def risk(self, alpha: float = 0.01, horizon: int = 1, *, method: str | None = None, seed: int = 0) -> Risk:
        require_level(alpha)
        self._require_horizon(horizon)
        run, alphas = self._filter.with_method(method), np.array([float(alpha)])
        if horizon > 1:
            (value,), (shortfall,) = run.forecast.risk(run.filtered.states, [horizon], alphas, seed)[horizon][0]
            risk = Risk(value, shortfall, math.nan, math.nan)
            if self._spec.floor:
                risk = Risk(*np.ravel(floored(risk, floors_of(run.fitted, 0, alphas), horizon)))
            return Risk(*map(float, risk))
        return Risk(*(float(x[0, 0]) for x in run.next_risk(alphas)))

    def _require_horizon(self, horizon: int) -> None:
        require_count("horizon", horizon, 1, MOST_DAYS)
        require_size(MOST_STREAMED, horizon=horizon, paths=self._spec.paths)

    def spectral_risk(self, distortion: str | distortions.Distortion, horizon: int = 1, *, seed: int = 0) -> float:
        self._require_horizon(horizon)
        measure = distortions.parse(distortion) if isinstance(distortion, str) else distortion
        run = self._filter.filtered
        volatility = run.predicted[:, self._filter.n]
        return float(self._forecast.distorted(run.states, volatility, [measure], [horizon], seed)[horizon][0, 0])

    def simulate(
        self, days: int, seed: int | None = 0, paths: int | None = None, *, volatility: bool = False
    ) -> Array | Paths:
        require_size(days=days, paths=1 if paths is None else paths)
        fitted, rng = self._fitted, generator(seed)
        found = fitted.model.simulate_paths(fitted.params[0], self._filter.filtered.states[0], (paths or 1, days), rng)
        return as_requested(in_units(found, fitted.centre[0], fitted.scale[0]), paths, volatility)


@cache
def _index(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes as long as fitting GARCH."""
    return pd.Index(names)

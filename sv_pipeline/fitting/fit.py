"""What `sv.fit` returns. Everything is in the units of the returns, and is worked out when it is first asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError, require_choice, require_count
from sv_pipeline.fitting import gauge, inputs, summary
from sv_pipeline.fitting.calibration import calibrate
from sv_pipeline.fitting.fallback import Outcome
from sv_pipeline.fitting.fitted import Fitted, standard_errors
from sv_pipeline.fitting.gauge import Risk
from sv_pipeline.fitting.outlook import Outlook
from sv_pipeline.fitting.spec import Spec, require_share
from sv_pipeline.models.base import Status
from sv_pipeline.numerics.covariance import KINDS
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.risk import distortions, empirical

if TYPE_CHECKING:
    from sv_pipeline.models.continuous import Diffusion
    from sv_pipeline.risk.diagnostics import Diagnostics

MOST_DAYS = 100_000  # ahead


class Fit(ABC):
    """What a single model and an ensemble both offer."""

    model: str
    used_model: str | None  # `model`, or its fallback
    status: str  # ok, boundary, fallback or failed
    message: str
    n_obs: int
    loglik: float
    _table: inputs.Table

    @property
    @abstractmethod
    def params(self) -> pd.Series: ...

    @property
    @abstractmethod
    def std_errors(self) -> pd.Series: ...

    @property
    @abstractmethod
    def mean(self) -> float:
        """The daily mean that is taken out of the returns, and added back to VaR and ES."""

    @abstractmethod
    def _volatility(self, kind: str) -> Vector:
        """ "predicted", "filtered" or "smoothed", on the days that have a return."""

    @abstractmethod
    def forecast(self, days: int = 1) -> Vector:
        """The volatility of each of the next days, not cumulated: the root of its expected variance."""

    @abstractmethod
    def risk(self, alpha: float = 0.01, horizon: int = 1, *, method: str | None = None, seed: int = 0) -> Risk:
        """VaR and ES of the return over the next `horizon` days, as losses. One day ahead, VaR has an interval."""

    @abstractmethod
    def spectral_risk(self, distortion: str | distortions.Distortion, horizon: int = 1, *, seed: int = 0) -> float:
        """A distortion risk measure: a name such as "wang:0.5", or any function that rises from (0, 0) to (1, 1)."""

    @abstractmethod
    def simulate(self, days: int, seed: int | None = 0, paths: int | None = None) -> Array:
        """The next returns, drawn from the model's own law; with `paths`, [path, day]."""

    @property
    def returns(self) -> pd.Series:
        return pd.Series(self._table.values[0], self._table.days, name=self._table.names[0])

    @property
    def days_a_year(self) -> int:
        return inputs.days_a_year(self._table.days)

    @cached_property
    def volatility(self) -> pd.Series:
        """Each day's volatility, from the returns before it. It also carries `.filtered` and `.smoothed`."""
        predicted = self._by_day("predicted")
        for kind in ("filtered", "smoothed"):
            object.__setattr__(predicted, kind, getattr(self, kind))
        return predicted

    @cached_property
    def filtered(self) -> pd.Series:
        """Each day's volatility, from the returns up to it."""
        return self._by_day("filtered")

    @cached_property
    def smoothed(self) -> pd.Series:
        """Each day's volatility, from all the returns."""
        return self._by_day("smoothed")

    @property
    def residuals(self) -> pd.Series:
        """The returns less their mean, over their predicted volatility."""
        return ((self.returns - self.mean) / self._by_day("predicted")).rename("residuals")

    @property
    def aic(self) -> float:
        return 2 * len(self.params) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_obs) * len(self.params) - 2 * self.loglik

    @property
    def facts(self) -> dict[str, float]:
        """What the parameters imply, where the model defines it."""
        return {}

    @property
    def persistence(self) -> float:
        return self.facts.get("persistence", math.nan)

    @property
    def half_life(self) -> float:
        """The days until half of a shock to volatility is gone."""
        return self.facts.get("half_life", math.nan)

    @property
    def long_run_variance(self) -> float:
        """Daily; NaN where the model has none."""
        return self.facts.get("long_run_variance", math.nan)

    def diagnose(self, lags: int = 10) -> Diagnostics:
        """Tests of what the model has left in its residuals."""
        from sv_pipeline.risk.diagnostics import diagnose

        return diagnose(self.residuals, lags=lags)

    def summary(self) -> summary.Text:
        return summary.describe(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _by_day(self, kind: str) -> pd.Series:
        values = np.full(len(self._table.days), np.nan)
        values[~np.isnan(self._table.values[0])] = self._volatility(kind)
        return pd.Series(values, self._table.days, name="volatility" if kind == "predicted" else kind)

    def _failure(self) -> UserError:
        return UserError(f"The fit of {self.model} failed: {self.message}.")


class ModelFit(Fit):
    def __init__(self, spec: Spec, table: inputs.Table, outcome: Outcome) -> None:
        self._spec, self._table = spec, table
        self._found = outcome.groups[0].fitted if outcome.groups else None
        self.model, self.status, self.message = spec.name, str(Status(outcome.status[0])), outcome.messages[0]
        self.used_model = None if self._found is None else self._found.spec.name
        self.loglik = math.nan if self._found is None else float(self._found.loglik[0])
        self.n_obs = int((~np.isnan(table.values)).sum() if self._found is None else self._found.seen.n[0])

    @property
    def _fitted(self) -> Fitted:
        if self._found is None:
            raise self._failure()
        return self._found

    @cached_property
    def _outlook(self) -> Outlook:
        fitted = self._fitted
        return Outlook(fitted.spec, fitted.params[0], fitted.centre[0], fitted.scale[0], fitted.residuals(0))

    @cached_property
    def params(self) -> pd.Series:
        if self._found is None:
            return pd.Series(np.nan, list(self._spec.model.names), name="estimate")
        return pd.Series(self._found.user_params()[0], list(self._found.names), name="estimate")

    @cached_property
    def std_errors(self) -> pd.Series:
        errors = np.nan if self._found is None else standard_errors(self.covariance().to_numpy())
        return pd.Series(errors, self.params.index, name="std_error")

    def covariance(self, kind: str | None = None) -> pd.DataFrame:
        """Of the parameters: "sandwich", "hessian" or "outer_product". By default, the option `covariance`."""
        fitted = self._fitted
        if kind is not None:
            require_choice("covariance", kind, KINDS)
        own = fitted.covariance if kind is None else fitted.model.covariance(fitted.seen, fitted.estimate, kind)
        return pd.DataFrame(fitted.user_covariance(own)[0], self.params.index, self.params.index)

    @property
    def mean(self) -> float:
        return float(self._fitted.centre[0])

    @cached_property
    def details(self) -> dict[str, Any]:
        """What else the estimator found, such as a J test or a sampler's draws."""
        fitted = self._fitted
        return (
            fitted.model.rescale_details(fitted.estimate.details[0], fitted.scale[0]) if fitted.estimate.details else {}
        )

    @cached_property
    def facts(self) -> dict[str, float]:
        if self._found is None:
            return {}
        facts = {name: float(x) for name, x in self._found.model.facts(self._user_params).items()}
        persistence = facts.get("persistence", math.nan)
        half_life = math.inf if persistence >= 1 else 0.0 if persistence <= 0 else math.log(0.5) / math.log(persistence)
        return {"persistence": persistence, "half_life": half_life} | facts

    @property
    def _user_params(self) -> Vector:
        return self.params.to_numpy()[: len(self._fitted.model.names)].copy()

    def _volatility(self, kind: str) -> Vector:
        fitted = self._fitted
        paths = (
            fitted.model.smooth(fitted.sample, fitted.params) if kind == "smoothed" else getattr(fitted.filtered, kind)
        )
        return fitted.scale[0] * paths[0, : fitted.sample.n[0]]

    def forecast(self, days: int = 1) -> Vector:
        require_count("days", days, 1, MOST_DAYS)
        return np.sqrt(self._outlook.variances(self._fitted.filtered.states, days)[0])

    def risk(self, alpha: float = 0.01, horizon: int = 1, *, method: str | None = None, seed: int = 0) -> Risk:
        require_share("alpha", alpha, 0.5)
        require_count("horizon", horizon, 1, MOST_DAYS)
        fitted, alphas = self._by_method(method), np.array([float(alpha)])
        if horizon > 1:
            sums = replace(self._outlook, spec=fitted.spec).sums(fitted.filtered.states[0], [horizon], seed)[horizon]
            (value,), (shortfall,) = empirical.value_at_risk(sums, alphas), empirical.expected_shortfall(sums, alphas)
            return Risk(float(value), float(shortfall), math.nan, math.nan)
        return Risk(*(float(x[0, 0]) for x in gauge.read_today(fitted.spec, calibrate(fitted, alphas).gauge, alphas)))

    def _by_method(self, method: str | None) -> Fitted:
        return self._fitted if method is None else replace(self._fitted, spec=replace(self._fitted.spec, method=method))

    def spectral_risk(self, distortion: str | distortions.Distortion, horizon: int = 1, *, seed: int = 0) -> float:
        require_count("horizon", horizon, 1, MOST_DAYS)
        measure = distortions.parse(distortion) if isinstance(distortion, str) else distortion
        state = self._fitted.filtered.states[0]
        volatility = self._fitted.filtered.predicted[0, self._fitted.sample.n[0]]
        return float(self._outlook.distorted(state, volatility, [measure], [horizon], seed)[horizon][0])

    def simulate(self, days: int, seed: int | None = 0, paths: int | None = None) -> Array:
        require_count("days", days)
        require_count("paths", 1 if paths is None else paths)
        fitted, rng = self._fitted, np.random.default_rng(seed)
        shocks = fitted.model.simulate(fitted.params[0], fitted.filtered.states[0], (paths or 1, days), rng)
        return self.mean + fitted.scale[0] * (shocks if paths else shocks[0])

    def risk_parameter(self, alpha: float = 0.01, method: str | None = None) -> pd.DataFrame:
        """The parameters under which the model's volatility is the VaR at `alpha`: estimate and std_error."""
        from sv_pipeline.fitting.extras import value_at_risk_parameter

        return value_at_risk_parameter(self._by_method(method), alpha)

    def power_risk_parameter(self, s: float) -> pd.DataFrame:
        """The parameters under which the model's volatility is (E|return| ** s) ** (1 / s), by their own QML."""
        from sv_pipeline.fitting.extras import power_parameter

        return power_parameter(self._fitted, s)

    def one_step_delta(self, alpha: float = 0.01) -> float:
        """Francq and Zakoïan's Δ from the residuals. Below zero, one step is more precise than two symmetric ones."""
        from sv_pipeline.risk.risk_parameter import delta

        require_share("alpha", alpha, 0.5)
        return float(delta(self._outlook.residuals, np.array([alpha]))[0])

    def bootstrap(self, alpha: float = 0.01, replications: int = 999, seed: int = 0) -> Risk:
        """One-day risk with its interval from a residual bootstrap, in place of the large-sample one."""
        from sv_pipeline.fitting.extras import bootstrap_interval

        point = self.risk(alpha)
        low, high = bootstrap_interval(self._fitted, self._outlook.errors, alpha, replications, seed)
        return point._replace(value_at_risk_low=low, value_at_risk_high=high)

    def news_impact(self, returns: Sequence[float] | Vector | None = None) -> pd.Series:
        """Tomorrow's volatility after each return today, from a usual past. By default out to five deviations."""
        from sv_pipeline.fitting.extras import news_impact

        return news_impact(self._fitted, returns)

    def autocorrelations(self, lags: int = 20, power: float = 2) -> pd.Series:
        """Those of |return| ** power that an SV model implies; of log return² for a power of 0."""
        implied = getattr(self._fitted.model, "autocorrelations", None)
        if implied is None:
            raise UserError(f"Theoretical autocorrelations are given for SV models, not for {self.used_model}.")
        require_count("lags", lags)
        return pd.Series(implied(self._user_params, lags, power), pd.RangeIndex(1, lags + 1, name="lag"))

    def diffusion(self) -> Diffusion:
        """The continuous-time process that an SV or EGARCH fit approximates."""
        from sv_pipeline.models.continuous import diffusion

        return diffusion(self._fitted.spec.name, self.params, self.days_a_year)

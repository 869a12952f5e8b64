"""What `sv.fit` returns. Everything is in the units of the returns, and is worked out when it is first asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import PERIODS
from sv_pipeline.arguments.returns import UserReturns
from sv_pipeline.charts.canvas import interactive
from sv_pipeline.charts.volatility import fit_chart
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.state import Risk
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.risk import distortions
from sv_pipeline.risk.summary import Summarised, Summary

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from sv_pipeline.risk.diagnostics import Diagnostics


class Fit(Summarised, ABC):
    """What a single model and an ensemble both offer."""

    model: str
    used_model: str | None  # `model`, or its fallback
    status: str  # ok, boundary, fallback or failed
    message: str
    n_obs: int
    loglik: float
    _given: UserReturns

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
        """The next returns, drawn from the model's own distribution; with `paths`, [path, day]."""

    @property
    def returns(self) -> pd.Series:
        return pd.Series(self._given.values[0], self._given.days, name=self._given.names[0])

    @property
    def days_a_year(self) -> float:
        """How many returns make a year: 252 or 365 for daily ones, 52 for weekly ones, 12 for monthly ones."""
        return self._given.days_a_year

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

    def summary(self) -> Summary:
        return _describe(self)

    def plot(self) -> go.Figure:
        """The returns inside two predicted deviations, above the volatility."""
        drawn = fit_chart(self.returns, self.mean, self.volatility, self.smoothed)
        return interactive(drawn, f"Volatility by {self.used_model}")

    def _by_day(self, kind: str) -> pd.Series:
        values = np.full(len(self._given.days), np.nan)
        values[~np.isnan(self._given.values[0])] = self._volatility(kind)
        return pd.Series(values, self._given.days, name="volatility" if kind == "predicted" else kind)

    def _failure(self) -> UserError:
        return UserError(f"The fit of {self.model} failed: {self.message}.")


def _describe(fit: Fit) -> Summary:
    missing = int(fit.returns.isna().sum())
    title = f"{fit.model} on {fit.n_obs:,} returns" + (f" ({missing:,} missing left out)" if missing else "")
    status = f"Status: {fit.status}" + (f" ({fit.message})" if fit.message else "")
    if fit.status == "failed":
        return Summary.of(title, status)

    params = pd.concat([fit.params, fit.std_errors], axis="columns").map("{:.6g}".format, na_action="ignore")
    year, tomorrow, details = fit.days_a_year, fit.forecast(1)[0], getattr(fit, "details", {})
    period = PERIODS.get(round(year), "day" if 200 < year < 370 else "period")
    figures = {
        "log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
        "J test's p-value": f"{details.get('j_p_value', math.nan):.3g}",
        "daily mean" if period == "day" else f"mean per {period}": f"{fit.mean:.5g}",
        "persistence": f"{fit.persistence:.5g}",
        "half-life": f"{fit.half_life:.1f} {period}s",
        "long-run volatility": f"{math.sqrt(fit.long_run_variance * year):.4g} a year",
        f"next {period}'s volatility": f"{tomorrow:.4g}, or {tomorrow * math.sqrt(year):.4g} a year",
    }
    known = pd.DataFrame([item for item in figures.items() if not item[1].startswith("nan")], columns=["", "value"])
    units = f"In the units of the returns, annualised by {year:g} {period}s."
    return Summary.of(title, status, params.reset_index(names="parameter"), known, units)

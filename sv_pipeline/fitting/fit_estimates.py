"""The part of a `Fit` that is about its parameters and likelihood."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sv_pipeline.numerics.kernel import Array
from sv_pipeline.risk.estimates import estimates_table


class FitEstimates(ABC):
    n_obs: int
    fixed: dict[str, float]
    loglik: float
    _confidence: float

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates, as a Series by parameter."""

    @property
    @abstractmethod
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`, or NaN where there are none, as for a fixed parameter."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The daily mean that is taken out of the returns and added back to VaR and ES, or the average of a moving
        one."""

    def table(self, confidence: float | None = None) -> pd.DataFrame:
        """Tabulate the estimates with their standard errors, t-ratios, p-values and confidence intervals.

        The tests are two-sided, against zero. Tests and intervals use the normal distribution, which is a poor guide
        for an estimate on or near a limit. The intervals of `sv_mcmc` are quantiles of its posterior.

        Parameters
        ----------
        confidence : float, optional
            That of the intervals. By default it is the fit's option `confidence`, which is 0.95 unless it was set.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: estimate, std_error, t, p, low and high. A fixed one has only its estimate.

        Examples
        --------
        >>> list(fit.table().columns)
        ['estimate', 'std_error', 't', 'p', 'low', 'high']
        """
        confidence = self._confidence if confidence is None else confidence
        table = estimates_table(self.params, self.std_errors, confidence)
        for name, draws in self._posterior_draws().items():
            table.loc[name, ["low", "high"]] = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2])
        return table

    def _posterior_draws(self) -> Mapping[str, Array]:
        """By parameter, where a sampler made the fit."""
        return {}

    @property
    def n_params(self) -> int:
        """The number of entries of `params` that were estimated. A sample mean that was taken out is not one of
        them."""
        return len(self.params) - len(self.fixed)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It counts `n_params`, so compare fits with the same `mean`."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts parameters as `aic` does."""
        return math.log(self.n_obs) * self.n_params - 2 * self.loglik

    @property
    def facts(self) -> dict[str, float]:
        """The figures that the parameters imply, such as the persistence, in a dict by name."""
        return {}

    @property
    def persistence(self) -> float:
        """The share of a shock to volatility that is left a day later, or NaN where the model defines none."""
        return self.facts.get("persistence", math.nan)

    @property
    def half_life(self) -> float:
        """The days until half of a shock to volatility is gone."""
        return self.facts.get("half_life", math.nan)

    @property
    def long_run_variance(self) -> float:
        """The daily variance to which the forecasts revert, or NaN where the model has none."""
        return self.facts.get("long_run_variance", math.nan)

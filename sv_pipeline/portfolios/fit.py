"""What `sv.fit_portfolio` returns. Everything is in the units of the returns."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.arguments.returns import appended
from sv_pipeline.errors import UserError, require_count, require_level, require_size
from sv_pipeline.fitting.records import FitRecords
from sv_pipeline.fitting.user_paths import as_requested
from sv_pipeline.models.base import Paths
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.numerics.kernel import Array, Matrix
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.by_asset import allocate, by_asset
from sv_pipeline.portfolios.fitted_assets import FittedAssets
from sv_pipeline.portfolios.msv import Stochastic
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.portfolios.weights import require_fractions
from sv_pipeline.risk.estimates import estimates_table, readable_estimates, spread_over_seeds
from sv_pipeline.risk.summary import Summarised, Summary

_MOST_DAYS = 1000  # ahead, of a matrix or a simulated distribution


class BookRisk(NamedTuple):
    """A portfolio's risk, as losses in simple returns, or in money if its value was given.

    Attributes
    ----------
    value_at_risk : float
        The loss that is exceeded with probability alpha.
    expected_shortfall : float
        The mean loss in the worst share alpha of outcomes.

    Examples
    --------
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (500, 2))
    >>> value_at_risk, expected_shortfall = sv.fit_portfolio(returns, "historical").risk([0.5, 0.5])
    """

    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True, repr=False, eq=False)
class PortfolioFit(Summarised):
    """A fitted multivariate model, as `sv.fit_portfolio` returns it. Printing it shows its summary.

    Examples
    --------
    >>> paths = sv.simulate("garch", {"omega": 5e-6, "alpha": 0.1, "beta": 0.85}, 1000, paths=2)
    >>> returns = pd.DataFrame(paths.T, columns=["A", "B"])
    >>> fit = sv.fit_portfolio(returns[:990], "ccc")
    >>> fit.correlation.shape
    (2, 2)
    """

    _choice: PortfolioModel
    _records: FitRecords
    _fitted: FittedAssets

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were fitted, followed by any that `filter` has added."""
        return self._fitted.returns

    @property
    def model(self) -> str:
        """The name of the portfolio model."""
        return self._choice.model

    @property
    def assets(self) -> pd.Index:
        """The assets' names, in the order of the columns."""
        return self.returns.columns

    @cached_property
    def params(self) -> pd.DataFrame:
        """The parameters of each asset's own model, in a frame with a row for each asset."""
        rows = pd.DataFrame(self._records.parameters).query("level != level")
        table = rows.pivot(index="row", columns="parameter", values="estimate").reindex(range(len(self.assets)))
        return table[rows["parameter"].unique()].set_axis(self.assets).rename_axis(columns=None)

    @property
    def margins(self) -> pd.DataFrame:
        """How each asset's fit ended, and on how many of the window's days its residual was filled in."""
        columns = {
            name: getattr(self._records, name) for name in ("status", "used_model", "loglik", "n_obs", "message")
        }
        window = self.returns.iloc[self._fitted.window]
        return pd.DataFrame(columns, self.assets).assign(filled=window.isna().sum())

    @property
    def mean(self) -> pd.Series:
        """Each asset's mean daily log return, as its model has it."""
        return pd.Series(self._fitted.joint.margins.centre, self.assets, name="mean")

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation matrix of the return shocks. Under `dcc` it is the level to which the correlations revert."""
        return self._square(self._fitted.joint.dependence.correlation)

    @property
    def volatility_covariance(self) -> pd.DataFrame:
        """Under `msv`, the covariance matrix of the shocks to the log variances. An asset that fell back has zeros."""
        if not isinstance(dependence := self._fitted.joint.dependence, Stochastic):
            raise UserError(f"Only msv has shocks to volatility, not {self.model}.")
        margins = self._fitted.joint.margins
        sigma = np.array([m.process(p).sigma if isinstance(m, StochasticVolatility) else 0.0 for m, p, *_ in margins])
        return self._square(dependence.volatility_correlation * np.outer(sigma, sigma))

    @property
    def dynamics(self) -> pd.Series:
        """The parameters `a` and `b` of `dcc`, as a Series. It is empty under the other models."""
        return pd.Series(self._fitted.joint.dependence.params, dtype=float, name="estimate")

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """Each asset's volatility on each day, as predicted from the returns before it."""
        return pd.DataFrame(self._fitted.volatility(), self.returns.index, self.assets)

    def table(self, confidence: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates with their standard errors, t-ratios, p-values and intervals, as `Fit.table` does.

        Parameters
        ----------
        confidence : float, default 0.95
            That of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter of each asset, named like "A.omega", and then for `a` and `b` of `dcc`. The errors
            of those two take the assets' own models and the long-run correlations as known.

        Examples
        --------
        >>> list(fit.table().index[:2])
        ['A.omega', 'A.alpha']
        """
        rows = pd.DataFrame(self._records.parameters).query("level != level").sort_values("row", kind="stable")
        names = [f"{self.assets[row]}.{name}" for row, name in zip(rows["row"], rows["parameter"], strict=True)]
        rates = pd.DataFrame({"estimate": self.dynamics, "std_error": self._fitted.rate_errors})
        found = pd.concat([rows.set_axis(names)[rates.columns], rates])
        return estimates_table(found["estimate"], found["std_error"], confidence)

    def filter(self, returns: Any) -> PortfolioFit:
        """Bring the fit up to date with further returns, without estimating anything again.

        Parameters
        ----------
        returns : DataFrame or 2-D array
            The log returns of the days that follow, with the same columns.

        Returns
        -------
        PortfolioFit
            A new fit with updated volatilities and correlations. Its parameters and its resampled days are the same.

        Examples
        --------
        >>> len(fit.filter(returns[990:]).returns)
        1000
        """
        return replace(self, _fitted=replace(self._fitted, returns=appended(self.returns, returns)))

    def forecast(self, days: int = 1) -> Array:
        """Forecast the covariance matrix of each of the next days.

        Parameters
        ----------
        days : int, default 1
            How many days to forecast.

        Returns
        -------
        numpy.ndarray
            The matrices, of shape (days, assets, assets). The days are not cumulated.

        Examples
        --------
        >>> fit.forecast(5).shape
        (5, 2, 2)
        """
        require_count("days", days, most=_MOST_DAYS)
        require_size(days=days, covariances=len(self.assets) ** 2)
        return self._fitted.now.covariances(days)

    def covariance(self, horizon: int = 1) -> pd.DataFrame:
        """Forecast the covariance matrix of the log returns over the next days.

        Parameters
        ----------
        horizon : int, default 1
            The number of days whose returns are summed.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each asset.

        Examples
        --------
        >>> np.allclose(fit.covariance(5), fit.forecast(5).sum(axis=0))
        True
        """
        return self._square(self.forecast(horizon).sum(axis=0))

    def simulate(
        self, days: int, seed: int | None = 0, paths: int | None = None, *, volatility: bool = False
    ) -> Array | Paths:
        """Simulate the log returns that follow the fitted ones.

        Parameters
        ----------
        days : int
            The length of each path.
        seed : int or None, default 0
            The seed of the random draws. None gives new draws each time.
        paths : int, optional
            The number of independent paths.
        volatility : bool, default False
            Whether to give the volatility behind each return too.

        Returns
        -------
        numpy.ndarray or Paths
            The returns, of shape (days, assets), or (paths, days, assets) if `paths` is given.
            With `volatility=True` the result has the attributes `returns` and `volatility`, each of that shape.

        Examples
        --------
        >>> fit.simulate(20, paths=100).shape
        (100, 20, 2)
        """
        require_size(days=days, paths=1 if paths is None else paths, assets=len(self.assets))
        return as_requested(self._fitted.now.simulate((paths or 1, days), generator(seed)), paths, volatility)

    def risk(
        self, weights: Any, alpha: float = 0.01, horizon: int = 1, *, value: float | None = None, seed: int = 0
    ) -> BookRisk:
        """Forecast a portfolio's value at risk and expected shortfall. It warns if a simulated path loses everything.

        Parameters
        ----------
        weights : mapping, Series or sequence
            Fractions of the portfolio's value, by asset or in the columns' order. What they leave of one is cash.
        alpha : float, default 0.01
            The tail probability: 0.01 gives the 99% VaR.
        horizon : int, default 1
            The number of days.
        value : float, optional
            The portfolio's value, to give the losses in money.
        seed : int, default 0
            The seed of the simulation that a horizon beyond one day needs.

        Returns
        -------
        BookRisk
            `value_at_risk` and `expected_shortfall`, as losses.

        Examples
        --------
        >>> risk = fit.risk({"A": 0.6, "B": 0.4}, alpha=0.01, value=1_000_000)
        >>> risk.expected_shortfall > risk.value_at_risk > 0
        True
        """
        require_level(alpha)
        require_count("horizon", horizon, most=_MOST_DAYS)
        losses, ruin = self._book(weights).risk(np.array([alpha]), [horizon], self._choice.paths, seed)
        if ruin:
            warnings.warn(f"{self.assets[ruin.factor]}: {ruin}", stacklevel=2)
        return BookRisk(*(losses.ravel() * self._worth(value)).tolist())

    def simulation_error(
        self,
        weights: Any,
        alpha: float = 0.01,
        horizon: int = 10,
        *,
        value: float | None = None,
        replications: int = 20,
    ) -> pd.Series:
        """Estimate the standard error that simulation adds to `risk`, from its spread over other seeds.

        Parameters
        ----------
        weights, alpha, horizon, value
            As in `risk`.
        replications : int, default 20
            The number of seeds.

        Returns
        -------
        pandas.Series
            The standard errors of `value_at_risk` and `expected_shortfall`.

        Examples
        --------
        >>> bool(fit.simulation_error([0.6, 0.4], horizon=2, replications=3).max() < 0.001)
        True
        """
        return spread_over_seeds(
            lambda seed: self.risk(weights, alpha, horizon, value=value, seed=seed), horizon, replications
        )

    def contributions(self, weights: Any, alpha: float = 0.01, *, value: float | None = None) -> pd.DataFrame:
        """Split a portfolio's one-day VaR and ES among its positions.

        Parameters
        ----------
        weights : mapping, Series or sequence
            Fractions of the portfolio's value, by asset or in the columns' order. What they leave of one is cash.
        alpha : float, default 0.01
            The tail probability.
        value : float, optional
            The portfolio's value, to give the losses in money.

        Returns
        -------
        pandas.DataFrame
            A row for each asset: its weight, value_at_risk and expected_shortfall. The parts add up to the figures of
            `risk`, and those of a hedge are negative.

        Examples
        --------
        >>> parts = fit.contributions([0.6, 0.4])
        >>> np.allclose(parts["value_at_risk"].sum(), fit.risk([0.6, 0.4]).value_at_risk)
        True
        """
        require_level(alpha)
        book = self._book(weights)
        parts = (part[0] * self._worth(value) for part in book.contributions(np.array([alpha])))
        return pd.DataFrame(
            {"weight": book.positions.values, **dict(zip(BookRisk._fields, parts, strict=True))}, self.assets
        )

    def minimum_variance(
        self, target: float | None = None, *, means: Any = None, long_only: bool = False, horizon: int = 1
    ) -> pd.Series:
        """Find the weights of least forecast variance that sum to one.

        Parameters
        ----------
        target : float, optional
            The expected daily return that the weights must have.
        means : mapping, Series or sequence, optional
            Each asset's expected daily return. By default it is `mean`.
        long_only : bool, default False
            Whether negative weights are ruled out.
        horizon : int, default 1
            The number of days over which the variance is forecast.

        Returns
        -------
        pandas.Series
            The weights, by asset.

        Examples
        --------
        >>> np.allclose(fit.minimum_variance(long_only=True).sum(), 1)
        True
        """
        covariance = self.covariance(horizon).to_numpy()
        return allocate(covariance, self.assets, self.mean if means is None else means, target, long_only)

    def summary(self) -> Summary:
        """Summarise each asset's fit and, for up to ten assets, the correlations.

        Returns
        -------
        str
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> fit.summary().splitlines()[0]
        'ccc on garch: 2 assets, 990 days'
        """
        days = len(self._fitted.joint.residuals)
        title = f"{self.model} on {self._choice.margins}: {len(self.assets)} assets, {days:,} days"
        margins = self.params.join(self.margins[["status", "filled", "message"]])
        parts: list[Any] = [margins.rename_axis("asset").reset_index()]
        if len(self.dynamics):
            parts.append(readable_estimates(self.table().loc[self.dynamics.index]).reset_index(names="parameter"))
        if len(self.assets) <= 10:
            parts.append(self.correlation.rename_axis("correlation").reset_index())
        return Summary.of(title, *parts)

    def _book(self, weights: Any) -> Book:
        fractions = by_asset("weights", weights, self.assets, 0.0)
        require_fractions(fractions)
        return self._fitted.book(fractions)

    def _worth(self, value: float | None) -> float:
        if value is not None and not (isinstance(value, Real) and 0 < value < np.inf):
            raise UserError(f"value must be a positive amount of money, not {value!r}.")
        return self._fitted.unit if value is None else value

    def _square(self, matrix: Matrix) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.assets, self.assets, copy=True)

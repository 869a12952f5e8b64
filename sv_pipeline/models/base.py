"""What every model offers: estimate on a window, filter, forecast, simulate.

A model sees standardised returns only ("shocks": less the window's mean, over its root mean square), and its parameters
are in those units until `rescale`. It works on many series at once, a row each, and a row's result never depends on
another row. All that the filter knows of the past is in a state, a row of floats of fixed width, so filtering can stop
and resume. A model is a frozen dataclass whose fields are its options.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sv_pipeline.models.covariates import Covariate, Covariates
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.numerics.rows import row_deviations, row_means
from sv_pipeline.numerics.threads import lazy


class Status(IntEnum):
    """How a fit ended, best first. A model never reports FALLBACK; `fitting/fallback.py` does."""

    OK = 0
    BOUNDARY = 1
    FALLBACK = 2
    FAILED = 3

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Sample:
    """Standardised series, a row each. Row i holds `n[i]` days from column 0 on, and zeros after them."""

    shocks: Matrix
    n: Integers
    zero: Vector  # the shock that a return of exactly zero became
    seeds: Integers  # for an estimator that draws random numbers
    covariates: Covariates = field(default_factory=Covariates)  # as known at each day's close

    @classmethod
    def of(cls, shocks: Array, seed: int = 0) -> Sample:
        """Full rows that were not demeaned."""
        rows = np.ascontiguousarray(np.atleast_2d(shocks), dtype=np.float64)
        count, days = rows.shape
        return cls(rows, np.full(count, days), np.zeros(count), seed + np.arange(count))

    def __len__(self) -> int:
        return len(self.n)

    def __getitem__(self, rows: Any) -> Sample:
        """Some rows, by a slice, a mask or their numbers."""
        return Sample(self.shocks[rows], self.n[rows], self.zero[rows], self.seeds[rows], self.covariates.take(rows))

    @lazy
    def memo(self) -> dict[Any, Any]:
        """What a model has worked out from this sample and will need again, under a key of the model's choice."""
        return {}

    def covariate(self, name: str) -> Matrix:
        """The covariate of that name; all NaN if it was not given."""
        return self.covariates[name] if name in self.covariates else np.full(self.shocks.shape, np.nan)

    def series(self, row: int) -> Vector:
        return self.shocks[row, : self.n[row]]

    def mean_of(self, values: Matrix) -> Vector:
        """Each row's mean of `values`, which are laid out like the shocks, over that row's own days."""
        return row_means(np.ascontiguousarray(values), self.n)

    def mean_square(self) -> Vector:
        return row_deviations(np.ascontiguousarray(self.shocks), self.n, np.zeros(len(self))) ** 2


@dataclass(frozen=True)
class Estimate:
    """What an estimator found, a row for each series."""

    params: Matrix
    loglik: Vector  # of the shocks; NaN for an estimator without a likelihood
    status: Integers
    messages: list[str]  # why, where the status is not OK; else empty, or which optional covariates were used
    covariance: Array | None = None  # where the estimator has it anyway
    mean: Vector | None = None  # of the shocks, where it was estimated jointly
    details: list[dict[str, Any]] = field(default_factory=list)  # a J test, draws...; `Fit.details` shows them


class Filtered(NamedTuple):
    """Volatilities, each the root of an expected variance. Columns past a row's last day are undefined."""

    predicted: Matrix  # [i, t] uses the shocks before t; it has one column more than the sample
    filtered: Matrix  # [i, t] uses the shocks up to t
    states: Array  # [i] after the row's last day; with `history`, [i, t] goes with predicted[i, t]
    means: Matrix | None = None  # the shocks' conditional means, laid out like `predicted`; None if all are zero

    def errors(self, shocks: Matrix) -> Matrix:
        """The shocks less their conditional means."""
        return shocks if self.means is None else shocks - self.means[:, :-1]


class Paths(NamedTuple):
    """Simulated returns, with the volatility behind each.

    Attributes
    ----------
    returns : numpy.ndarray
        Each day's log return.
    volatility : numpy.ndarray
        Of the same shape: the volatility by which that day's error was multiplied. In a stochastic-volatility model it
        is the hidden `exp(h / 2)`. For a `Diffusion` it is the daily volatility at the start of the day.

    Examples
    --------
    >>> returns, volatility = sv.simulate("sv_qml", {"mu": 0, "phi": 0.9, "sigma": 0.4}, 5000, volatility=True)
    >>> round(float(np.std(returns / volatility)), 1)
    1.0
    """

    returns: Array
    volatility: Array


class Model(ABC):
    """A volatility model with one way to estimate it. The first line of its docstring is shown to users."""

    version: ClassVar[int] = 1  # raise it when the numbers or the state's layout change: stored results go stale
    default_method: ClassVar[str] = "two_step"
    default_mean: ClassVar[str] = "demean"
    estimates_mean: ClassVar[bool] = False  # whether `estimate` honours `joint_mean`
    least_returns: ClassVar[int] = 50  # a shorter window goes to the fallback
    least_window: ClassVar[int | None] = None  # if set, rows begin at this many returns, where `min_window` is more
    states_follow_params: ClassVar[bool] = True  # False if the filter's states are the same whatever the parameters
    threaded: ClassVar[bool] = True  # False where `estimate` is mostly Python, so threads would only fight for the GIL

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of the columns of `params`."""

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The series that the model reads besides the returns. It finds them in `Sample.covariates`."""
        return ()

    @property
    def required_covariates(self) -> tuple[Covariate, ...]:
        """The model is estimated on the days that have all of these, and its fallback serves the other days."""
        return tuple(covariate for covariate in self.covariates if covariate.required)

    @property
    def least_moves(self) -> int:
        """A window with fewer returns that are not zero goes to the fallback."""
        return self.least_returns

    @property
    def fallback(self) -> tuple[str, dict[str, Any]] | None:
        """The name and options of the simpler model that is used when this one fails."""
        return "garch", {}

    @property
    def has_mean_equation(self) -> bool:
        """Whether the shocks keep their mean, because the model's own parameters give each day's."""
        return False

    @property
    def terms_in_words(self) -> str:
        """What a message adds to the model's name, as in " with regressors"."""
        return ""

    def for_mean(self, mean: str) -> Model:
        """The model under that value of the option `mean`, which decides whether a mean equation has an intercept."""
        return self

    def require_forecasts(self) -> None:  # noqa: B027
        """Raise a UserError if the model only explains past returns."""

    @abstractmethod
    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        """Fit each row. Bad data gives a FAILED row with its reason, never an exception."""

    def covariance(self, sample: Sample, estimate: Estimate, kind: str = "sandwich") -> Array:
        """The covariance of the parameters, [series, k, k], with a joint mean last; NaN where there is none.

        `sample` is the one given to `estimate`. `kind` is "sandwich", "hessian" or "outer_product"; an estimator with
        only one kind ignores it.
        """
        if estimate.covariance is not None:
            return estimate.covariance
        return np.full((len(sample), len(self.names), len(self.names)), np.nan)

    @abstractmethod
    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        """The parameters for shocks that are `scale` times as large."""

    def parameter_units(self, states: Matrix) -> Matrix | float:
        """The natural size of each parameter of the fits with these states, for the steps of numerical derivatives."""
        return 1.0

    def rescale_details(self, details: dict[str, Any], scale: float) -> dict[str, Any]:
        """One row's `details`, for shocks that are `scale` times as large."""
        return details

    @abstractmethod
    def start(self, sample: Sample, params: Matrix) -> Matrix:
        """The states before each window's first day. They must also be valid for parameters very near to `params`."""

    def start_of(self, sample: Sample, estimate: Estimate) -> Matrix:
        """`start` at an estimate, for a model whose states hold more of it than `params`, such as posterior draws."""
        return self.start(sample, estimate.params)

    def start_like(self, sample: Sample, params: Matrix, states: Matrix) -> Matrix:
        """`start` for the fits that had these `states` on some day, with all that `start_of` took from them."""
        return self.start(sample, params)

    @abstractmethod
    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        """Run the filter from `states`, which are not modified. A row may have no days."""

    def remembered(self, sample: Sample, params: Matrix, start: Matrix, final: Matrix) -> Sample:
        """The days that the filter needs to get from `start` to its `final` states, at parameters very near `params`.

        A model whose filter is costly may leave out early days that it has forgotten by the end.
        """
        return sample

    def smooth(self, sample: Sample, params: Matrix) -> Matrix:
        """Each day's volatility given the whole row."""
        return self.filter(sample, params, self.start(sample, params)).filtered

    def next_mean(self, params: Matrix, states: Matrix) -> Vector:
        """For each row, the expected value of the next shock."""
        return np.zeros(len(states))

    def forecast_means(self, params: Vector, state: Vector, days: int, residuals: Vector) -> Vector:
        """The expected shock of each of the next `days` days."""
        return np.zeros(days)

    def total_effects(self, params: Vector, days: int) -> Vector:
        """What a unit error on each of the next days adds to the sum of their shocks, through an autoregression."""
        return np.ones(days)

    def variance_alone(self, params: Matrix, states: Matrix) -> tuple[Model, Matrix]:
        """The model without a mean equation or regressors, and its parameters when those are at their means."""
        return self, params

    def without_mean(self, params: Vector) -> Vector:
        """The parameters under which the shocks have the same variances, and a mean of zero."""
        return params

    @abstractmethod
    def tail(self, params: Matrix, states: Matrix, alphas: Vector) -> tuple[Matrix, Matrix]:
        """The next shock's quantiles under the model's own distribution, and its means below them: [row, alpha]
        each."""

    @abstractmethod
    def cdf(self, params: Matrix, states: Matrix, shocks: Vector) -> Vector:
        """For each row, the probability under the model's own distribution that the next shock is at most
        `shocks[row]`."""

    @abstractmethod
    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        """The expected variance of each of the next `days` days, from several states of one fit: [state, day].

        `residuals` are the window's shocks over their predicted volatilities, for expectations that the distribution
        lacks.
        """

    @abstractmethod
    def simulate_paths(
        self,
        params: Vector,
        state: Vector | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
        residuals: Vector | None = None,
    ) -> Paths:
        """Shocks and their volatilities, [path, day], going on from `state`.

        With None they start from the stationary distribution of `params`, in any units. The errors are resampled from
        `residuals` where given, else drawn from the model's own distribution.
        """

    def simulate(
        self,
        params: Vector,
        state: Vector | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
        residuals: Vector | None = None,
    ) -> Matrix:
        """The shocks of `simulate_paths` alone."""
        return self.simulate_paths(params, state, shape, rng, residuals).returns

    def check(self, params: Vector) -> str:
        """Why a user's parameters, in any units, do not define this model; empty if they do."""
        return ""

    def facts(self, params: Vector) -> dict[str, float]:
        """What follows from parameters in any units: "persistence", "long_run_variance" and the like, where defined."""
        return {}

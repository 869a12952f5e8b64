"""Models whose state is a few numbers. They write their equation once; the likelihood with its derivatives, the filter
and the simulator are compiled from it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sv_pipeline.models.base import Filtered, Paths, Sample
from sv_pipeline.models.decay import decay_facts
from sv_pipeline.models.garch.conditional import ConditionalVariance, Objective
from sv_pipeline.models.garch.criteria import Criterion
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.lane_fits import LaneData, evaluate, maximise_each
from sv_pipeline.numerics.restriction import maximise_held
from sv_pipeline.numerics.scan import Scan
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers
from sv_pipeline.numerics.threads import once

_FORECAST_PATHS = 20_000
_LONGEST_HALF_LIFE = 700  # days
_SETTLED = 18  # half-lives


@dataclass(frozen=True, kw_only=True)
class Recursion(ConditionalVariance):
    """The base class for a new GARCH-type model, whose state is a few numbers.

    A subclass is a frozen dataclass whose fields are its options. It writes its equation once, in `begin`, `variance`
    and `update`, as plain NumPy arithmetic with `np.where` for a branch. The likelihood, its derivatives, the filter
    and the simulator are compiled from those. They see shocks that have been scaled to a mean square of one.

    A subclass also writes the three members below. It is then listed in `sv_pipeline.models.table.MODELS`, as
    docs/contributing.md shows.

    Methods
    -------
    bounds
        A property: each parameter's least and greatest value, in a dict whose order is that of `params`.
    starts()
        A list of starting values, each a dict by parameter. The first two should lie far apart.
    rescale(params, scale)
        The parameters, with a row for each series, for shocks that are `scale` times as large.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from sv_pipeline.models.garch.recursion import Recursion
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Arch1(Recursion):
    ...     bounds = {"omega": (1e-8, 100), "alpha": (0, 0.9999)}
    ...
    ...     def starts(self):
    ...         return [{"omega": 0.9, "alpha": 0.1}, {"omega": 0.3, "alpha": 0.7}]
    ...
    ...     def begin(self, params, mean_square, moments):
    ...         return [mean_square]
    ...
    ...     def variance(self, params, state):
    ...         return state[0]
    ...
    ...     def update(self, params, state, shock, extra):
    ...         return [params[0] + params[1] * shock * shock]
    ...
    ...     def rescale(self, params, scale):
    ...         return np.column_stack([params[:, 0] * scale**2, params[:, 1:]])
    >>> model = Arch1()
    >>> model.names
    ('omega', 'alpha')
    """

    @abstractmethod
    def begin(self, params: Numbers, mean_square: Number, moments: Numbers) -> Numbers:
        """Give the state on the window's first day.

        Parameters
        ----------
        params : sequence of numbers
            The parameters in the order of `bounds`, followed by those of the error distribution.
        mean_square : number
            The mean square of the window's shocks.
        moments : sequence of numbers
            The window's mean of each term that the method `moments` gives, followed by any `openings`.

        Returns
        -------
        list of numbers
            The state.

        Examples
        --------
        >>> model.begin([0.5, 0.5], 1.0, [])
        [1.0]
        """

    @abstractmethod
    def variance(self, params: Numbers, state: Numbers) -> Number:
        """Give a day's conditional variance.

        Parameters
        ----------
        params : sequence of numbers
            The parameters, as in `begin`.
        state : sequence of numbers
            The state before that day's shock is seen.

        Returns
        -------
        number

        Examples
        --------
        >>> model.variance([0.5, 0.5], [2.5])
        2.5
        """

    @abstractmethod
    def update(self, params: Numbers, state: Numbers, shock: Number, extra: Number) -> Numbers:
        """Give tomorrow's state.

        Parameters
        ----------
        params : sequence of numbers
            The parameters, as in `begin`.
        state : sequence of numbers
            Today's state.
        shock : number
            Today's return less the mean.
        extra : number
            Today's value of the series that the method `extra` gives. It is NaN without one, and in a forecast.

        Returns
        -------
        list of numbers

        Examples
        --------
        >>> model.update([0.5, 0.5], [1.0], shock=2.0, extra=np.nan)
        [2.5]
        """

    def moments(self, params: Numbers, shock: Number) -> Numbers:
        """Give the terms whose means over the window `begin` needs. By default there are none.

        Parameters
        ----------
        params : sequence of numbers
            The parameters, as in `begin`.
        shock : number
            One day's return less the mean.

        Returns
        -------
        sequence of numbers

        Examples
        --------
        >>> model.moments([0.5, 0.5], 2.0)
        ()
        """
        return ()

    def openings(self, sample: Sample) -> list[Vector]:
        """Further values that `begin` needs, each with an item for each series."""
        return []

    def extra(self, sample: Sample) -> Matrix | None:
        """Give a second series for `update` to read, such as a covariate. By default there is none.

        Parameters
        ----------
        sample : Sample
            The windows. `sample.covariate(name)` gives one of the model's `covariates`.

        Returns
        -------
        numpy.ndarray or None
            The values, shaped like `sample.shocks`, with a row for each series.

        Examples
        --------
        >>> def extra(self, sample):
        ...     return np.nan_to_num(sample.covariate("implied") / 20, nan=1.0)
        """
        return None

    def typical_variance(self, params: Vector) -> float:
        """A variance of the right size for `params`, from which a simulation starts."""
        return self.facts(params).get("long_run_variance", 1.0)

    def objective(
        self, sample: Sample, criterion: Criterion, joint_mean: bool, constants: Sequence[Vector]
    ) -> Objective:
        columns, openings = self._columns(sample), self.openings(sample)
        likelihood = _RecursionLikelihood(self, criterion, joint_mean, len(columns), len(openings))
        series = LaneData.of(columns, sample.n, [*openings, *constants])
        searches = partial(maximise_each, likelihood, series), partial(maximise_held, likelihood, series)
        return Objective(partial(evaluate, likelihood, series), *searches)

    def start(self, sample: Sample, params: Matrix) -> Matrix:
        terms = self.moments(list(params.T[:, :, None]), sample.shocks)
        state = self.begin(list(params.T), sample.mean_square(), [*map(sample.mean_of, terms), *self.openings(sample)])
        states = np.empty((len(sample), len(state)))
        for column, value in enumerate(state):
            states[:, column] = value
        return states

    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        columns = self._columns(sample)
        kept, ends = _filter(self, states.shape[1], len(columns), history)(params, states, columns, sample.n)
        return Filtered(kept[..., 0], kept[:, :-1, 0], kept[..., 1:] if history else ends)

    def _columns(self, sample: Sample) -> list[Matrix]:
        extra = self.extra(sample)
        return [sample.shocks] if extra is None else [sample.shocks, extra]

    def volatilities(self, params: Vector, states: Matrix, errors: Matrix) -> Matrix:
        """The volatilities, [path, day], as each path's errors drive the model. It has one day more than `errors`."""
        paths, days = errors.shape
        states = np.broadcast_to(states, (paths, states.shape[-1]))
        every = np.broadcast_to(params, (paths, len(params)))
        return _simulator(self, states.shape[1])(every, states, [errors], np.full(paths, days))[0][..., 0]

    def drive(self, params: Vector, state: Vector | None, errors: Matrix) -> Paths:
        if state is None:
            state = self.steady_state(params, self.typical_variance(params))
        volatility = self.volatilities(params, state, errors)[:, :-1]
        return Paths(volatility * errors, volatility)

    def steady_state(self, params: Vector, variance: float = 1.0) -> Vector:
        return self.start(Sample.of(math.sqrt(variance) * np.array([-1.0, 1.0])), params[None])[0]

    def news_impact(self, params: Vector, shocks: Vector) -> Vector:
        state = self.update(list(params), list(self.steady_state(params)), shocks, math.nan)
        return self.variance(list(params), state) + np.zeros(len(shocks))

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        """By simulation on fixed draws, for a model with no closed form. The first day is exact."""
        errors = self.forecast_errors(params, days)
        return np.array([(self.volatilities(params, state, errors) ** 2).mean(axis=0) for state in states])

    def forecast_errors(self, params: Vector, days: int) -> Matrix:
        """The fixed draws, [path, day], that decide the volatilities of so many days."""
        rng = np.random.default_rng(0)
        return self.distribution.draw(rng, (days - 1, _FORECAST_PATHS), self.shape(params)).T.copy()

    def linear_forecast(self, params: Vector, states: Matrix, days: int, errors: dict[float, float]) -> Matrix:
        """Exact where the expected state is linear in the state. `errors` are weighted values with the same effect."""
        values, state, variances = list(params), list(states.T), []
        for _ in range(days):
            variances.append(self.variance(values, state))
            outcomes = [self.update(values, state, z * np.sqrt(variances[-1]), math.nan) for z in errors]
            state = list(np.average(outcomes, axis=0, weights=list(errors.values())))
        return np.column_stack(variances)

    def log_linear_forecast(self, params: Vector, states: Matrix, days: int, nodes: Vector, weights: Vector) -> Matrix:
        """Exact where each error adds its own term to later log variances, for the distribution given by nodes and
        weights.

        The expectation is then the path with errors of 1, times a factor for each day whose error is still to come.
        """
        errors = np.ones((1 + len(nodes), days - 1))
        errors[1:, :1] = nodes[:, None]
        responses = self.volatilities(params, self.steady_state(params, self.typical_variance(params)), errors) ** 2
        factors = np.cumprod(weights @ (responses[1:] / responses[0]))
        return self.volatilities(params, states, np.ones((len(states), days - 1))) ** 2 * factors

    def log_linear_facts(self, params: Vector, weights: Sequence[float]) -> dict[str, float]:
        """The long-run variance is the end of the forecast, unless that lies too far ahead to say."""
        facts = decay_facts(weights)
        if facts["half_life"] > _LONGEST_HALF_LIFE:
            return facts
        days = 50 + int(_SETTLED * facts["half_life"])
        state = self.steady_state(params, self.typical_variance(params))
        return facts | {"long_run_variance": float(self.forecast(params, state[None], days, np.empty(0))[0, -1])}


@dataclass(frozen=True)
class _RecursionLikelihood(Likelihood):
    """The shocks have unit mean square, so about a trial mean m they have 1 + m²."""

    model: Recursion
    criterion: Criterion
    joint_mean: bool
    columns: int = 1
    openings: int = 0  # the first constants; the rest are the criterion's

    @property
    def size(self) -> int:
        return len(self.model.names) + self.joint_mean

    @property
    def constants(self) -> int:
        return self.openings + self.criterion.constants

    def _own(self, params: Numbers) -> Numbers:
        return self.model.invert_nu(params[: len(self.model.names)])

    def _shock(self, params: Numbers, data: Numbers) -> Number:
        return data[0] - params[self.size - 1] if self.joint_mean else data[0]

    def moments(self, params: Numbers, data: Numbers) -> Numbers:
        return self.model.moments(self._own(params), self._shock(params, data))

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        mean_square = 1 + np.square(params[self.size - 1]) if self.joint_mean else 1.0
        return self.model.begin(self._own(params), mean_square, [*moments, *params[self.size :][: self.openings]])

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        own, shock = self._own(params), self._shock(params, data)
        variance = self.model.variance(own, state)
        constants = params[self.size + self.openings :]
        density = self.criterion.log_density(shock, variance, self.model.shape(own), constants)
        return Day(shock, variance, self.model.update(own, state, shock, _extra(data)), density)


def _extra(data: Numbers) -> Number:
    return data[1] if len(data) > 1 else math.nan


@once
def _filter(model: Recursion, states: int, columns: int, history: bool) -> Scan:
    def step(params: Numbers, state: Numbers, data: Numbers) -> tuple[Numbers, Numbers]:
        kept = [np.sqrt(model.variance(params, state)), *(state if history else ())]
        return kept, model.update(params, state, data[0], _extra(data))

    return Scan(step, len(model.names), states, columns)


@once
def _simulator(model: Recursion, states: int) -> Scan:
    def step(params: Numbers, state: Numbers, errors: Numbers) -> tuple[Numbers, Numbers]:
        volatility = np.sqrt(model.variance(params, state))
        return [volatility], model.update(params, state, volatility * errors[0], math.nan)

    return Scan(step, len(model.names), states, columns=1)

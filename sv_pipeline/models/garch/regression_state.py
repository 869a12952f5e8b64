"""The state of a model with `Equations`, and its step from one day to the next, which is written once for the filter,
the simulator and the forecasts."""

from __future__ import annotations

import math
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.garch.equations import Equations
from sv_pipeline.models.regressors import RegressorState
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.scan import Scan
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import once


class Past(NamedTuple):
    """A state by its parts. The lagged values run from the newest to the oldest."""

    equations: Equations
    recursion: Numbers
    shocks: Numbers
    regressors: list[RegressorState]
    lagged: list[Numbers]  # for each regressor

    @classmethod
    def of(cls, equations: Equations, state: Numbers) -> Past:
        values, lags, each = iter(state), _lags(equations), len(RegressorState._fields)
        recursion = list(islice(values, len(state) - equations.ar_lags - sum(lags) - each * len(lags)))
        shocks = list(islice(values, equations.ar_lags))
        regressors = [RegressorState(*islice(values, each)) for _ in lags]
        return cls(equations, recursion, shocks, regressors, [list(islice(values, lag)) for lag in lags])

    @classmethod
    def resting(cls, equations: Equations, recursion: Numbers, mean: Number, regressors: list[RegressorState]) -> Past:
        """After days on which the shocks and the regressors were at their means."""
        lagged: list[Numbers] = [[each.mean] * lag for each, lag in zip(regressors, _lags(equations), strict=True)]
        return cls(equations, recursion, [mean] * equations.ar_lags, regressors, lagged)

    def flat(self) -> list[Number]:
        return [*self.recursion, *self.shocks, *chain(*self.regressors), *chain(*self.lagged)]

    def day(self, params: Numbers, values: Numbers | None = None, variance: Number | None = None) -> Today:
        """The next day, on which the regressors have these values. A missing one, or all by default, is forecast.

        A `variance` takes the place of the recursion's own.
        """
        equations, given, count = self.equations, self.equations.split(params), len(self.equations.variance_x)
        values = [math.nan] * len(self.regressors) if values is None else values
        by_lag = [
            [regressor.value_or_forecast(value), *lagged]
            for regressor, value, lagged in zip(self.regressors, values, self.lagged, strict=True)
        ]
        own = equations.recursion_params(given, [each[equations.omega_lag] for each in by_lag[:count]])
        variance = equations.recursion.variance(own, self.recursion) if variance is None else variance
        mean = equations.mean(given, [*self.shocks, *(each[equations.x_lag] for each in by_lag[count:])], variance)
        return Today(self, own, by_lag, mean, variance)


class Today(NamedTuple):
    """A day whose shock is still to come."""

    past: Past
    params: Numbers  # of the recursion, with this day's omega
    by_lag: list[list[Number]]  # each regressor's values, from this day's back
    mean: Number
    variance: Number

    def after(self, shock: Number, error: Number, extra: Number) -> Past:
        state = self.past.equations.recursion.update(self.params, self.past.recursion, error, extra)
        return self.shifted(shock)._replace(recursion=state)

    def shifted(self, shock: Number) -> Past:
        """The next state, but for the recursion's own part."""
        past = self.past
        regressors = [each.after(values[0]) for each, values in zip(past.regressors, self.by_lag, strict=True)]
        shocks = [shock, *past.shocks][:-1]
        return past._replace(shocks=shocks, regressors=regressors, lagged=[values[:-1] for values in self.by_lag])


def _lags(equations: Equations) -> list[int]:
    return [equations.variance_x_lag] * len(equations.variance_x) + [equations.x_lag] * len(equations.x)


@once
def filter_of(equations: Equations, states: int, columns: int, history: bool) -> Scan:
    """Its data are the shock, the regressors and any `extra`. It keeps the volatility and the mean."""

    def step(params: Numbers, state: Numbers, data: Numbers) -> tuple[Numbers, Numbers]:
        shock, *values = data
        extra = values.pop() if len(values) > len(equations.regressors) else math.nan
        day = Past.of(equations, state).day(params, values)
        kept = [np.sqrt(day.variance), day.mean, *(state if history else ())]
        return kept, day.after(shock, shock - day.mean, extra).flat()

    return Scan(step, equations.size, states, columns)


@once
def simulator_of(equations: Equations, states: int) -> Scan:
    """Its data are the standardised errors. It keeps the volatility and the mean."""

    def step(params: Numbers, state: Numbers, errors: Numbers) -> tuple[Numbers, Numbers]:
        day = Past.of(equations, state).day(params)
        error = np.sqrt(day.variance) * errors[0]
        return [np.sqrt(day.variance), day.mean], day.after(day.mean + error, error, math.nan).flat()

    return Scan(step, equations.size, states, columns=1)

"""Runs the pooled regression along series, and ahead from a state. Volatilities here lack the series' own `level`."""

from typing import NamedTuple

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.models.covariates import BARS, DATES, EARNINGS, LOG_VIX
from sv_pipeline.models.pooled.features import COUNT, SETS, base_of, describe_day, describe_past, inputs_of
from sv_pipeline.models.pooled.state import STATE, WIDTH, State, observe
from sv_pipeline.models.pooled.vintages import HORIZONS, Tables
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel, summing_kernel

_MOST_LOG_RATIO = 3.0  # of a volatility to the mean absolute return, either way


class Observations(NamedTuple):
    """What `state.observe` takes, by row and day."""

    returns: Matrix
    n: Integers
    dates: Array
    vix: Matrix
    bars: Array
    reports: Array

    @classmethod
    def of(cls, sample: Sample) -> "Observations":
        def given(name: str, *columns: int) -> Array:
            if name not in sample.covariates:
                return np.full((*sample.shocks.shape, *columns), np.nan)
            return np.require(sample.covariates[name], float, ["C", "W"])

        dates, bars, reports = (given(each.name, len(each.columns)) for each in (DATES, BARS, EARNINGS))
        return cls(returns_of(sample), np.array(sample.n), dates, given(LOG_VIX.name), bars, reports)


def returns_of(sample: Sample) -> Matrix:
    """The shocks with their mean put back."""
    return np.ascontiguousarray(sample.shocks - np.nan_to_num(sample.zero, posinf=0.0)[:, None])


@kernel
def run(seen: Observations, tables: Tables, states: Matrix, history: Array) -> Matrix:
    """Update the states in place. Returns the volatility before each day and after the last.

    `history` is given the states that go with them, unless it has no days.
    """
    volatility, x = np.ones((len(states), seen.returns.shape[1] + 1)), np.zeros(COUNT)
    for row in range(len(states)):
        state = states[row].view(STATE)[0]
        for t in range(seen.n[row] + 1):
            if t:
                day = row, t - 1
                observe(state, seen.returns[day], seen.dates[day], seen.vix[day], seen.bars[day], seen.reports[day])
                _predict(state, tables, x)
            volatility[row, t] = np.exp(state.log_volatility)
            if history.shape[1]:
                for i in range(WIDTH):
                    history[row, t, i] = states[row, i]
    return volatility


@kernel
def _predict(state: State, tables: Tables, x: Vector) -> None:
    """A day uses the newest vintage whose data ends before it, and none older than its fit's."""
    vintage = int(state.vintage)
    while vintage + 1 < len(tables.ends) and tables.ends[vintage + 1] < state.day:
        vintage += 1
    inputs = inputs_of(state) & tables.inputs[vintage]
    describe_past(state, inputs, x)
    describe_day(state, inputs, 1, x)
    state.vintage, state.inputs = vintage, inputs
    state.log_volatility = np.log(base_of(state)) + _bounded(_dot(tables.coefficients[vintage, inputs % SETS, 0], x))


@kernel
def term_structure(states: Matrix, tables: Tables, days: int) -> Matrix:
    """[state, day]: the volatility of each of the next days, with coefficients that are linear in log days ahead."""
    volatility, x = np.empty((len(states), days)), np.zeros(COUNT)
    places = np.interp(np.log(np.arange(1, days + 1)), np.log(HORIZONS), np.arange(len(HORIZONS)))
    for row in range(len(states)):
        state = states[row].view(STATE)[0]
        inputs = int(state.inputs)
        coefficients = tables.coefficients[int(state.vintage), inputs % SETS]
        describe_past(state, inputs, x)
        for day, place in enumerate(places):
            describe_day(state, inputs, day + 1, x)
            near = min(int(place), len(HORIZONS) - 2)
            first, second = _dot(coefficients[near], x), _dot(coefficients[near + 1], x)
            volatility[row, day] = base_of(state) * np.exp(_bounded(first + (place - near) * (second - first)))
        volatility[row, 0] = np.exp(state.log_volatility)
    return volatility


@kernel
def _bounded(log_ratio: float) -> float:
    return min(max(log_ratio, -_MOST_LOG_RATIO), _MOST_LOG_RATIO)


@summing_kernel
def _dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for i in range(COUNT):
        total += first[i] * second[i]
    return total

"""The regressors of a mean or a variance equation, and the rule by which their future values are forecast."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.errors import UserError, require_count, unknown
from sv_pipeline.models.covariates import LOG_VIX, RANGE, Covariate
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, kernel
from sv_pipeline.numerics.lanes import select

_DECAYS = np.array([0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98])
_LONGEST_MATURITY = 3660  # days


@dataclass(frozen=True)
class Regressor:
    """A covariate that enters an equation with a coefficient of its own."""

    parameter: str  # the name of the coefficient
    covariate: Covariate
    as_variance: Callable[[Matrix], Matrix] | None = None  # for a measure of volatility: the daily variance that it is

    @property
    def fingerprint(self) -> str:
        return f"{self.parameter}: {self.covariate.label}"


def regressors_of(option: str, given: Any, implied_days: int) -> tuple[Regressor, ...]:
    """The value of the option `x` or `variance_x`: names of the measures that the pipeline has, or `Regressor`s."""
    if given is None:
        return ()
    require_count("implied_days", implied_days, 1, _LONGEST_MATURITY)
    own_implied = Covariate(
        name="own_implied",
        label=f"{implied_days}-day implied volatility",
        table="implied_volatility",
        column="implied",
        where=f"maturity_days = {implied_days}",
        log=True,
        check=_require_points,
    )
    measures = {"own_implied": (own_implied, _implied), "range": (RANGE, _parkinson), "vix": (LOG_VIX, _implied)}
    found = []
    for each in given if isinstance(given, tuple | list) else (given,):
        if isinstance(each, str) and each not in measures:
            raise unknown(f"regressor in {option}", each, list(measures))
        if not isinstance(each, str | Regressor):
            raise UserError(f"{option} takes the names {', '.join(measures)}, or a series in sv.fit, not {each!r}.")
        found.append(Regressor(f"{option}_{each}", *measures[each]) if isinstance(each, str) else each)
    return tuple(found)


def _require_points(values: Vector) -> None:
    if (values <= 0).any() or (values < 1).sum() > (values >= 1).sum():
        raise UserError("own_implied must be a positive volatility in points, like the VIX: 25 for 25% a year.")


def _implied(log_points: Matrix) -> Matrix:
    return np.exp(2 * log_points) / (100**2 * 252)


def _parkinson(log_range: Matrix) -> Matrix:
    """Parkinson (1980)."""
    return log_range**2 / (4 * math.log(2))


def unnamed(prefix: str, regressors: tuple[Regressor, ...]) -> tuple[Regressor, ...]:
    """As many regressors, without what tells them apart, so that all of them share one compiled kernel."""
    return tuple(Regressor(f"{prefix}_{index}", replace(RANGE, name="")) for index in range(len(regressors)))


class RegressorState(NamedTuple):
    """What a filter knows of a regressor's own past. Its next value is forecast as `mean + slope * smoothed`.

    That is the forecast of an ARMA(1, 1) process. It keeps a persistent series near its recent level, and returns one
    without memory to its mean at once. All but `smoothed` are constant, and come from the window.
    """

    mean: Number
    size: Number  # the root mean square
    decay: Number
    slope: Number
    smoothed: Number  # the exponentially weighted mean of the deviations from `mean`

    @classmethod
    def of(cls, values: Matrix, n: Integers) -> RegressorState:
        """For each row, the state before its first `n` values, of which some may be missing."""
        return cls(*_describe(np.array(values, order="C"), np.array(n, np.int64)).T)

    def value_or_forecast(self, value: Number) -> Number:
        return select(value < math.inf, value, self.mean + self.slope * self.smoothed)

    def after(self, value: Number) -> RegressorState:
        return self._replace(smoothed=self.decay * self.smoothed + (1 - self.decay) * (value - self.mean))


@kernel
def _describe(values: Matrix, n: Integers) -> Matrix:
    """Each row's `RegressorState`. Its decay and its slope, from 0 to 1, give the forecasts of least squared error."""
    found = np.zeros((len(n), 5))
    for row in range(len(n)):
        total = square = known = 0.0
        for value in values[row, : n[row]]:
            if value == value:
                total, square, known = total + value, square + value * value, known + 1
        mean, size = total / max(known, 1.0), math.sqrt(square / known) if square else 1.0
        smoothed, products, squares = np.zeros(len(_DECAYS)), np.zeros(len(_DECAYS)), np.zeros(len(_DECAYS))
        for value in values[row, : n[row]]:
            if value == value:
                for i in range(len(_DECAYS)):
                    products[i] += smoothed[i] * (value - mean)
                    squares[i] += smoothed[i] * smoothed[i]
                    smoothed[i] = _DECAYS[i] * smoothed[i] + (1 - _DECAYS[i]) * (value - mean)
        best = 0.0
        found[row, 0], found[row, 1] = mean, size
        for i in range(len(_DECAYS)):
            slope = min(products[i] / squares[i], 1.0) if products[i] > 0 else 0.0
            gain = slope * (2 * products[i] - slope * squares[i])
            if gain > best:
                best = gain
                found[row, 2], found[row, 3] = _DECAYS[i], slope
    return found

"""The likelihood of a model with `Equations`, in coordinates that do not depend on the regressors' units.

A search sees the residuals of least squares, and standardised regressors that are lagged already. Its coordinates in
the mean are the distances from least squares, so that every series starts from zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sv_pipeline.models.base import Sample
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.garch.criteria import Criterion
from sv_pipeline.models.garch.equations import Coefficients, Equations
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.numerics.least_squares import least_squares, standardise_lagged
from sv_pipeline.numerics.rows import row_deviations, row_means
from sv_pipeline.numerics.sweep import Day, Likelihood, Numbers

_ALL = slice(None)
_EXACT = 1e-7  # the residuals' deviation, as a share of the returns'


class Design(NamedTuple):
    """Each window's least squares. A row's parameters are `offset + slopes @ coordinates`."""

    residuals: Matrix
    columns: Array  # [regressor, series, day], in the order of their parameters
    levels: list[Vector]  # for each regressor of the variance, the value that its mean has in its column
    offset: Matrix
    slopes: Array
    failures: dict[int, str]  # by row, why the coefficients cannot be estimated

    @classmethod
    def of(cls, equations: Equations, sample: Sample) -> Design:
        """The estimate, its covariance and each start of the filter share one."""
        if (key := (cls, equations)) not in sample.memo:
            sample.memo[key] = cls._solved(equations, sample)
        return sample.memo[key]

    @classmethod
    def _solved(cls, equations: Equations, sample: Sample) -> Design:
        places, count = equations.split(range(equations.size)), len(equations.variance_x)
        shocks, n, values = np.ascontiguousarray(sample.shocks), np.array(sample.n, np.int64), equations.values(sample)
        # Each column's values, lag and intercept. It is centred if it has an intercept of either sign.
        omega = [equations.omega] if count and not equations.is_additive else []
        sources = [(each, equations.omega_lag, omega) for each in values[:count]]
        sources += [(shocks, lag, places.const) for lag in range(1, equations.ar_lags + 1)]
        sources += [(each, equations.x_lag, places.const) for each in values[count:]]
        owners = [*places.variance_x, *places.ar, *places.x]

        columns, failures = np.zeros((len(owners), *shocks.shape)), dict[int, str]()
        levels = []
        slopes = np.tile(np.eye(equations.size), (len(n), 1, 1))
        for column, place, (known, lag, intercept) in zip(columns, owners, sources, strict=True):
            means, units, varies = standardise_lagged(np.array(known, order="C"), n, lag, bool(intercept), column)
            levels.append(means / units * (not intercept))
            slopes[:, place, place], slopes[:, intercept, place] = 1 / units, (-means / units)[:, None]
            name = equations.added[place - equations.first_added]
            failures |= dict.fromkeys(np.flatnonzero(~varies).tolist(), f"the regressor of {name} is constant")

        # The columns are centred wherever there is a constant, so that its coefficient is all but the mean.
        const = row_means(shocks, n) if equations.const else np.zeros(len(n))
        solution, residuals, solved = least_squares(columns[count:], shocks, const, n)
        if count > 1:
            solved &= least_squares(columns[:count], shocks, const, n)[2]
        collinear = dict.fromkeys(np.flatnonzero(~solved).tolist(), "one regressor is a combination of the others")
        exact = np.flatnonzero(row_deviations(residuals, n, np.zeros(len(n))) < _EXACT).tolist()
        residuals[exact] = 1.0
        failures = dict.fromkeys(exact, "the mean's regressors explain the returns exactly") | collinear | failures

        point = np.zeros((len(n), equations.size))
        point[:, places.const], point[:, owners[count:]] = const[:, None], solution
        return cls(residuals, columns, levels[:count], (slopes * point[:, None, :]).sum(axis=-1), slopes, failures)

    def params(self, coordinates: Matrix, rows: Integers | slice = _ALL) -> Matrix:
        return self.offset[rows] + (self.slopes[rows] * coordinates[:, None, :]).sum(axis=-1)

    def coordinates(self, params: Matrix, rows: Integers | slice = _ALL) -> Matrix:
        """Only an intercept depends on other coordinates, and those depend on their own parameter alone."""
        slopes, moved = self.slopes[rows], params - self.offset[rows]
        own = np.diagonal(slopes, axis1=1, axis2=2)
        others = np.where(np.eye(params.shape[1], dtype=bool), 0.0, slopes) * (moved / own)[:, None, :]
        return (moved - others.sum(axis=-1)) / own

    def covariance(self, of_coordinates: Array) -> Array:
        """A parameter that the likelihood ignores keeps its infinite variance."""
        ignored = np.isinf(of_coordinates)
        covariance = self.slopes @ np.where(ignored, 0.0, of_coordinates) @ self.slopes.swapaxes(1, 2)
        return np.where(ignored, np.inf, covariance)


@dataclass(frozen=True)
class FixedCoordinates(Fixed):
    """Fixed parameters, imposed on the coordinates of a design."""

    design: Design

    @classmethod
    def of(cls, fixed: Fixed | None, design: Design) -> FixedCoordinates | None:
        return None if fixed is None else cls(fixed.model, fixed.values, fixed.scale, design)

    def impose(self, params: Matrix, rows: Integers | slice = _ALL) -> Matrix:
        return self.design.coordinates(super().impose(self.design.params(params, rows), rows), rows)


@dataclass(frozen=True)
class RegressionLikelihood(Likelihood):
    """A day's data are the residual, the columns of the `Design`, and any `extra` of the recursion.

    The constants are the residuals' mean square, the means of the variance's columns, the recursion's `openings`, and
    the criterion's.
    """

    equations: Equations
    criterion: Criterion
    has_extra: bool
    openings: int

    @property
    def size(self) -> int:
        return self.equations.size

    @property
    def constants(self) -> int:
        return 1 + len(self.equations.variance_x) + self.openings + self.criterion.constants

    @property
    def columns(self) -> int:
        return 1 + self.equations.ar_lags + len(self.equations.regressors) + self.has_extra

    @property
    def _first_opening(self) -> int:
        return self.size + 1 + len(self.equations.variance_x)

    def _split(self, params: Numbers) -> Coefficients:
        given = self.equations.split(params[: self.size])
        return given._replace(recursion=self.equations.recursion.invert_nu(given.recursion))

    def _at_means(self, params: Numbers) -> list[Number]:
        means = params[self.size + 1 :][: len(self.equations.variance_x)]
        return self.equations.recursion_params(self._split(params), means)

    def moments(self, params: Numbers, data: Numbers) -> Numbers:
        return self.equations.recursion.moments(self._at_means(params), data[0])

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        openings = params[self._first_opening :][: self.openings]
        return self.equations.recursion.begin(self._at_means(params), params[self.size], [*moments, *openings])

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        equations, model, given = self.equations, self.equations.recursion, self._split(params)
        residual, *columns = data
        extra, count = columns.pop() if self.has_extra else np.nan, len(equations.variance_x)
        own = equations.recursion_params(given, columns[:count])
        variance = model.variance(own, state)
        error = residual - equations.mean(given, columns[count:], variance)
        constants = params[self._first_opening + self.openings :]
        density = self.criterion.log_density(error, variance, model.shape(own), constants)
        return Day(error, variance, model.update(own, state, error, extra), density)

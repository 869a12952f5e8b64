"""The climb to the exact likelihood's maximum, over coordinates in which it is nearly quadratic.

A point holds those of (mu, atanh phi, log sigma, atanh rho, -1 / nu, mean) that are `free`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sv_pipeline.models.sv.grid_likelihood import PARAMETERS, Tape
from sv_pipeline.models.sv.qml_likelihood import tanh
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Mask, Matrix, Vector
from sv_pipeline.numerics.optimiser import CONVERGED, SINGLE_NOISE, Maximum, maximise
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.sweep import Numbers

TOLERANCE = 1e-3  # a thirtieth of a standard error, before a last step that takes most of that away
_BOUNDS = np.array(
    [
        (-50, 50),
        np.arctanh([-0.99, 0.9999]),
        np.log([0.005, 6.0]),
        np.arctanh([-0.95, 0.95]),  # beyond, h has almost no noise of its own, and the lattice grows very fine
        (-1 / 2.1, -1 / 200),
        (-10, 10),
    ]
)
_STEP = 1e-4
_SAFE_STEP = 0.02  # the optimiser takes its last step unseen; a longer one is checked
_CONFIRMED = 5e-3  # in log-likelihood. Single precision errs by up to 1e-3 on 3,000 days
_RIDGE = 0.3  # added to the information, so that a parameter of which the data say nothing takes small steps
_STALE_GAIN = 15.0  # after climbing so far, the information is computed again


@cache
def region_of(free: tuple[int, ...]) -> Region:
    return Region.of(_BOUNDS[list(free)].tolist())


def limits_of(index: int) -> tuple[float, float]:
    """The least and greatest value that the search allows one of PARAMETERS."""
    least, most = (float(params_of(np.array([edge]), (index,))[index]) for edge in _BOUNDS[index])
    return least, most


def unpack(point: Numbers, free: tuple[int, ...]) -> tuple[Number, ...]:
    """mu, phi, sigma, rho, 1 / nu and the mean, of floats or of traced numbers. What is not free is zero."""
    mu, phi, sigma, rho, tail, mean = (point[free.index(i)] if i in free else 0.0 for i in range(len(PARAMETERS)))
    return mu, tanh(phi), np.exp(sigma), tanh(rho), -tail, mean


def params_of(point: Vector, free: tuple[int, ...]) -> Vector:
    """All of PARAMETERS."""
    mu, phi, sigma, rho, tail, mean = unpack(point.tolist(), free)
    return np.array([mu, phi, sigma, rho, 1 / tail if tail else math.inf, mean])


def point_of(params: Vector, free: tuple[int, ...]) -> Vector:
    """From the free ones of PARAMETERS."""
    transforms = (float, math.atanh, math.log, math.atanh, lambda nu: -1 / nu, float)
    return np.array([transforms[index](value) for index, value in zip(free, params, strict=True)])


def slopes_of(params: Vector, free: tuple[int, ...]) -> Vector:
    """The derivative of each free parameter by its coordinate, from all of PARAMETERS."""
    return np.array([1, 1 - params[1] ** 2, params[2], 1 - params[3] ** 2, params[4] ** 2, 1])[list(free)]


@dataclass
class Surface:
    """One series' log-likelihood, in the precision of its tape."""

    shocks: Vector
    free: tuple[int, ...]
    tape: Tape
    held: Mask | np.bool_ = np.False_  # the coordinates that a climb leaves as they are in its start

    def value(self, point: Vector) -> float:
        return float(self.tape.forward(params_of(point, self.free), self.shocks, keep=False).sum())

    def curvatures(self, point: Vector) -> tuple[Matrix, Matrix]:
        """Minus the Hessian, from differences of the exact gradient, and the scores' outer product."""
        days, gradients = map(np.array, zip(*map(self._days_and_gradient, _nudged(point)), strict=True))
        return (gradients[0] - gradients[1:]) / _STEP, _outer_product(days)

    def information(self, point: Vector) -> Matrix:
        """The scores' outer product alone."""
        points = (params_of(moved, self.free) for moved in _nudged(point))
        return _outer_product(np.array([self.tape.forward(params, self.shocks, keep=False) for params in points]))

    def _days_and_gradient(self, point: Vector, least: float = -math.inf) -> tuple[Vector, Vector]:
        """Each day's log density, and the gradient if their sum is above `least`."""
        params = params_of(point, self.free)
        days = self.tape.forward(params, self.shocks)
        if not days.sum() > least:
            return days, np.full(len(point), 0.0 if np.isfinite(days).all() else np.nan)
        return days, self.tape.backward(params, self.shocks)[list(self.free)] * slopes_of(params, self.free)

    def climb(self, start: Vector, information: Matrix, region: Region, exact: Surface) -> Maximum:
        """By BFGS, from a guess at the information, since the true one costs more than two gradients.

        `exact` is this surface in double precision. It answers wherever a small difference matters.
        """
        known_at, best, top = -math.inf, -math.inf, start
        noise = 0.0 if self is exact else SINGLE_NOISE

        def evaluate(point: Vector) -> tuple[float, Vector, Matrix]:
            nonlocal information, known_at, best, top
            least = best - max(1e-6, 2 * noise * abs(best))  # below it the optimiser steps back, and needs no gradient
            days, gradient = self._days_and_gradient(point, least)
            if (value := days.sum()) > least:
                known_at = value if best == -math.inf else known_at
                best, top = value, point
                if value > known_at + _STALE_GAIN or not np.isfinite(information).all():
                    information, known_at = exact.information(point), value
            return value, gradient * moving, information * np.outer(moving, moving) + ridge

        ridge, moving = _RIDGE * np.eye(len(start)), np.ones(len(start)) * ~self.held
        found = maximise(evaluate, start, region, TOLERANCE, noise)
        if np.abs(found.point - top).max() < _SAFE_STEP:
            return found
        value, best = exact.value(found.point), exact.value(top)
        return found._replace(value=value) if value > best else found._replace(point=top, value=best)


def climb(rough: Surface, exact: Surface, start: Vector, information: Matrix, region: Region) -> Maximum:
    """Search in single precision, and again in double unless that confirms the height of the maximum.

    The two take the same steps, to about 1e-5 standard errors, unless a crash takes the first out of its range.
    """
    found = rough.climb(start, information, region, exact)
    if found.outcome == CONVERGED and abs((value := exact.value(found.point)) - found.value) < _CONFIRMED:
        return found._replace(value=value)
    return exact.climb(start, information, region, exact)


def _nudged(point: Vector) -> Matrix:
    """The point, then the point with each coordinate moved by a small step."""
    return point + _STEP * np.eye(len(point) + 1, len(point), k=-1)


def _outer_product(days: Matrix) -> Matrix:
    """The outer product of the scores, from each day's log density at the `_nudged` points."""
    scores = (days[1:] - days[0]) / _STEP
    return np.einsum("it,jt->ij", scores, scores)

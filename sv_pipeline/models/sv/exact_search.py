"""The climb to the exact likelihood's maximum, over coordinates in which it is nearly quadratic.

A point holds those of (mu, atanh phi, log sigma, atanh rho, -1 / nu, mean) that are `free`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sv_pipeline.models.sv.grid_likelihood import PARAMETERS, Tape, backward, forward
from sv_pipeline.models.sv.qml_likelihood import tanh
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.optimiser import Maximum, maximise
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
_RIDGE = 0.3  # added to the information, so that a parameter of which the data say nothing takes small steps
_STALE_GAIN = 15.0  # after climbing so far, the information is computed again


@cache
def region_of(free: tuple[int, ...]) -> Region:
    return Region.of(_BOUNDS[list(free)].tolist())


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
    """Of each free parameter by its coordinate, from all of PARAMETERS."""
    return np.array([1, 1 - params[1] ** 2, params[2], 1 - params[3] ** 2, params[4] ** 2, 1])[list(free)]


@dataclass
class Surface:
    """One series' log-likelihood."""

    shocks: Vector
    free: tuple[int, ...]
    tape: Tape

    def value(self, point: Vector) -> float:
        return forward(params_of(point, self.free), self.shocks, self.tape)

    def gradient(self, point: Vector, value: float) -> Vector:
        """At the point whose value was the last to be asked for."""
        if not math.isfinite(value):
            return np.full(len(point), np.nan)
        params = params_of(point, self.free)
        return backward(params, self.shocks, self.tape)[list(self.free)] * slopes_of(params, self.free)

    def curvatures(self, point: Vector) -> tuple[Matrix, Matrix]:
        """Minus the Hessian, from differences of the exact gradient, and the scores' outer product."""
        gradients = [self.gradient(point, self.value(point))]
        outer = self._outer_product(point, gradients)
        return (gradients[0] - np.array(gradients[1:])) / _STEP, outer

    def _outer_product(self, point: Vector, gradients: list[Vector] | None = None) -> Matrix:
        """From differences of each day's log density, whose values at `point` are on the tape."""
        days = self.tape.log_densities[: len(self.shocks)]
        base, scores = days.copy(), np.empty((len(point), len(days)))
        for index, moved in enumerate(point + _STEP * np.eye(len(point))):
            value = self.value(moved)
            scores[index] = (days - base) / _STEP if math.isfinite(value) else np.nan
            if gradients is not None:
                gradients.append(self.gradient(moved, value))
        return np.einsum("it,jt->ij", scores, scores)

    def climb(self, start: Vector, information: Matrix, region: Region) -> Maximum:
        """By BFGS, from a guess at the information. The true one costs more than two gradients."""
        known_at, best, top = -math.inf, -math.inf, start

        def evaluate(point: Vector) -> tuple[float, Vector, Matrix]:
            nonlocal information, known_at, best, top
            value, gradient = self.value(point), np.zeros(len(point))
            if value > best - 1e-6:  # else the optimiser steps back, and needs no gradient
                known_at = value if best == -math.inf else known_at
                gradient, best, top = self.gradient(point, value), value, point
                if value > known_at + _STALE_GAIN or not np.isfinite(information).all():
                    information, known_at = self._outer_product(point), value
            return value, gradient, information + _RIDGE * np.eye(len(point))

        found = maximise(evaluate, start, region, TOLERANCE)
        if np.abs(found.point - top).max() < _SAFE_STEP:
            return found
        value = self.value(found.point)
        return found._replace(value=value) if value > best else found._replace(point=top, value=best)

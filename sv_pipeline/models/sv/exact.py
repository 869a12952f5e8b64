"""Maximum likelihood for SV(1), with the likelihood from the grid filter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.grid import lattice_params
from sv_pipeline.models.sv.grid_likelihood import PARAMETERS, Tape, backward, forward
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline.models.sv.verdict import judge
from sv_pipeline.numerics.covariance import from_curvature, inverse
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.numerics.optimiser import CONVERGED, UNDEFINED, Maximum, maximise
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.threads import in_parts

# The search runs over (mu, atanh phi, log sigma, rho, -1 / nu, mean), in which the likelihood is nearly quadratic.
_BOUNDS = np.array(
    [(-50, 50), np.arctanh([-0.99, 0.9999]), np.log([0.005, 6.0]), (-0.99, 0.99), (-1 / 2.1, -1 / 200), (-10, 10)]
)
_USUAL = np.array([-0.4, math.atanh(0.98), math.log(0.15), -0.4, -1 / 6.5, 0.0])  # for daily returns of stocks
_ABSENT = np.array([0, 0, 0, 0, -0.0, 0])  # no leverage, an infinite nu, no mean
_TOLERANCE = 1e-3  # a thirtieth of a standard error, before a last step that takes most of that away
_STEP = 1e-4
_STALE_GAIN, _STALE_STEPS = 15.0, 8  # the scores' outer product is computed again after either


@dataclass(frozen=True, kw_only=True)
class ExactLikelihood(StochasticVolatility):
    """Stochastic volatility by exact maximum likelihood, with t errors and leverage unless they are switched off."""

    dist: str = "t"
    leverage: bool = True
    filter_: str = "grid"

    default_method = "parametric"
    estimates_mean = True
    highest_order = 1

    def loglik(self, sample: Sample, params: Matrix) -> Vector:
        """Of each row, at its parameters."""
        sample, tape = self.traded(sample), Tape.of(sample.shocks.shape[1])
        rows = enumerate(lattice_params(self.process(params)))
        return np.array([forward(values, sample.series(row), tape) for row, values in rows])

    def _free(self, joint_mean: bool) -> list[int]:
        return [PARAMETERS.index(name) for name in (*self.names, *["mean"] * joint_mean)]

    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        kalman, traded, free = KalmanQml().estimate(sample), self.traded(sample), self._free(joint_mean)
        region, size = Region.of(_BOUNDS[free].tolist()), len(self.names)
        points, values = np.full((len(sample), len(free)), np.nan), np.full(len(sample), np.nan)
        outcomes = np.full(len(sample), UNDEFINED)
        hopeless = np.isnan(kalman.params[:, 0])

        def work(part: slice) -> None:
            tape = Tape.of(sample.shocks.shape[1])
            for row in np.arange(len(sample))[part][~hopeless[part]]:
                starts = self._starts(kalman.params[row])
                found = _best([_Surface(traded.series(row), free, tape).climb(start[free], region) for start in starts])
                points[row], values[row], outcomes[row] = _natural(found.point, free)[free], found.value, found.outcome
                tops[row] = found.point

        tops = points.copy()
        in_parts(work, len(sample))
        status, messages = judge(outcomes, tops, region, [PARAMETERS[index] for index in free])
        for row in np.flatnonzero(hopeless):
            messages[row] = kalman.messages[row]
        points[status == Status.FAILED], values[status == Status.FAILED] = np.nan, np.nan
        skipped = [{"days_without_trade": int(count)} for count in np.isnan(traded.shocks).sum(axis=1)]
        mean = points[:, size] if joint_mean else None
        return Estimate(points[:, :size].copy(), values, status, messages, mean=mean, details=skipped)

    def _starts(self, kalman: Vector) -> list[Vector]:
        """The Kalman fit. It takes heavy tails for short bursts of volatility, so an odd one gets a rival."""
        mu, phi, sigma = kalman
        start, usual = _USUAL.copy(), _USUAL.copy()
        if self.dist == "t":
            mu, sigma = mu + 0.2, 0.85 * sigma  # the t law accounts for part of what the Kalman filter saw
        start[:3] = mu, math.atanh(min(max(phi, -0.9), 0.997)), math.log(min(max(sigma, 0.05), 5.0))
        usual[0] = mu
        return [start] if 0.9 < phi < 0.999 and sigma > 0.05 else [usual, start]

    def covariance(self, sample: Sample, estimate: Estimate, kind: str = "sandwich") -> Array:
        traded, free = self.traded(sample), self._free(estimate.mean is not None)
        params = estimate.params if estimate.mean is None else np.column_stack([estimate.params, estimate.mean])
        curvature, outer = np.full((2, len(sample), len(free), len(free)), np.nan)
        slopes = np.full(params.shape, np.nan)

        def work(part: slice) -> None:
            tape = Tape.of(sample.shocks.shape[1])
            for row in np.arange(len(sample))[part][np.isfinite(params[part]).all(axis=1)]:
                point = _point(params[row], free)
                curvature[row], outer[row] = _Surface(traded.series(row), free, tape).curvatures(point)
                slopes[row] = _slopes(_natural(point, free))[free]

        in_parts(work, len(sample))
        found = inverse(outer) if kind == "outer_product" else from_curvature(curvature, outer, kind)
        return found * slopes[:, :, None] * slopes[:, None, :]


def _natural(point: Vector, free: list[int]) -> Vector:
    """All of PARAMETERS, from the search's coordinates."""
    full = _ABSENT.copy()
    full[free] = point
    full[1], full[2], full[4] = math.tanh(full[1]), math.exp(full[2]), -1 / full[4] if full[4] else math.inf
    return full


def _point(params: Vector, free: list[int]) -> Vector:
    full = np.ones(len(PARAMETERS))
    full[free] = params
    full[1], full[2], full[4] = math.atanh(full[1]), math.log(full[2]), -1 / full[4]
    return full[free]


def _slopes(params: Vector) -> Vector:
    """Of each of PARAMETERS by its coordinate."""
    return np.array([1, 1 - params[1] ** 2, params[2], 1, params[4] ** 2, 1])


def _best(maxima: list[Maximum]) -> Maximum:
    """A later search must win by more than its tolerance, so that rounding never decides."""
    best = maxima[0]
    for found in maxima[1:]:
        if found.outcome == CONVERGED and (best.outcome != CONVERGED or found.value > best.value + _TOLERANCE):
            best = found
    return best


@dataclass
class _Surface:
    """One series' log-likelihood, over the search's coordinates."""

    shocks: Vector
    free: list[int]
    tape: Tape

    def value(self, point: Vector) -> float:
        return forward(_natural(point, self.free), self.shocks, self.tape)

    def gradient(self, point: Vector, value: float) -> Vector:
        """At the point whose value was the last to be asked for."""
        if not math.isfinite(value):
            return np.full(len(point), np.nan)
        params = _natural(point, self.free)
        return backward(params, self.shocks, self.tape)[self.free] * _slopes(params)[self.free]

    def curvatures(self, point: Vector) -> tuple[Matrix, Matrix]:
        """Minus the Hessian, from differences of the exact gradient, and the scores' outer product."""
        gradients: list[Vector] = [self.gradient(point, self.value(point))]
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

    def climb(self, start: Vector, region: Region) -> Maximum:
        """The outer product costs more than two gradients, so one serves several steps of BFGS."""
        information, known_at, best, age = np.eye(len(start)), -math.inf, -math.inf, 0

        def evaluate(point: Vector) -> tuple[float, Vector, Matrix]:
            nonlocal information, known_at, best, age
            value = self.value(point)
            if not value > best - 1e-6:  # the optimiser will step back, and needs no gradient
                return value, np.zeros(len(point)), information
            gradient, best, age = self.gradient(point, value), value, age + 1
            if value > known_at + _STALE_GAIN:
                information, known_at, age = self._outer_product(point) + 0.3 * np.eye(len(point)), value, 0
            return value, gradient, information

        return maximise(evaluate, np.clip(start, region.lower, region.upper), region, _TOLERANCE)

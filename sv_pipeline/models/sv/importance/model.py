"""`sv_is`: its options, its search, and what it reports. See docs/samplers.md.

The search runs over mu, the atanh of each partial autocorrelation, sigma and, for t errors, 1 / nu.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import require_count, require_size
from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.sv import fixed_search
from sv_pipeline.models.sv.importance.likelihood import SimulatedLikelihood
from sv_pipeline.models.sv.importance.weights import diagnose, log_mean
from sv_pipeline.models.sv.latent.estimator import Found, Row, SimulationEstimator
from sv_pipeline.models.sv.latent.noise import normals
from sv_pipeline.models.sv.latent.posterior import parameters
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline.models.sv.qml_likelihood import partials
from sv_pipeline.numerics.covariance import inverse
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector
from sv_pipeline.numerics.optimiser import CONVERGED, FAILURES, maximise
from sv_pipeline.numerics.region import Region

_STEP = 1e-4  # of the differences
_TOLERANCE = 1e-4  # a hundredth of a standard error, squared
_FINAL_BATCHES = 16
_FEWEST_EFFECTIVE = 10
_LARGEST_PARTIAL = math.atanh(0.9999)
_USUAL = ((0.98, 0.15), (0.9, 0.35), (0.5, 0.8))  # phi and sigma
_COORDINATES = {"sigma": np.positive, "nu": np.reciprocal}


@dataclass(frozen=True, kw_only=True)
class ImportanceSampling(SimulationEstimator):
    """SV by maximising Durbin and Koopman's importance-sampled likelihood: t errors or any order."""

    draws: int = 128  # paths, each with its mirror image, that stay the same throughout the search
    nodes: int = 3  # that fit the importance density to each day; 1 is the expansion at the mode

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("draws", self.draws, least=4)
        require_count("nodes", self.nodes, most=20)

    def check_fixed(self, values: Mapping[str, float]) -> str:
        return fixed_search.check_fixed(self, values)

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate:
        return self._estimate_rows(sample, fixed)

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array:
        return super().covariance(sample, estimate, kind)

    def _estimate_row(self, row: Row) -> Found:
        require_size(draws=self.draws, returns=len(row.shocks))
        likelihood = SimulatedLikelihood(row.shocks, row.seen, self.dist == "t", self.nodes)
        rng, days = np.random.Generator(np.random.SFC64(row.seeds)), len(row.shocks)

        def draw_noise() -> Matrix:
            return normals(days * self.draws, rng).reshape(days, -1)

        def whole(place: Vector) -> Vector:
            """The search and its differences run over the free coordinates alone."""
            if restriction is None:
                return place
            points = np.zeros((1, len(free)))
            points[0, free] = place
            return restriction.impose(points, np.zeros(1, np.int64))[0]

        def loglik(place: Vector) -> float:
            known = np.isfinite(place := whole(place)).all()
            return log_mean(likelihood.log_weights(self._point(place), common)) if known else math.nan

        restriction = fixed_search.restriction(self, row.fixed, _COORDINATES) if row.fixed else None
        free = ~restriction.held if restriction else np.ones(len(self.names), bool)
        common, region = draw_noise(), self._region(free)
        starts = np.clip(self._starts(row)[:, free], region.lower, region.upper)
        start = max(starts, key=lambda x: np.nan_to_num(loglik(x), nan=-np.inf))
        top = maximise(lambda x: _expand(loglik, x), start, region, _TOLERANCE)
        if top.outcome != CONVERGED:
            return self._failure(FAILURES[top.outcome])

        flat = top.point.copy()  # the likelihood is level in sigma at zero, so a search stops just short of that edge
        is_sigma = np.flatnonzero(free) == 1 + self.order
        flat[is_sigma] = region.lower[is_sigma]
        place = flat if loglik(flat) > top.value - _TOLERANCE else top.point

        # The search has favoured its own paths, so the reported likelihood takes new ones.
        point = self._point(whole(place))
        log_weights = np.concatenate([likelihood.log_weights(point, draw_noise()) for _ in range(_FINAL_BATCHES)])
        if not math.isfinite(value := log_mean(log_weights)):
            return self._failure("the likelihood is not finite at its maximum")
        details = diagnose(log_weights)
        notes = [self._edges(region, place, free), _unevenness(details)]
        message = "; ".join(filter(None, notes))
        status = Status.BOUNDARY if message else Status.OK
        covariance = _covariance(loglik, lambda x: self._params(whole(x)), place)
        return Found(self._params(whole(place)), covariance, value, status, message, details)

    def _point(self, place: Vector) -> Vector:
        log_excess = math.log(1 / place[-1] - 2) if self.dist == "t" else 0.0
        return np.array([place[0], math.log(place[1 + self.order]), 0.0, log_excess, *place[1 : 1 + self.order]])

    def _params(self, place: Vector) -> Vector:
        return parameters(self._point(place)[None], False, self.dist == "t")[0]

    def _region(self, free: Mask) -> Region:
        lags, nu = [(-_LARGEST_PARTIAL, _LARGEST_PARTIAL)] * self.order, [(1 / 200, 1 / 2.1)] * (self.dist == "t")
        return Region.of(list(itertools.compress([(-100.0, 100.0), *lags, (1e-3, 10.0), *nu], free)))

    def _edges(self, region: Region, place: Vector, free: Mask) -> str:
        lags = ["phi"] if self.order == 1 else [f"partial autocorrelation {k + 1}" for k in range(self.order)]
        return region.describe(
            region.touched(place[None])[0], list(itertools.compress(["mu", *lags, "sigma", "1/nu"], free))
        )

    def _starts(self, row: Row) -> Matrix:
        """A few usual first-order processes, and Kalman's fit, which finds the right one of a higher order's tops."""
        starts = [[row.level, math.atanh(phi), *[0.0] * (self.order - 1), sigma] for phi, sigma in _USUAL]
        kalman = KalmanQml(order=self.order).estimate(Sample.of(row.shocks))
        if kalman.status[0] != Status.FAILED:
            mu, *phi, sigma = kalman.params[0]
            starts.append([mu, *np.arctanh(partials(phi)), max(sigma, 0.05)])
        return np.array([start + [0.1] * (self.dist == "t") for start in starts])


def _covariance(loglik: Callable[[Vector], float], params: Callable[[Vector], Vector], place: Vector) -> Matrix:
    """The inverse of minus the Hessian, carried to the parameters by the delta method."""
    moves = _STEP * np.eye(len(place))
    changes = [params(place + move) - params(place - move) for move in moves]
    slopes = np.reshape(changes, (len(place), len(params(place)))) / (2 * _STEP)
    return slopes.T @ inverse(_differences(loglik, place)[2][None])[0] @ slopes


def _differences(function: Callable[[Vector], float], place: Vector) -> tuple[float, Vector, Matrix]:
    """The value, the gradient and minus the Hessian."""
    moves, value = _STEP * np.eye(len(place)), function(place)
    above, below = (np.array([function(place + sign * move) for move in moves]) for sign in (1, -1))
    curvature = np.diag(2 * value - above - below)
    for i, j in itertools.combinations(range(len(place)), 2):
        curvature[i, j] = curvature[j, i] = above[i] + above[j] - value - function(place + moves[i] + moves[j])
    return value, (above - below) / (2 * _STEP), curvature / _STEP**2


def _expand(function: Callable[[Vector], float], place: Vector) -> tuple[float, Vector, Matrix]:
    """As `_differences`, with the curvature made positive, as the optimiser needs it."""
    value, gradient, curvature = _differences(function, place)
    if not np.isfinite(curvature).all():
        return math.nan, gradient, curvature
    values, vectors = np.linalg.eigh(curvature)
    return value, gradient, vectors * np.maximum(np.abs(values), 0.1) @ vectors.T


def _unevenness(details: dict[str, float]) -> str:
    effective = details["effective_weights"]
    if effective >= _FEWEST_EFFECTIVE:
        return ""
    return f"only {effective:.1f} of {details['weights']} importance weights count, so raise draws or use sv_mcmc"

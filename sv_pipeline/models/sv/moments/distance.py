"""Minimum distance: the parameters whose expected statistics come closest to the sample's (Hansen 1982).

The search is over mu, the partial autocorrelations of h and its variance, in which the stationary region is a box.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sv_pipeline.errors import require_choice, require_count
from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.sv.moments import serial, yule_walker
from sv_pipeline.models.sv.moments.estimator import LARGEST_ROOT, MomentEstimator, RowFit, Unfit, linearise
from sv_pipeline.numerics.covariance import inverse
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.numerics.optimiser import CONVERGED, maximise
from sv_pipeline.numerics.region import Region

_TOLERANCE = 1e-10
_SOLVED = 1e-3  # the distance that may be left when there are as many statistics as parameters
_MOST_EVALUATIONS = 200  # a longer search is drifting along a valley, away from the data
_STARTING_PERSISTENCE = (0.5, 0.9, 0.98)
_STARTING_VARIANCE = (0.2, 0.8)


@dataclass(frozen=True, kw_only=True)
class MinimumDistance(MomentEstimator):
    """An estimator that matches at least as many statistics as there are parameters."""

    weights: str = "newey_west"  # or "identity"
    bandwidth: int | None = None  # the lags in Newey and West's weights; by default their 4 (days / 100)^(2/9)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("weights", self.weights, ("newey_west", "identity"))
        if self.bandwidth is not None:
            require_count("bandwidth", self.bandwidth, least=0, most=1000)

    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        """Shocks are cut to seven digits: a flat distance would magnify the last bits, which vary with the units."""
        with np.errstate(over="ignore"):
            shocks, zero = (values.astype(np.float32).astype(float) for values in (sample.shocks, sample.zero))
        return super().estimate(replace(sample, shocks=shocks, zero=zero))

    def match(self, sample: serial.Statistics, expected: Callable[[Array], Array], inflation: float = 1.0) -> RowFit:
        """`expected` maps a stack of points to their statistics; if it simulates, `inflation` allows for its noise."""
        size, days = sample.influence.shape
        bandwidth = int(4 * (days / 100) ** (2 / 9)) if self.bandwidth is None else self.bandwidth
        precision = inverse(inflation * serial.newey_west(sample.influence, bandwidth)[None])[0]
        if self.weights == "newey_west" and np.isnan(precision).any():
            raise Unfit("the covariance of the moments is singular, as when one return dwarfs all others")
        weights = precision if self.weights == "newey_west" else days * np.eye(size)

        region = Region.of([(-100, 100), *[(-LARGEST_ROOT, LARGEST_ROOT)] * self.order, (1e-4, 100)])
        point = _closest(sample.values, expected, weights, _starts(self.order), region)
        fitted, slopes = linearise(expected, point)
        params, chain = linearise(structural, point)

        response = chain @ inverse((slopes.T @ weights @ slopes)[None])[0] @ slopes.T @ weights
        lags = serial.bandwidth(days, yule_walker.largest_root(params[1:-1]))
        covariance = inflation * serial.newey_west(response @ sample.influence, max(lags, bandwidth))

        partials = ["phi"] if self.order == 1 else [f"partial autocorrelation {lag + 1}" for lag in range(self.order)]
        message = region.describe(region.touched(point), ["mu", *partials, "the variance of h"])
        gaps = sample.values - fitted
        if not message and (np.isnan(covariance).any() or (size == len(point) and gaps @ weights @ gaps > _SOLVED)):
            message, covariance = "the moments have no match; this is the closest", np.full_like(covariance, np.nan)
        status = Status.BOUNDARY if message else Status.OK
        return RowFit(params, covariance, status, message, j_test(gaps, slopes, precision))


def structural(points: Array) -> Array:
    """mu, phi and sigma, from points of the search."""
    partials = points[..., 1:-1]
    sigma = np.sqrt(points[..., -1:] * np.prod(1 - partials**2, axis=-1, keepdims=True))
    return np.concatenate([points[..., :1], yule_walker.from_partials(partials), sigma], axis=-1)


def j_test(gaps: Vector, slopes: Matrix, precision: Matrix) -> dict[str, float]:
    """Whether one set of parameters can explain all the statistics. There is no test if they are no more in number.

    The part of the gaps that a change of parameters would close is left out, so it holds under any weights.
    """
    from scipy.special import chdtrc

    freedom = slopes.shape[0] - slopes.shape[1]
    if freedom == 0 or np.isnan(precision).any():
        return {}
    root = np.linalg.cholesky(precision).T
    left = root @ (gaps - slopes @ np.linalg.lstsq(root @ slopes, root @ gaps)[0])
    statistic = float(left @ left)
    return {"j_statistic": statistic, "j_degrees_of_freedom": freedom, "j_p_value": float(chdtrc(freedom, statistic))}


def _starts(order: int) -> Matrix:
    """Processes under which the shocks have unit variance."""
    return np.array(
        [
            [-variance / 2, persistence, *np.zeros(order - 1), variance]
            for persistence in _STARTING_PERSISTENCE
            for variance in _STARTING_VARIANCE
        ]
    )


def _closest(
    target: Vector, expected: Callable[[Array], Array], weights: Matrix, starts: Matrix, region: Region
) -> Vector:
    ridge = 1e-6 * np.eye(starts.shape[1])

    def evaluate(point: Vector) -> tuple[float, Vector, Matrix]:
        fitted, slopes = linearise(expected, point)
        pull = weights @ (target - fitted)
        return float((fitted - target) @ pull / 2), slopes.T @ pull, slopes.T @ weights @ slopes + ridge

    gaps = target - expected(starts)
    found = maximise(evaluate, starts[np.vecdot(gaps @ weights, gaps).argmin()], region, _TOLERANCE)
    if found.outcome != CONVERGED or found.evaluations > _MOST_EVALUATIONS:
        raise Unfit("the search for the closest parameters did not converge")
    return found.point

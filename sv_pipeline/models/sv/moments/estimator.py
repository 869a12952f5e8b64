"""What the moment estimators share: they fit one series at a time, and have standard errors by the delta method."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN, LOG_SQUARE_VARIANCE
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector

LARGEST_ROOT = 0.999
_FEWEST_TRADES = 30
_STEP = 1e-5


class Unfit(Exception):
    """The series gives no estimate, for the reason in the message."""


class RowFit(NamedTuple):
    params: Vector
    covariance: Matrix
    status: Status
    message: str
    details: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class MomentEstimator(StochasticVolatility):
    """An estimator without a likelihood."""

    threaded = False

    @abstractmethod
    def fit(self, row: Sample) -> RowFit:
        """Estimate one series. `sample` has one row, with no padding."""

    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        size = len(self.names)
        fits = [self._attempt(_cut(sample, row)) for row in range(len(sample))]
        return Estimate(
            params=np.array([fit.params for fit in fits]).reshape(-1, size),
            loglik=np.full(len(sample), np.nan),
            status=np.array([fit.status for fit in fits], dtype=np.int64),
            messages=[fit.message for fit in fits],
            covariance=np.array([fit.covariance for fit in fits]).reshape(-1, size, size),
            details=[fit.details for fit in fits],
        )

    def finite_log_squares(self, row: Sample) -> tuple[Vector, float]:
        """The row's `log_squares`, with NaN where there is no logarithm."""
        series, losses = self.log_squares(row)
        return np.where(np.isfinite(series[0]), series[0], np.nan), losses[0]

    def _attempt(self, row: Sample) -> RowFit:
        try:
            _require_movement(row)
            with np.errstate(all="ignore"):
                fit = self.fit(row)
            if fit.status != Status.FAILED and (reason := self.check(fit.params)):
                raise Unfit(reason)
        except (Unfit, np.linalg.LinAlgError) as error:
            size = len(self.names)
            message = str(error) if isinstance(error, Unfit) else "the moments do not identify the parameters"
            return RowFit(np.full(size, np.nan), np.full((size, size), np.nan), Status.FAILED, message, {})
        return fit


def _cut(sample: Sample, row: int) -> Sample:
    one = sample[row : row + 1]
    return Sample(np.ascontiguousarray(one.shocks[:, : one.n[0]]), one.n, one.zero, one.seeds)


def _require_movement(row: Sample) -> None:
    if not np.isfinite(row.shocks).all():
        raise Unfit("a return is not finite")
    sizes = np.abs(row.shocks[row.shocks != row.zero[0]])
    if len(sizes) < _FEWEST_TRADES:
        raise Unfit(f"fewer than {_FEWEST_TRADES} returns differ from zero")
    if np.ptp(sizes) <= 1e-6 * sizes.max():
        raise Unfit("all returns are of one size")


def draw_log_square_errors(missing: Mask, loss: float, rng: np.random.Generator) -> Vector:
    """log e² for a simulation that lacks what the data lack: the `missing` days, and the variance `loss`."""
    centred = np.log(rng.standard_normal(len(missing)) ** 2) - LOG_SQUARE_MEAN
    return np.where(missing, np.nan, LOG_SQUARE_MEAN + centred * np.sqrt(1 - loss / LOG_SQUARE_VARIANCE))


def linearise(function: Callable[[Array], Array], points: Array) -> tuple[Array, Array]:
    """A function's value and its slopes, [..., output, input], by central differences.

    The function takes any stack of points, whose coordinates are of order one.
    """
    size = points.shape[-1]
    values = function(points[..., None, :] + _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
    return values[..., 0, :], (values[..., 1 : size + 1, :] - values[..., size + 1 :, :]).mT / (2 * _STEP)

"""Quasi maximum likelihood by the Kalman filter (Harvey, Ruiz and Shephard 1994)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.sv import fixed_search
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN, LOG_SQUARE_VARIANCE
from sv_pipeline.models.sv.qml_likelihood import KalmanLikelihood
from sv_pipeline.models.sv.verdict import FEWEST_TRADES, gather, judge
from sv_pipeline.numerics.covariance import lane_covariance
from sv_pipeline.numerics.dual import partials_of, variables
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel
from sv_pipeline.numerics.lane_fits import SINGLE_GRID, LaneData, Maxima, evaluate, maximise_each, rounded
from sv_pipeline.numerics.lanes import SINGLE
from sv_pipeline.numerics.optimiser import CONVERGED
from sv_pipeline.numerics.region import Region
from sv_pipeline.numerics.restriction import maximise_held
from sv_pipeline.numerics.threads import in_parts

_ROWS_AT_ONCE = 96  # so that their logs stay in the cache
_USUAL = (math.atanh(0.975), math.log(0.16))  # phi and sigma of daily returns
_OTHER_PHIS = {0.7: 12.0, -0.5: 0.0}  # each is tried unless its log-likelihood is so far below the best maximum yet
_FIRST_ORDERS = ((0.975, 0.16), (0.7, 0.7), (-0.5, 0.7))  # phi and sigma, from which a restricted search starts
_COORDINATES = {"sigma": np.log, "rho": np.arctanh}
_LARGEST_PARTIAL = math.atanh(0.9999)
_LARGEST_RHO = math.atanh(0.95)  # as for the exact likelihood, whose grid can then filter any estimate
_BETTER = 1e-6  # a later maximum must win by more than rounding could decide


@dataclass(frozen=True, kw_only=True)
class KalmanQml(StochasticVolatility):
    """Stochastic volatility by the Kalman filter's quasi-likelihood of log y²: SV(p) and SV-ARMA(p, q)."""

    ma_order: int = 0
    leverage: bool = False

    highest_order = 6

    @property
    def _likelihood(self) -> KalmanLikelihood:
        return KalmanLikelihood(self.order, self.ma_order, bool(self.leverage))

    def _series(self, sample: Sample) -> LaneData:
        logs, losses = self.log_squares(sample)
        signs = [np.sign(sample.shocks)] if self.leverage else []
        return LaneData.of([logs, *signs], sample.n, [LOG_SQUARE_VARIANCE - losses])

    def check_fixed(self, values: Mapping[str, float]) -> str:
        return fixed_search.check_fixed(self, values)

    def estimate(self, sample: Sample, joint_mean: bool = False, fixed: Fixed | None = None) -> Estimate:
        def work(part: slice) -> Estimate:
            return self._estimate(sample[part], fixed and fixed[part])

        return gather(in_parts(work, len(sample), _ROWS_AT_ONCE, _ROWS_AT_ONCE))

    def _estimate(self, sample: Sample, fixed: Fixed | None) -> Estimate:
        series = self._series(sample)
        trades, means, variances = _moments(series.data[..., 0], series.n)
        moments = np.array([means - LOG_SQUARE_MEAN, variances - series.constants[:, 0]])
        likelihood, region = self._likelihood, _region(self._likelihood)
        if fixed is None:
            found = self._search(sample, series, rounded(moments, SINGLE_GRID))  # or the units could steer the search
        else:
            restriction, starts = fixed_search.restriction(self, fixed, _COORDINATES), _fixed_starts(likelihood)
            value, search = partial(evaluate, likelihood, series), partial(maximise_held, likelihood, series)
            found, _, region = restriction.maximum(value, search, len(sample), starts, region, len(starts))
        names = [name if self.is_first_order else _partial_name(name) for name in self.names]
        status, messages = judge(found.outcome, found.point, region, names)
        for row in np.flatnonzero(~np.isfinite(means) | (trades < FEWEST_TRADES)):
            status[row], messages[row] = Status.FAILED, f"the price moved on fewer than {FEWEST_TRADES} days"
            if np.isinf(means[row]):
                messages[row] = "a return of zero has no log; leave zeros='adjust' on"
        params = np.column_stack(self._likelihood.params(list(found.point.T)))
        params[status == Status.FAILED] = np.nan
        with np.errstate(invalid="ignore"):
            loglik = found.value - trades * means / 2  # the density of y is that of log y² over |y|
        return Estimate(params, np.where(status == Status.FAILED, np.nan, loglik), status, messages)

    def _search(self, sample: Sample, series: LaneData, moments: Matrix) -> Maxima:
        """With leverage it goes on from the maximum without, so as never to end below that."""
        if self.leverage:
            symmetric = replace(self, leverage=False)
            starts = np.pad(symmetric._search(sample, symmetric._series(sample), moments).point, ((0, 0), (0, 1)))
            return maximise_each(self._likelihood, series, starts, _region(self._likelihood))
        found = _first_order(series, *moments)
        return found if self.is_first_order else self._higher_order(series, found.point)

    def _higher_order(self, series: LaneData, first_order: Matrix) -> Maxima:
        """From the SV(1) maximum, so as never to end below it, then with the next coefficient on either side."""
        likelihood = self._likelihood
        starts = np.insert(first_order, [2] * (likelihood.size - 3), 0.0, axis=1)
        found = maximise_each(likelihood, series, starts, _region(likelihood))
        for second in (0.6, -0.6):
            starts[:, 2], starts[:, -1] = math.atanh(second), first_order[:, -1] + math.log(1 + second)
            _try(likelihood, series, starts, np.arange(len(starts)), found)
        return found

    def covariance(
        self, sample: Sample, estimate: Estimate, kind: str = "sandwich", fixed: Fixed | None = None
    ) -> Array:
        likelihood = self._likelihood
        point = likelihood.point(list(estimate.params.T))
        jacobian = np.zeros((len(sample), likelihood.size, likelihood.size))
        for row, param in enumerate(likelihood.params(variables(point))):
            for column, slope in partials_of(param).items():
                jacobian[:, row, column] = slope
        series, points = self._series(sample), np.column_stack(point)
        if fixed is None:
            covariance = lane_covariance(likelihood, series, points, kind)
        else:
            found = fixed_search.restriction(self, fixed, _COORDINATES).covariance(
                partial(evaluate, likelihood, series), points, kind
            )
            covariance = np.where(np.isinf(found), np.nan, found)
        return jacobian @ covariance @ jacobian.swapaxes(1, 2)


def _fixed_starts(likelihood: KalmanLikelihood) -> Matrix:
    """A few first-order processes, and at higher orders each with the next coefficient on either side."""
    later_lags, rho = likelihood.order + likelihood.ma_order - 1, [0.0] * likelihood.leverage
    others = [[partial, *[0.0] * (later_lags - 1)] for partial in (0.0, 0.7, -0.7)] if later_lags else [[]]
    pairs = itertools.product(others, _FIRST_ORDERS)
    return np.array([[-0.5, math.atanh(phi), *later, math.log(sigma), *rho] for later, (phi, sigma) in pairs])


def _partial_name(name: str) -> str:
    return name if name in ("mu", "sigma", "rho") else f"the partial autocorrelation behind {name}"


@cache
def _region(likelihood: KalmanLikelihood) -> Region:
    partials = [(-_LARGEST_PARTIAL, _LARGEST_PARTIAL)] * (likelihood.order + likelihood.ma_order)
    rho = [(-_LARGEST_RHO, _LARGEST_RHO)] * likelihood.leverage
    return Region.of([(-np.inf, np.inf), *partials, (math.log(1e-3), math.log(50)), *rho])


def _first_order(series: LaneData, mu: Vector, variance: Vector) -> Maxima:
    """About one stock in 250 has a higher maximum at a low phi, which a start with the moments of h finds."""
    likelihood, ones = KalmanLikelihood(1, 0), np.ones_like(mu)
    found = maximise_each(likelihood, series, np.column_stack([mu, np.outer(ones, _USUAL)]), _region(likelihood))
    for phi, handicap in _OTHER_PHIS.items():
        starts = np.column_stack([mu, math.atanh(phi) * ones, np.log(variance.clip(0.1, 1e3) * (1 - phi**2)) / 2])
        far_below = evaluate(likelihood, series, starts, precision=SINGLE).value < found.value - handicap
        _try(likelihood, series, starts, np.flatnonzero(~far_below | (found.outcome != CONVERGED)), found)
    return found


def _try(likelihood: KalmanLikelihood, series: LaneData, starts: Matrix, rows: Integers, best: Maxima) -> None:
    """Search those rows again, and keep in `best` what is better."""
    if len(rows):
        found = maximise_each(likelihood, series, starts[rows], _region(likelihood), rows)
        wins = (best.outcome[rows] != CONVERGED) | (found.value > best.value[rows] + _BETTER)
        better = (found.outcome == CONVERGED) & wins
        for kept, new in zip(best, found, strict=True):
            kept[rows[better]] = new[better]


@kernel
def _moments(logs: Matrix, n: Integers) -> tuple[Vector, Vector, Vector]:
    """The count, mean and variance of each row's values that are not NaN."""
    counts, means, variances = np.empty(len(n)), np.empty(len(n)), np.empty(len(n))
    for row in range(len(n)):
        count, total, squares = 0.0, 0.0, 0.0
        for day in range(n[row]):
            value = logs[row, day]
            if value == value:
                count, total, squares = count + 1, total + value, squares + value**2
        counts[row], means[row], variances[row] = count, total / count, squares / count - (total / count) ** 2
    return counts, means, variances

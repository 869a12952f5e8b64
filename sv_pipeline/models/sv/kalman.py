"""The Kalman filter and smoother on log y² = h + log e², for any order (Harvey, Ruiz and Shephard 1994).

With leverage it conditions on the sign of each return (Harvey and Shephard 1996). It takes the distribution of x to be
normal. A state is the floor of tiny shocks, the variance lost to it, the mean of x, and its covariance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Filtered, Sample
from sv_pipeline.models.sv import zeros
from sv_pipeline.models.sv.bands import SCORES
from sv_pipeline.models.sv.filters import LatentFilter
from sv_pipeline.models.sv.mixture import Mixture
from sv_pipeline.models.sv.process import Process, draw_normal
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel
from sv_pipeline.numerics.vector_math import vector_exp

FLOOR, LOSS, MEAN = range(3)
_NODES = np.linspace(-7.5, 7.5, 48)  # of a standard normal distribution, for the trapezoid rule
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


@dataclass(frozen=True)
class Kalman(LatentFilter):
    censor: bool = True

    def start(self, sample: Sample, process: Process) -> Matrix:
        states = np.zeros((len(sample), MEAN + process.size + process.size**2))
        if self.censor:
            states[:, FLOOR], states[:, LOSS] = zeros.floors(sample)
        states[:, MEAN + process.size :] = process.state_covariance().reshape(len(sample), process.size**2)
        return states

    def run(self, sample: Sample, process: Process, states: Matrix, history: bool) -> Filtered:
        rows, days = sample.shocks.shape
        kept = np.zeros((rows, days + 1 if history else 1, states.shape[1]))
        kept[:, 0] = states
        predicted, filtered = np.zeros((rows, days + 1)), np.zeros((rows, days))
        self._advance(sample, process, kept, predicted, filtered)
        return Filtered(
            _volatility(process, predicted), _volatility(process, filtered), kept if history else kept[:, 0]
        )

    def _advance(self, sample: Sample, process: Process, kept: Array, predicted: Matrix, filtered: Matrix) -> None:
        run = _filter_first_order if process.size == 1 else _filter
        run(*_system(sample, process, kept[:, 0]), kept, predicted, filtered)

    def smooth(self, sample: Sample, process: Process) -> Matrix:
        means, variances = self._moments(sample, process, self.start(sample, process), "smoothed")
        return _volatility(process, means + variances / 2)

    def quantiles(self, sample: Sample, process: Process, start: Matrix, kind: str) -> Matrix:
        means, variances = (values[0, : sample.n[0], None] for values in self._moments(sample, process, start, kind))
        return process.mu + means + np.sqrt(variances.clip(0)) * SCORES

    def _moments(self, sample: Sample, process: Process, start: Matrix, kind: str) -> tuple[Matrix, Matrix]:
        """The mean and variance of each day's h - mu, given the returns before it, up to it, or all of them."""
        system, kept = _system(sample, process, start), self.run(sample, process, start, history=True).states
        if kind == "smoothed":
            return _smooth(*system, kept)
        means, variances = kept[:, :-1, MEAN], kept[:, :-1, MEAN + process.size]
        centred, noise = system[0], system[-1]
        learns = np.isfinite(centred) & (kind == "filtered")
        gains = np.where(learns, variances / (variances + noise[:, :1]), 0.0)
        return means + gains * np.where(learns, centred - means, 0.0), variances * (1 - gains)

    def mixture(self, process: Process, states: Matrix) -> Mixture:
        deviation = np.sqrt(states[:, MEAN + process.size])
        lowest = process.mu + states[:, MEAN] + _NODES[0] * deviation
        return Mixture(lowest, (_NODES[1] - _NODES[0]) * deviation, np.tile(_WEIGHTS, (len(states), 1)), process.nu)

    def cumulants(self, process: Process, states: Matrix, projections: Matrix) -> Matrix:
        means, covariances = _unpack(states, process.size)
        variances = np.einsum("di,sij,dj->sd", projections, covariances, projections)
        return np.einsum("di,si->sd", projections, means) + variances / 2

    def draw(self, process: Process, state: Vector, paths: int, rng: np.random.Generator) -> Matrix:
        return draw_normal(*_unpack(state, process.size), paths, rng)


def _unpack(states: Array, size: int) -> tuple[Array, Array]:
    return states[..., MEAN : MEAN + size], states[..., MEAN + size :].reshape(*states.shape[:-1], size, size)


def _volatility(process: Process, cumulants: Matrix) -> Matrix:
    """From log E exp(h - mu), in place."""
    _take_half_exp(cumulants, process.mu)
    return cumulants


@kernel
def _take_half_exp(values: Matrix, shifts: Vector) -> None:
    for row in range(len(values)):
        series, shift = values[row], shifts[row]
        for day in range(len(series)):
            series[day] = vector_exp(0.5 * (series[day] + shift))


def _system(
    sample: Sample, process: Process, states: Matrix
) -> tuple[Matrix, Matrix, Integers, Matrix, Matrix, Matrix]:
    """The kernels' first arguments. `noise` is var(log e²), then E(v) and cov(v, log e²) after a positive return."""
    mean, variance, size, covariance = process.log_square_moments()
    centred = zeros.take_log_squares(sample.shocks.copy(), states[:, FLOOR])
    centred -= (process.mu + mean)[:, None]
    noise = np.column_stack([variance - states[:, LOSS], process.rho * size, process.rho * covariance])
    phi = np.ascontiguousarray(process.transition()[:, :, 0])
    return centred, np.ascontiguousarray(sample.shocks), sample.n, phi, process.loading(), noise


@kernel
def _filter(
    centred: Matrix,
    shocks: Matrix,
    n: Integers,
    phi: Matrix,
    loading: Matrix,
    noise: Matrix,
    kept: Array,
    predicted: Matrix,
    filtered: Matrix,
) -> None:
    size = phi.shape[1]
    mean, covariance = np.zeros(size + 1), np.zeros((size + 1, size + 1))  # a last entry of zero spares a special case
    first, gain = np.zeros(size + 1), np.zeros(size)
    for row in range(len(n)):
        for i in range(size):
            mean[i] = kept[row, 0, MEAN + i]
            for j in range(size):
                covariance[i, j] = kept[row, 0, MEAN + size * (i + 1) + j]
        predicted[row, 0] = mean[0] + covariance[0, 0] / 2
        for day in range(n[row]):
            level, variance = mean[0], covariance[0, 0]
            surprise, precision, sign = 0.0, 0.0, 0.0
            if math.isfinite(centred[row, day]):
                surprise, precision = centred[row, day] - level, 1 / (variance + noise[row, 0])
                sign = np.sign(shocks[row, day])
            filtered[row, day] = level + variance * (precision * surprise + (1 - variance * precision) / 2)
            push = sign * noise[row, 1]
            for i in range(size):
                first[i] = covariance[i + 1, 0]
                gain[i] = phi[row, i] * variance + first[i] + loading[row, i] * sign * noise[row, 2]
            for i in range(size):
                mean[i] = phi[row, i] * level + mean[i + 1] + loading[row, i] * push + gain[i] * precision * surprise
                for j in range(size):
                    carried = phi[row, i] * (phi[row, j] * variance + first[j]) + phi[row, j] * first[i]
                    added = loading[row, i] * loading[row, j] * (1 - push**2)
                    covariance[i, j] = carried + covariance[i + 1, j + 1] + added - gain[i] * gain[j] * precision
            predicted[row, day + 1] = mean[0] + covariance[0, 0] / 2
            if kept.shape[1] > 1 or day == n[row] - 1:
                slot = min(day + 1, kept.shape[1] - 1)
                kept[row, slot, FLOOR], kept[row, slot, LOSS] = kept[row, 0, FLOOR], kept[row, 0, LOSS]
                for i in range(size):
                    kept[row, slot, MEAN + i] = mean[i]
                    for j in range(size):
                        kept[row, slot, MEAN + size * (i + 1) + j] = covariance[i, j]


@kernel
def _filter_first_order(
    centred: Matrix,
    shocks: Matrix,
    n: Integers,
    phi: Matrix,
    loading: Matrix,
    noise: Matrix,
    kept: Array,
    predicted: Matrix,
    filtered: Matrix,
) -> None:
    """`_filter` for an x of one number. It stays in registers, and no day waits for a division once it has settled."""
    for row in range(len(n)):
        persistence, sigma, history = phi[row, 0], loading[row, 0], kept.shape[1] > 1
        floor, loss, level, variance = (
            kept[row, 0, FLOOR],
            kept[row, 0, LOSS],
            kept[row, 0, MEAN],
            kept[row, 0, MEAN + 1],
        )
        predicted[row, 0], settled, inverse = level + variance / 2, np.nan, np.nan
        for day in range(n[row]):
            if variance != settled:
                settled, inverse = variance, 1 / (variance + noise[row, 0])
            surprise, precision, sign = 0.0, 0.0, 0.0
            if math.isfinite(centred[row, day]):
                surprise, precision = centred[row, day] - level, inverse
                sign = math.copysign(1.0 if shocks[row, day] else 0.0, shocks[row, day])
            filtered[row, day] = level + variance * (precision * surprise + (1 - variance * precision) / 2)
            push, gain = sign * noise[row, 1], persistence * variance + sigma * sign * noise[row, 2]
            level = persistence * level + sigma * push + gain * precision * surprise
            variance = persistence**2 * variance + sigma**2 * (1 - push**2) - gain**2 * precision
            predicted[row, day + 1] = level + variance / 2
            if history or day == n[row] - 1:
                slot = day + 1 if history else 0
                kept[row, slot, FLOOR], kept[row, slot, LOSS] = floor, loss
                kept[row, slot, MEAN], kept[row, slot, MEAN + 1] = level, variance


def _smooth(
    centred: Matrix, shocks: Matrix, n: Integers, phi: Matrix, loading: Matrix, noise: Matrix, kept: Array
) -> tuple[Matrix, Matrix]:
    """Means and variances by de Jong's (1989) backward recursion, for all rows at once. Padding is ignored."""
    rows, size = phi.shape
    means, covariances = _unpack(kept, size)
    seen = np.isfinite(centred) & (np.arange(centred.shape[1]) < n[:, None])
    precisions = np.where(seen, 1 / (covariances[:, :-1, 0, 0] + noise[:, :1]), 0.0)
    pulls = precisions * np.where(seen, centred - means[:, :-1, 0], 0.0)
    firsts = covariances[:, :-1, :, 0]
    gains = phi[:, None] * firsts[..., :1] + firsts @ np.eye(size, k=-1)
    gains += loading[:, None] * (np.sign(np.where(seen, shocks, 0.0)) * noise[:, 2:])[..., None]
    kept_shares = phi[:, None] - gains * precisions[..., None]
    score, information = np.zeros((rows, size)), np.zeros((rows, size, size))
    carry = np.zeros((rows, size, size)) + np.eye(size, k=1)
    smoothed, variances = np.empty(centred.shape), np.empty(centred.shape)
    for day in range(centred.shape[1] - 1, -1, -1):
        carry[:, :, 0] = kept_shares[:, day]
        score = np.einsum("rij,ri->rj", carry, score)
        information = np.einsum("rij,rik,rkl->rjl", carry, information, carry)
        score[:, 0] += pulls[:, day]
        information[:, 0, 0] += precisions[:, day]
        first = firsts[:, day]
        smoothed[:, day] = means[:, day, 0] + np.einsum("ri,ri->r", first, score)
        variances[:, day] = first[:, 0] - np.einsum("ri,rij,rj->r", first, information, first)
    return smoothed, variances

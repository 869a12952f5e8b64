"""FIGARCH's likelihood, with its gradient and information.

With 1 - (1 - L)^d = delta(L), the weights obey (1 - beta L) lambda(L) = (1 - phi L) delta(L) + (phi - beta) L. So only
delta and its derivative are convolved with the squares, by FFT, and the rest is a recursion along the days.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.numerics.dual import Dual, partials_of, variables
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel, summing_kernel
from sv_pipeline.numerics.rows import dot
from sv_pipeline.numerics.vector_math import vector_log


class FigarchLikelihood:
    """The likelihood of one series of standardised shocks. A point holds the parameters, then any joint mean."""

    def __init__(self, model: ConditionalVariance, lags: int, shocks: Vector) -> None:
        self._model, self._lags, self._shocks = model, lags, shocks
        self._length = fft.next_fast_len(len(shocks) + lags, real=True)
        self._plain = self._excess(shocks**2, 1.0)

    def __call__(self, point: Vector, outer_product: bool = False) -> tuple[float, Vector, Matrix]:
        model, size, count = self._model, len(self._model.names), len(self._shocks)
        if model.dist == "normal" and len(point) == size and not outer_product:
            return _normal(self._shocks, self._variance(point, *self._plain))

        params = variables(list(point))
        error = self._shocks - params[size] if len(point) > size else Dual(self._shocks, {})
        mean = point[size] if len(point) > size else 0.0
        value, *slopes = self._variance(point, *self._excess(error.value**2, 1 + mean**2))
        variance = Dual(value, dict(enumerate(slopes)))
        if len(point) > size:
            linear = np.append(0.0, point[1:4])  # without omega
            variance.partials[size] = self._variance(linear, *self._excess(-2 * error.value, 2 * mean))[0]
        days = model.distribution.log_density(error, variance, model.shape(model.invert_nu(params))) - 0.5 * np.log(
            variance
        )
        scores = np.array([np.broadcast_to(partials_of(days)[i], count) for i in range(len(point))])
        if model.dist != "normal" or outer_product:
            return days.value.sum(), scores.sum(axis=1), scores @ scores.T
        growth = np.array([variance.partials[i] for i in range(len(point))]) / variance.value
        information = 0.5 * growth @ growth.T
        information[size:, size:] += (1 / variance.value).sum()
        return days.value.sum(), scores.sum(axis=1), information

    def _excess(self, values: Vector, before: float) -> tuple[Vector, Any, float]:
        """Each day's value of the day before, less that of the days before the window; its spectrum; and that value."""
        lagged = np.concatenate([[0.0], values[:-1] - before])
        return lagged, fft.rfft(lagged, self._length), before

    def _variance(self, point: Vector, lagged: Vector, spectrum: Any, before: float) -> Matrix:
        omega, phi, d, beta = point[:4]
        weights = lag_weights(phi, d, beta, self._lags)
        sums = fft.irfft(fft.rfft(weights[4:], self._length) * spectrum, self._length)
        return _recur(omega, phi, beta, weights, sums, lagged, before)


@kernel
def lag_weights(phi: float, d: float, beta: float, lags: int) -> Matrix:
    """A row each: lambda_1, lambda_2...; their derivatives by phi, d and beta; delta; and its derivative by d."""
    out = np.empty((6, lags))
    weight, by_phi, by_d, by_beta, delta, delta_by_d = phi + d - beta, 1.0, 1.0, -1.0, d, 1.0
    for i in range(lags):
        out[0, i], out[1, i], out[2, i], out[3, i] = weight, by_phi, by_d, by_beta
        out[4, i], out[5, i] = delta, delta_by_d
        inverse = 1 / (i + 2)
        ratio = (i + 1 - d) * inverse
        following, following_by_d = ratio * delta, ratio * delta_by_d - delta * inverse
        by_phi, by_beta = beta * by_phi - delta, beta * by_beta + weight
        weight, by_d = beta * weight + following - phi * delta, beta * by_d + following_by_d - phi * delta_by_d
        delta, delta_by_d = following, following_by_d
    return out


@kernel
def _recur(
    omega: float, phi: float, beta: float, weights: Matrix, sums: Matrix, lagged: Vector, before: float
) -> Matrix:
    """Each day's variance, and below it the derivatives by omega, phi, d and beta. `sums` are delta's convolutions."""
    lags, last, out = weights.shape[1], weights[:, -1], np.empty((5, len(lagged)))
    level, by_phi, by_d, by_beta = before * weights[:4].sum(axis=1)
    level, by_omega, by_beta = level + omega / (1 - beta), 1 / (1 - beta), by_beta + omega / (1 - beta) ** 2
    y = y_phi = y_d = y_beta = earlier = earlier_by_d = 0.0
    for t in range(len(lagged)):
        gone = lagged[t - lags] if t >= lags else 0.0  # the day that has just left the last lag
        earlier, earlier_by_d = earlier - last[4] * gone, earlier_by_d - last[5] * gone
        y_beta = beta * y_beta + (y - lagged[t] - (last[0] + beta * last[3]) * gone)
        y_phi = beta * y_phi + (lagged[t] - earlier - beta * last[1] * gone)
        y_d = beta * y_d + (sums[1, t] - phi * earlier_by_d - beta * last[2] * gone)
        y = beta * y + (sums[0, t] - phi * earlier + (phi - beta) * lagged[t] - beta * last[0] * gone)
        earlier, earlier_by_d = sums[0, t], sums[1, t]
        out[0, t], out[1, t] = level + y, by_omega
        out[2, t], out[3, t], out[4, t] = by_phi + y_phi, by_d + y_d, by_beta + y_beta
    return out


@summing_kernel
def _normal(shocks: Vector, variance: Matrix) -> tuple[float, Vector, Matrix]:
    """The likelihood under normal errors. It overwrites `variance`."""
    value, surprises, growth = 0.0, variance[0], variance[1:]
    for t in range(len(shocks)):
        precision = 1 / surprises[t]
        square = shocks[t] ** 2 * precision
        value += vector_log(precision) - square
        surprises[t] = square - 1
        for i in range(4):
            growth[i, t] *= precision
    gradient, information = np.empty(4), np.empty((4, 4))
    for i in range(4):
        gradient[i] = dot(growth[i], surprises) / 2
        for j in range(i + 1):
            information[i, j] = information[j, i] = dot(growth[i], growth[j]) / 2
    return (value - len(shocks) * math.log(2 * math.pi)) / 2, gradient, information

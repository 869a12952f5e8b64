"""Least squares on each of many rows of unequal length. No row's result depends on the batch, even in its last bit."""

import math

import numpy as np

from sv_pipeline.numerics.kernel import Array, Integers, Mask, Matrix, Vector, summing_kernel

_LEAST_SPREAD = 1e-9  # of a series, as a share of its mean
_COLLINEAR = 1e-10  # the least eigenvalue of standardised columns' mean products


@summing_kernel
def standardise_lagged(
    values: Matrix, n: Integers, lag: int, centred: bool, out: Matrix
) -> tuple[Vector, Vector, Mask]:
    """Write (lagged values - centre) / unit. Returns each row's mean and unit, and whether its values vary.

    The row's mean stands in before its first day, and for a missing value. The centre is that mean, or else zero. The
    unit is the root mean square about the centre.
    """
    means, units, varies = np.zeros(len(n)), np.ones(len(n)), np.zeros(len(n), np.bool_)
    for row in range(len(n)):
        source, target, days = values[row], out[row], n[row]
        total = known = square = 0.0
        for t in range(days):
            present = source[t] == source[t]
            total, known = total + (source[t] if present else 0.0), known + present
        mean = total / max(known, 1.0)
        for t in range(days - lag):
            target[t + lag] = source[t] - mean if source[t] == source[t] else 0.0
        for t in range(days):
            square += target[t] ** 2
        spread = math.sqrt(square / days)
        varies[row] = spread > _LEAST_SPREAD * abs(mean)
        if varies[row]:
            shift = 0.0 if centred else mean
            means[row], units[row] = mean, math.sqrt(shift**2 + spread**2)
            factor = 1 / units[row]
            for t in range(days):
                target[t] = (target[t] + shift) * factor
    return means, units, varies


def least_squares(columns: Array, values: Matrix, centres: Vector, n: Integers) -> tuple[Matrix, Matrix, Mask]:
    """Regress each row of the values, less its centre, on that row of the `columns`, [column, row, day].

    Returns the coefficients, the residuals, and whether the columns are independent. If not, the coefficients are zero.
    """
    products = _products(columns, values, centres, n)
    normal, size = products[..., :-1], len(columns)
    independent = np.linalg.eigvalsh(normal).min(axis=1, initial=1.0) > _COLLINEAR
    solution = np.linalg.solve(np.where(independent[:, None, None], normal, np.eye(size)), products[..., -1:])[..., 0]
    found = np.ascontiguousarray(solution * independent[:, None], dtype=np.float64)
    return found, _residuals(columns, values, centres, n, found), independent


@summing_kernel
def _products(columns: Array, values: Matrix, centres: Vector, n: Integers) -> Array:
    """[row, column, column or lastly the values]: mean products."""
    size = len(columns)
    products = np.empty((len(n), size, size + 1))
    for row in range(len(n)):
        for i in range(size):
            for j in range(i, size + 1):
                left, right = columns[i, row], columns[j, row] if j < size else values[row]
                total, centre = 0.0, 0.0 if j < size else centres[row]
                for t in range(n[row]):
                    total += left[t] * (right[t] - centre)
                products[row, i, j] = total / n[row]
                if j < size:
                    products[row, j, i] = total / n[row]
    return products


@summing_kernel
def _residuals(columns: Array, values: Matrix, centres: Vector, n: Integers, solution: Matrix) -> Matrix:
    residuals = np.zeros(values.shape)
    for row in range(len(n)):
        source, target, centre = values[row], residuals[row], centres[row]
        for t in range(n[row]):
            target[t] = source[t] - centre
        for i in range(len(columns)):
            column, coefficient = columns[i, row], solution[row, i]
            for t in range(n[row]):
                target[t] -= coefficient * column[t]
    return residuals

"""Sums over rows of unequal length. NumPy's would depend, in the last bit, on how far a batch pads them."""

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Matrix, Vector, summing_kernel


@summing_kernel
def row_means(values: Matrix, n: Integers) -> Vector:
    means = np.empty(len(n))
    for row in range(len(n)):
        total, series = 0.0, values[row]
        for t in range(n[row]):
            total += series[t]
        means[row] = total / n[row]
    return means


@summing_kernel
def row_deviations(values: Matrix, n: Integers, centres: Vector) -> Vector:
    """The root mean square about each row's centre."""
    deviations = np.empty(len(n))
    for row in range(len(n)):
        total, series, centre = 0.0, values[row], centres[row]
        for t in range(n[row]):
            total += (series[t] - centre) ** 2
        deviations[row] = np.sqrt(total / n[row])
    return deviations


@summing_kernel
def dot(left: Vector, right: Vector) -> float:
    """The dot product over the length of `left`. Unlike BLAS, it sums in one order for any number of threads."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total

"""Gaussian vectors whose precision matrix Q is banded (Rue 2001; Chan and Jeliazkov 2009).

A band holds Q[t, t - j] at [j, t]. Factorised as Q = L D L', it holds 1 / D[t] at [0, t] and L[t, t - j] at [j, t].
"""

import math

import numpy as np

from sv_pipeline.numerics.kernel import Matrix, Vector, kernel

_LARGE = 1e100


@kernel
def factorise(band: Matrix, pull: Vector) -> float:
    """Factorise in place, and turn `pull` into D⁻¹ L⁻¹ pull. Gives log E exp(pull'x) - log|Q| / 2, x ~ N(0, Q⁻¹)."""
    if len(band) == 2:
        return _factorise_tridiagonal(band[0], band[1], pull)
    width, days = len(band) - 1, len(pull)
    log_determinant, determinant, form = 0.0, 1.0, 0.0
    for t in range(days):
        reach = min(t, width)
        for j in range(reach, 1, -1):  # the row of L D
            for k in range(1, j):
                band[k, t] -= band[j, t] * band[j - k, t - k]
        pivot, solved = band[0, t], pull[t]
        for j in range(1, reach + 1):
            entry = band[j, t]
            band[j, t] = entry * band[0, t - j]
            pivot -= entry * band[j, t]
            solved -= entry * pull[t - j]
        band[0, t] = 1 / pivot
        pull[t] = solved * band[0, t]
        form += solved * pull[t]
        determinant *= pivot
        if not 1 / _LARGE < determinant < _LARGE:
            log_determinant, determinant = log_determinant + math.log(determinant), 1.0
    return 0.5 * (form - log_determinant - math.log(determinant))


@kernel
def _factorise_tridiagonal(diagonal: Vector, below: Vector, pull: Vector) -> float:
    """Fast because a pivot is a ratio of leading minors, whose recursion does not wait for a division."""
    minor, earlier, inverse, solved = 1.0, 0.0, 0.0, 0.0
    log_determinant, form = 0.0, 0.0
    for t in range(len(pull)):
        minor, earlier = diagonal[t] * minor - below[t] ** 2 * earlier, minor
        below[t] *= inverse
        inverse = earlier / minor
        solved = pull[t] - below[t] * solved
        diagonal[t], pull[t] = inverse, solved * inverse
        form += solved * solved * inverse
        if not 1 / _LARGE < minor < _LARGE:
            log_determinant, minor, earlier = log_determinant + math.log(minor), 1.0, inverse
    return 0.5 * (form - log_determinant - math.log(minor))


@kernel
def colour(factor: Matrix, centre: Vector, normals: Vector) -> Vector:
    """The draw that standard `normals` stand for, given what `factorise` left; with zeros, the mean."""
    width, days = len(factor) - 1, len(centre)
    path = np.empty(days)
    for t in range(days):
        path[t] = centre[t] + math.sqrt(factor[0, t]) * normals[t]
    later = path[days - 1]  # kept in a register: each day waits for it
    for t in range(days - 2, -1, -1):
        value = path[t]
        for j in range(2, min(width, days - 1 - t) + 1):
            value -= factor[j, t + j] * path[t + j]
        later = value - factor[1, t + 1] * later
        path[t] = later
    return path


@kernel
def whiten(factor: Matrix, centre: Vector, path: Vector) -> Vector:
    """The inverse of `colour`."""
    normals = path.copy()
    for j in range(1, len(factor)):
        entries, later = factor[j, j:], path[j:]
        for t in range(len(later)):
            normals[t] += entries[t] * later[t]
    for t in range(len(path)):
        normals[t] = (normals[t] - centre[t]) / math.sqrt(factor[0, t])
    return normals


@kernel
def variances(factor: Matrix) -> Vector:
    """The diagonal of Q⁻¹, by Takahashi's recursion."""
    width, days = len(factor) - 1, factor.shape[1]
    inverse = np.empty((width + 1, days))  # [j, t] is Q⁻¹[t + j, t]
    for t in range(days - 1, -1, -1):
        reach = min(width, days - 1 - t)
        variance = factor[0, t]
        for j in range(1, reach + 1):
            covariance = 0.0
            for k in range(1, reach + 1):
                covariance -= factor[k, t + k] * inverse[abs(j - k), t + min(j, k)]
            inverse[j, t] = covariance
            variance -= factor[j, t + j] * covariance
        inverse[0, t] = variance
    return inverse[0]

"""Between an autoregression's coefficients and its autocovariances. Both lie along the last axis of any array."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sv_pipeline.numerics.kernel import Array, Vector, kernel

WINSORISATIONS = ("ols", "mean", "declining", "median")


def solutions_by_order(autocovariances: Array, order: int, first: int, count: int) -> Iterator[Array]:
    """For p = 1 to `order`, the phi that give g[k] = sum(phi[i] g[k - i]) at the p lags after `start`: [..., start, p].

    At `order`, `start` takes `count` values from `first` on, and each lower order has one more before them. With a
    start of 0 these are Yule and Walker's equations. Each order follows from the one below, by Durbin and Levinson's
    recursion as Tsay and Tiao (1984) extend it: the polynomial of one start, less the multiple of the previous start's
    that satisfies one more equation.
    """
    starts = np.arange(first - order, first + count)
    polynomials = np.ones((*autocovariances.shape[:-1], len(starts), 1))
    for p in range(1, order + 1):
        lags = np.abs(starts[:, None] + p - np.arange(p))
        left = np.vecdot(polynomials, autocovariances[..., lags])
        multiple = (left[..., 1:] / left[..., :-1])[..., None]
        previous = polynomials[..., :-1, :]
        polynomials = np.concatenate([polynomials[..., 1:, :], np.zeros_like(multiple)], axis=-1)
        polynomials[..., 1:] -= multiple * previous
        starts = starts[1:]
        yield -polynomials[..., 1:]


def solve(autocovariances: Array, order: int, first: int = 0, count: int = 1) -> Array:
    """The last of `solutions_by_order`."""
    *_, last = solutions_by_order(autocovariances, order, first, count)
    return last


def regress(autocovariances: Array, order: int, count: int, without: int | None = None) -> Array:
    """Least squares on `count` overlapping sets of equations beyond lag `order`, with phi[without] held at zero."""
    repeats = np.convolve(np.ones(count), np.ones(order))
    lags = order + 1 + np.arange(len(repeats))
    free = np.array([i for i in range(order) if i != without], dtype=np.int64)
    regressors = autocovariances[..., lags - 1 - free[:, None]]
    weighted = regressors * repeats
    phi = np.zeros((*autocovariances.shape[:-1], order))
    phi[..., free] = np.linalg.solve(weighted @ regressors.mT, weighted @ autocovariances[..., lags, None])[..., 0]
    return phi


def winsorised(autocovariances: Array, order: int, count: int, how: str) -> Array:
    """One phi from `count` sets of equations that white noise does not touch (Ahsan and Dufour 2021)."""
    if how == "ols":
        return regress(autocovariances, order, count)
    each = solve(autocovariances, order, order, count)
    if how == "median":
        return np.median(each, axis=-2)
    return np.average(each, axis=-2, weights=np.arange(count, 0, -1) if how == "declining" else None)


def implied_autocovariances(phi: Array, lags: int) -> Array:
    """The autocovariances of an autoregression with unit noise, at lags 0 to `lags`, which is at least its order."""
    order = phi.shape[-1]
    first = np.arange(order + 1)
    picks = np.abs(first[:, None] - first[1:])[:, None, :] == first[:, None]  # [equation, lag, coefficient]
    equations = np.eye(order + 1) - np.vecdot(picks, phi[..., None, None, :])
    found = np.empty((*phi.shape[:-1], lags + 1))
    found[..., : order + 1] = np.linalg.solve(equations, np.eye(order + 1)[0])
    for lag in range(order + 1, lags + 1):
        found[..., lag] = np.vecdot(phi[..., ::-1], found[..., lag - order : lag])
    return found


def from_partials(partials: Array) -> Array:
    """The coefficients with these partial autocorrelations. They are stationary when each lies between -1 and 1."""
    phi = partials[..., :1]
    for lag in range(1, partials.shape[-1]):
        last = partials[..., lag, None]
        phi = np.concatenate([phi - last * phi[..., ::-1], last], axis=-1)
    return phi


def roots(phi: Vector) -> NDArray[np.inexact]:
    """The roots of z^p - phi[0] z^(p-1) - ... The process is stationary if all lie inside the unit circle."""
    return np.roots(np.concatenate([[1.0], -phi]))


def largest_root(phi: Vector) -> float:
    return float(np.abs(roots(phi)).max())


def restricted(phi: Vector, limit: float) -> Vector:
    """The coefficients whose roots are those of `phi`, each pulled in to a modulus of at most `limit`."""
    found = roots(phi)
    return -np.poly(found * limit / np.maximum(np.abs(found), limit))[1:].real.astype(float)


@kernel
def autoregression(phi: Vector, noise: Vector) -> Vector:
    """w[t] = sum(phi[i] w[t-1-i]) + noise[t], from zeros."""
    path, latest = np.empty(len(noise)), 0.0
    for day in range(len(noise)):
        older = noise[day]
        for i in range(1, min(len(phi), day)):
            older += phi[i] * path[day - 1 - i]
        path[day] = latest = older + phi[0] * latest
    return path

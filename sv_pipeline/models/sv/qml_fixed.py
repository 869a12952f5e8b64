"""`sv_qml` with fixed parameters, whose search runs over partial autocorrelations and not over the coefficients."""

from __future__ import annotations

import itertools
import math

import numpy as np

from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.sv.qml_likelihood import KalmanLikelihood, coefficients
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.numerics.kernel import Integers, Matrix
from sv_pipeline.numerics.restriction import Restriction

_NEWTON_STEPS = 8
_USUAL = ((0.975, 0.16), (0.7, 0.7), (-0.5, 0.7))  # phi and sigma


def starts(likelihood: KalmanLikelihood) -> Matrix:
    """A few first-order processes, and at higher orders each with the next coefficient on either side."""
    later_lags, rho = likelihood.order + likelihood.ma_order - 1, [0.0] * likelihood.leverage
    others = [[partial, *[0.0] * (later_lags - 1)] for partial in (0.0, 0.7, -0.7)] if later_lags else [[]]
    pairs = itertools.product(others, _USUAL)
    return np.array([[-0.5, math.atanh(phi), *later, math.log(sigma), *rho] for later, (phi, sigma) in pairs])


def restriction(likelihood: KalmanLikelihood, fixed: Fixed) -> Restriction:
    """A fixed coefficient holds the partial autocorrelation of its lag, which then follows the free ones."""
    held, first_theta = np.isin(np.arange(likelihood.size), fixed.columns), 1 + likelihood.order
    sigma = first_theta + likelihood.ma_order

    def impose(points: Matrix, rows: Integers) -> Matrix:
        params, imposed = fixed.impose(np.zeros(points.shape), rows), points.copy()
        with np.errstate(all="ignore"):
            imposed[:, 0], imposed[:, sigma] = params[:, 0], np.log(params[:, sigma])
            imposed[:, sigma + 1 :] = np.arctanh(params[:, sigma + 1 :])  # rho, with leverage
            for lags, sign in ((slice(1, first_theta), 1), (slice(first_theta, sigma), -1)):
                if held[lags].any():
                    partials = _solved(np.tanh(points[:, lags]), np.flatnonzero(held[lags]), sign * params[:, lags])
                    imposed[:, lags] = np.arctanh(partials)
        return np.where(held, imposed, points)

    return Restriction(held, impose)


def _solved(partials: Matrix, held: Integers, wanted: Matrix) -> Matrix:
    """The partial autocorrelations whose autoregression has the wanted coefficients at the held lags, or NaN."""

    def gaps(own: Matrix) -> Matrix:
        partials[:, held] = own
        return (np.column_stack(coefficients(list(partials.T))) - wanted)[:, held]

    own = np.zeros((len(partials), len(held)))
    for _ in range(_NEWTON_STEPS):
        if not (np.abs(gap := gaps(own)) > 1e-15).any():
            break
        own = own - (np.linalg.pinv(np.nan_to_num(jacobian(gaps, own))) @ gap[..., None])[..., 0]
    return np.where(np.abs(gaps(own)).max(axis=1, keepdims=True) < 1e-12, partials, np.nan)

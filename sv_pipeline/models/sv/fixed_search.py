"""Fixed parameters in `sv_qml` and `sv_is`, whose searches run over partial autocorrelations, not coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from sv_pipeline.models.fixed import Fixed
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.qml_likelihood import coefficients
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.numerics.restriction import Restriction

_NEWTON_STEPS = 8


def check_fixed(model: StochasticVolatility, values: Mapping[str, float]) -> str:
    """Whether only some of the lags allow a stationary process is left to the search."""
    lags = model.names[1 : 1 + model.order]
    checked = {name: x for name, x in values.items() if name not in lags or values.keys() >= set(lags)}
    if values.get("sigma", 1.0) <= 0:
        return "sigma must be positive"
    return model.check(np.array([checked.get(name, 8.0 if name == "nu" else 0.0) for name in model.names]))


def restriction(
    model: StochasticVolatility, fixed: Fixed, coordinates: Mapping[str, Callable[[Vector], Vector]]
) -> Restriction:
    """A fixed coefficient holds the partial autocorrelation of its lag, which then follows the free ones.

    `coordinates` turns each parameter after the lags into the search's coordinate.
    """
    held, first_theta = np.isin(np.arange(len(model.names)), fixed.columns), 1 + model.order
    sigma = first_theta + model.ma_order

    def impose(points: Matrix, rows: Integers) -> Matrix:
        params, imposed = fixed.impose(np.zeros(points.shape), rows), points.copy()
        with np.errstate(all="ignore"):
            imposed[:, 0] = params[:, 0]
            for column, name in enumerate(model.names[sigma:], start=sigma):
                imposed[:, column] = coordinates[name](params[:, column])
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

"""Risk parameters (Francq and Zakoïan 2015): those under which a model's volatility is itself a risk measure."""

from typing import cast

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError, require_level, require_share
from sv_pipeline.fitting.calibration import Calibration, calibrate, refitted
from sv_pipeline.fitting.fitted import Fitted, standard_errors
from sv_pipeline.fitting.state import state_dtype
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.numerics.kernel import Array, Matrix
from sv_pipeline.risk import risk_parameter


def risk_parameters(fitted: Fitted, calibration: Calibration, level: int) -> tuple[Matrix, Matrix]:
    """At one level, the parameters whose volatility is the VaR of the demeaned returns, and their standard errors."""
    state, model = calibration.state, cast(ConditionalVariance, fitted.model)
    run = state["filters"][:, (1 + level) * fitted.spec.takes_one_step]
    params, factors, mean_slope = run["params"], state["value"][:, level], run["mean_slope"]
    if fitted.spec.method == "parametric":

        def log_factors(points: Matrix) -> Matrix:
            quantiles = model.distribution.quantile(calibration.alphas[level], model.shape(points.T))
            return np.log(-quantiles * np.ones(len(points)))[:, None]

        factors, mean_slope = np.exp(log_factors(params)[:, 0]), -jacobian(log_factors, params)[:, 0]
    factors = np.where(factors > 0, factors, np.nan)
    found = risk_parameter.amplified(model, params, factors, run["covariance"], mean_slope, calibration.noise[:, level])
    return in_user_units(fitted, *found)


def in_user_units(fitted: Fitted, params: Matrix, covariance: Array) -> tuple[Matrix, Matrix]:
    """The variance's parameters and their standard errors."""
    size = len(cast(ConditionalVariance, fitted.model).bounds)
    errors = standard_errors(fitted.user_covariance(covariance, params))
    return fitted.model.rescale(params, fitted.scale)[:, :size], errors[:, :size]


def value_at_risk_parameter(fitted: Fitted, alpha: float) -> pd.DataFrame:
    require_level(alpha)
    _closed(fitted)
    return _table(fitted, *risk_parameters(fitted, calibrate(fitted, np.array([float(alpha)])), 0))


def power_parameter(fitted: Fitted, s: float) -> pd.DataFrame:
    """The parameters for the risk measure (E|return|^s)^(1/s), with their standard errors.

    Their covariance is (E|η|^2s - 1) / s² times J⁻¹, where the residuals η have E|η|^s = 1.
    """
    require_share("s", s, 10)
    model = _closed(fitted)
    fitted.spec.require_free_variance("power_risk_parameter")
    factors = np.array([np.mean(np.abs(fitted.residuals(0)) ** s) ** (1 / s)])
    params = risk_parameter.power_qml(model, fitted.sample, fitted.params, factors, s)
    run = np.zeros(1, state_dtype(fitted.spec, fitted.start.shape[1], 1))["filters"][:, 0]
    predicted, inverted = refitted(fitted, params, run)
    covariance = inverted * np.var(np.abs(fitted.residuals(0, predicted) / factors) ** s) / s**2
    found = risk_parameter.amplified(model, params, factors, covariance, run["mean_slope"], np.zeros(1))
    return _table(fitted, *in_user_units(fitted, *found))


def _closed(fitted: Fitted) -> ConditionalVariance:
    if not (isinstance(fitted.model, ConditionalVariance) and fitted.model.closed_under_scaling):
        raise UserError(
            f"{fitted.spec.name}{fitted.model.terms_in_words} is not closed under scaling, so it has no risk "
            "parameter. Use a model such as plain garch, in which a multiple of the volatility is again a volatility "
            "of that model."
        )
    return fitted.model


def _table(fitted: Fitted, estimates: Matrix, errors: Matrix) -> pd.DataFrame:
    return pd.DataFrame({"estimate": estimates[0], "std_error": errors[0]}, list(fitted.names[: estimates.shape[1]]))

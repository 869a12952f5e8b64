"""What only a single fit from Python is asked for: risk parameters as tables, a bootstrap and the news impact curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError, require_count
from sv_pipeline.fitting import gauge
from sv_pipeline.fitting.calibration import calibrate, in_user_units, refitted, risk_parameters
from sv_pipeline.fitting.fallback import fit_with_fallback, in_batches
from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.spec import require_share
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.risk import risk_parameter

_USUAL_DAYS = 250


def value_at_risk_parameter(fitted: Fitted, alpha: float) -> pd.DataFrame:
    require_share("alpha", alpha, 0.5)
    _closed(fitted)
    return _table(fitted, *risk_parameters(fitted, calibrate(fitted, np.array([float(alpha)])), 0))


def power_parameter(fitted: Fitted, s: float) -> pd.DataFrame:
    """Its covariance is (E|η|^2s - 1) / s² times J⁻¹, where the residuals η have E|η|^s = 1."""
    require_share("s", s, 10)
    model = _closed(fitted)
    factors = np.array([np.mean(np.abs(fitted.residuals(0)) ** s) ** (1 / s)])
    params = risk_parameter.power_qml(model, fitted.sample, fitted.params, factors, s)
    track = np.zeros(1, gauge.layout(fitted.spec, fitted.start.shape[1], 1))["tracks"][:, 0]
    predicted, inverted = refitted(fitted, params, track)
    covariance = inverted * np.var(np.abs(fitted.residuals(0, predicted) / factors) ** s) / s**2
    found = risk_parameter.amplified(model, params, factors, covariance, track["growth"], np.zeros(1))
    return _table(fitted, *in_user_units(fitted, *found))


def _closed(fitted: Fitted) -> ConditionalVariance:
    if not (isinstance(fitted.model, ConditionalVariance) and fitted.model.closed_under_scaling):
        raise UserError(f"{fitted.spec.name} is not closed under scaling, so it has no risk parameter.")
    return fitted.model


def _table(fitted: Fitted, estimates: Matrix, errors: Matrix) -> pd.DataFrame:
    return pd.DataFrame({"estimate": estimates[0], "std_error": errors[0]}, list(fitted.names[: estimates.shape[1]]))


def bootstrap_interval(
    fitted: Fitted, errors: Vector | None, alpha: float, count: int, seed: int
) -> tuple[float, float]:
    """Refit on simulated histories, then read each VaR after the real one (Christoffersen and Gonçalves 2005)."""
    require_count("replications", count, 20)
    spec, days, alphas = fitted.spec, int(fitted.sample.n[0]), np.array([float(alpha)])
    if spec.model.reads_vix:
        raise UserError(f"{spec.name} cannot be bootstrapped, since it does not simulate the VIX.")
    shocks = spec.model.simulate(fitted.params[0], fitted.start[0], (count, days), generator(seed), errors)
    histories = Windows(fitted.centre + fitted.scale * shocks, np.full(count, days), seed + np.arange(count))

    def values_at_risk(part: slice) -> Vector:
        refits = [group.fitted for group in fit_with_fallback(spec, histories[part]).groups if group.level == 0]
        if not refits:
            return np.empty(0)
        records = calibrate(refits[0], alphas).gauge
        real = fitted.windows[np.zeros(len(records), int)].standardised(records["centre"], records["scale"])
        for track in records["tracks"].T:
            params = track["params"].copy()
            track["states"] = spec.model.filter(real, params, spec.model.start(real, params)).states[:, None]
        return gauge.read_today(spec, records, alphas).value_at_risk[:, 0]

    values = np.concatenate(in_batches(values_at_risk, count, spec.model.threaded))
    if len(values) < 0.9 * count:
        raise UserError(f"Only {len(values)} of {count} bootstrap fits succeeded, which is too few for an interval.")
    low, high = np.quantile(values, [(1 - spec.confidence) / 2, (1 + spec.confidence) / 2])
    return float(low), float(high)


def news_impact(fitted: Fitted, returns: Sequence[float] | Vector | None) -> pd.Series:
    """A model that filters a hidden volatility is first shown a year of returns of the window's size."""
    centre, scale, model = fitted.centre[0], fitted.scale[0], fitted.model
    returns = centre + scale * np.linspace(-5, 5, 101) if returns is None else np.atleast_1d(np.asarray(returns, float))
    shocks = (returns - centre) / scale
    if isinstance(model, ConditionalVariance):
        volatility = np.sqrt(model.news_impact(fitted.params[0], shocks))
    else:
        usual = Sample.of(np.resize([1.0, -1.0], _USUAL_DAYS))
        state = model.filter(usual, fitted.params, fitted.start).states
        params, states = (np.repeat(values, len(shocks), axis=0) for values in (fitted.params, state))
        today = Sample(
            shocks[:, None],
            np.ones(len(shocks), np.int64),
            np.full(len(shocks), np.inf),
            np.zeros(len(shocks), np.int64),
        )
        volatility = model.filter(today, params, states).predicted[:, 1]
    return pd.Series(scale * volatility, pd.Index(returns, name="return"), name="volatility")

"""A bootstrap interval for one-day VaR."""

import numpy as np

from sv_pipeline.errors import UserError, require_count, require_size
from sv_pipeline.fitting.calibration import calibrate
from sv_pipeline.fitting.fallback import fit_with_fallback, in_batches
from sv_pipeline.fitting.fit_filter import FitFilter
from sv_pipeline.fitting.state import risk_on_fit_day
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.numerics.seeds import generator


def bootstrap_interval(fit: FitFilter, alpha: float, count: int, seed: int) -> tuple[float, float]:
    """Refit the model on simulated histories, and compute each refit's VaR after the real history.

    The method is Christoffersen and Gonçalves's (2005).
    """
    require_count("replications", count, 20)
    fitted, errors, returns = fit.fitted, fit.forecast.errors, fit.extended or fit.fitted.windows
    spec, days, alphas = fitted.spec, int(fitted.sample.n[0]), np.array([float(alpha)])
    require_size(replications=count, returns=days)
    for covariate in spec.model.covariates:
        raise UserError(f"{spec.name} cannot be bootstrapped, since it does not simulate the {covariate.label}.")
    shocks = spec.model.simulate(fitted.params[0], fitted.start[0], (count, days), generator(seed), errors)
    histories = Windows(fitted.centre + fitted.scale * shocks, np.full(count, days), seed + np.arange(count))

    def values_at_risk(part: slice) -> Vector:
        refits = [group.fitted for group in fit_with_fallback(spec, histories[part]).groups if group.level == 0]
        if not refits:
            return np.empty(0)
        records = calibrate(refits[0], alphas).state
        real = returns[np.zeros(len(records), int)].standardised(records["centre"], records["scale"])
        for run in records["filters"].T:
            params = run["params"].copy()
            start = spec.model.start_like(real, params, run["states"][:, 0])
            run["states"] = spec.model.filter(real, params, start).states[:, None]
        return risk_on_fit_day(spec, records, alphas).value_at_risk[:, 0]

    values = np.concatenate(in_batches(values_at_risk, count, spec.model.threaded))
    if len(values) < 0.9 * count:
        raise UserError(f"Only {len(values)} of {count} bootstrap fits succeeded, which is too few for an interval.")
    low, high = np.quantile(values, [(1 - spec.confidence) / 2, (1 + spec.confidence) / 2])
    return float(low), float(high)

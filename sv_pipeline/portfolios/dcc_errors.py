"""Standard errors of the a and b of `dcc`. Only Python's `PortfolioFit` asks for them, so a night never pays for them.

They are the sandwich of a composite likelihood (Godambe 1960). Pairs share their assets and days, so each day's scores
are added over the pairs before they are squared. The margins and the long-run correlations are taken as known.
"""

import numpy as np

from sv_pipeline.numerics.covariance import inverse
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.scan import Scan
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import once
from sv_pipeline.portfolios.dcc import Dynamic, PairLikelihood, chosen_pairs, composite_likelihood

_STEPS = 1e-6 * np.eye(2)


def rate_errors(model: Dynamic, residuals: Matrix) -> Vector:
    """From the window's residuals, [day, asset]. They are NaN if a is zero, since b then has no meaning."""
    z = np.ascontiguousarray((residuals / model.sizes).T)
    pairs, targets = chosen_pairs(z)
    if not len(pairs) or model.rates[0] <= _STEPS.max():
        return np.full(2, np.nan)
    evaluate, data, n = composite_likelihood(z, pairs, targets), list(z[pairs.T]), np.full(len(pairs), z.shape[1])

    def each_day(rates: Vector) -> Vector:
        params = np.column_stack([np.tile(rates, (len(pairs), 1)), targets])
        return _log_densities()(params, np.zeros((len(pairs), 3)), data, n)[0][:, :-1, 0].mean(axis=0)

    above, below, width = model.rates + _STEPS, model.rates - _STEPS, 2 * _STEPS.max()
    scores = np.array([each_day(high) - each_day(low) for high, low in zip(above, below, strict=True)]) / width
    curvature = np.array([evaluate(low)[1] - evaluate(high)[1] for high, low in zip(above, below, strict=True)]) / width
    influence = inverse((curvature + curvature.T)[None] / 2)[0] @ scores
    return np.sqrt((influence**2).sum(axis=1))


@once
def _log_densities() -> Scan:
    def step(params: Numbers, state: Numbers, data: Numbers) -> tuple[Numbers, Numbers]:
        day = PairLikelihood().step(params, state, data)
        return [-0.5 * (np.log(day.variance) + day.error * day.error / day.variance)], day.state

    return Scan(step, size=3, states=3, columns=2)

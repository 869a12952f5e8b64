"""A Monte Carlo quasi-likelihood ratio test of SV(p - 1) against SV(p).

The statistic is twice the gain in the Kalman filter's quasi-likelihood. It is not chi-squared, since log e² is not
normal, so it is ranked among those of series simulated from the fit of the lower order (Dufour 2006).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.numerics.seeds import seed_of

_RETURNS_AT_ONCE = 2_000_000


def likelihood_ratio_test(model: KalmanQml, row: Sample, draws: int) -> tuple[float, float]:
    """The statistic and the p-value for the last phi of `model`, on the one series in `row`."""
    lower = replace(model, order=model.order - 1)
    null = lower.estimate(row)
    if null.status[0] == Status.FAILED:
        raise UserError(f"There is no estimate of order {lower.order} to test against: {null.messages[0]}.")

    def statistics(sample: Sample) -> Vector:
        """Zero for a series that gives no estimate, as it is no evidence."""
        return np.nan_to_num(2 * (model.estimate(sample).loglik - lower.estimate(sample).loglik)).clip(0)

    (observed,), days, as_large = statistics(row), int(row.n[0]), 0
    missing, at_once = np.isnan(model.traded(row).series(0)), max(_RETURNS_AT_ONCE // days, 1)
    rng = np.random.default_rng(seed_of("likelihood ratio", int(row.seeds[0])))
    for done in range(0, draws, at_once):
        shocks = lower.simulate(null.params[0], None, (min(at_once, draws - done), days), rng)
        as_large += int((statistics(Sample.of(np.where(missing, np.nan, shocks))) >= observed).sum())
    return float(observed), (1 + as_large) / (1 + draws)

"""A fit's band for the hidden volatility, in the units of the returns."""

import numpy as np

from sv_pipeline.errors import UserError, require_choice, require_share
from sv_pipeline.fitting.fit_filter import FitFilter
from sv_pipeline.numerics.kernel import Vector

_KINDS = ("smoothed", "filtered", "predicted")
_MOST_CONFIDENT = 0.99999  # the quantiles of h are tabulated to five deviations


def volatility_band(run: FitFilter, confidence: float, kind: str) -> dict[str, Vector]:
    """The low, median and high quantile of each return's volatility."""
    fitted = run.fitted
    require_share("confidence", confidence, _MOST_CONFIDENT)
    require_choice("kind of band", kind, _KINDS)
    band = getattr(fitted.model, "band", None)
    if band is None:
        raise UserError(
            f"The volatility of {fitted.spec.name} follows from the returns, so it is not hidden and has no band. "
            "Fit a stochastic-volatility model, such as sv."
        )
    probabilities = (1 + confidence * np.array([-1.0, 0.0, 1.0])) / 2
    quantiles = band(run.sample, fitted.params[0], fitted.start[0], kind, probabilities)
    return dict(zip(("low", "median", "high"), fitted.scale[0] * quantiles.T, strict=True))

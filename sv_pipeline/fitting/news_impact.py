"""The news impact curve (Engle and Ng 1993) of a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.conditional import ConditionalVariance
from sv_pipeline.numerics.kernel import Vector

_USUAL_DAYS = 250


def news_impact_curve(fitted: Fitted, returns: Sequence[float] | Vector | None) -> pd.Series:
    """A model that filters a hidden volatility is first shown a year of returns of the window's size."""
    centre, scale, (model, own) = fitted.mean[0], fitted.scale[0], fitted.variance_alone
    returns = centre + scale * np.linspace(-5, 5, 101) if returns is None else np.atleast_1d(np.asarray(returns, float))
    shocks = (returns - centre) / scale
    if isinstance(model, ConditionalVariance):
        volatility = np.sqrt(model.news_impact(own[0], shocks))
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

"""Prices of European options under a fit, from plain simulated paths.

The weighted paths of `simulation.py` are tilted towards losses and depend on each other, so they would serve calls
badly and give no standard error.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sv_pipeline.arguments.numbers import NO_FRACTION, as_numbers
from sv_pipeline.errors import MOST_STREAMED, UserError, require_choice, require_count, require_size
from sv_pipeline.fitting.forecast import Forecast
from sv_pipeline.fitting.simulation import plain_shocks
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.risk.option_prices import OptionPrice, option_prices, time_values

if TYPE_CHECKING:
    from sv_pipeline.fitting.fit import Fit
    from sv_pipeline.fitting.model_fit import ModelFit

METHODS = ("parametric", "two_step")
_MOST_YEARS, _MOST_PATHS, _MOST_KEPT = 30, 10_000_000, 100_000_000


def simulated_time_values(
    forecast: Forecast,
    state: Vector,
    days: Vector,
    moneyness: Vector,
    paths: int,
    seed: int | None = 0,
    resampled: bool = False,
    stretch: Vector | float = 1.0,
) -> Matrix:
    """The `time_values` of options that expire after so many days. All of them share one set of paths.

    A part of a day has that part of the day's variance. Each option's returns are multiplied by its `stretch`.
    """
    expiries, expiry_of = np.unique(np.column_stack(np.broadcast_arrays(days, stretch)), axis=0, return_inverse=True)
    last = np.maximum(np.ceil(np.round(expiries[:, 0], 9)).astype(np.int64), 1) - 1
    unused = 1 - np.sqrt(expiries[:, 0] - last)
    residuals = forecast.residuals if resampled else None
    require_size(MOST_STREAMED, days=last[-1] + 1, paths=paths)
    require_size(_MOST_KEPT, maturities=len(expiries), paths=paths)
    model = forecast.spec.model  # a hedged option does not earn the mean, however predictable (Lo and Wang 1995)
    parts = plain_shocks(model, model.without_mean(forecast.params), state, (paths, last[-1] + 1), residuals, seed)
    sums = np.concatenate([shocks.cumsum(axis=1)[:, last] - unused * shocks[:, last] for shocks in parts])
    found = np.full((2, len(days)), np.nan)
    for place, returns in enumerate((sums * (forecast.scale * expiries[:, 1])).T):
        if np.isfinite(returns).all():
            found[:, expiry_of == place] = time_values(returns, moneyness[expiry_of == place])
    return found


def price_under_fit(
    fit: Fit,
    spot: ArrayLike,
    strike: ArrayLike,
    days: ArrayLike | None,
    years: ArrayLike | None,
    rate: ArrayLike,
    dividend_yield: ArrayLike,
    kind: Any,
    *,
    percent: bool | None,
    method: str,
    paths: int,
    seed: int | None,
) -> OptionPrice:
    """`Fit.option_price` describes the arguments."""
    require_choice("method", method, METHODS)
    require_count("paths", paths, 1000, _MOST_PATHS)
    for name, values in (("rate", rate), ("dividend_yield", dividend_yield)):
        if (np.abs(as_numbers(name, values)) >= 1).any():
            raise UserError(f"{name} is a yearly fraction between -1 and 1, such as 0.04 for 4%.")
    if percent is None and fit.returns.std() > NO_FRACTION:
        raise UserError("These returns look like percent. Pass percent=True if they are, or else percent=False.")

    def simulated(times: Vector, moneyness: Vector) -> Matrix:
        def of_model(one: ModelFit) -> Matrix:
            state, terms = one._filter.filtered.states[0], (times * fit.days_a_year, moneyness)
            unit = 0.01 if percent else 1.0
            found = simulated_time_values(one._forecast, state, *terms, paths, seed, method == "two_step", unit)
            if np.isnan(found).any():
                raise UserError(f"The paths of {one.used_model} overflow. Choose a nearer expiry, or another model.")
            return found

        return fit._mean_of(of_model)

    return option_prices(simulated, spot, strike, _years(days, years, fit.days_a_year), rate, dividend_yield, kind)


def _years(days: ArrayLike | None, years: ArrayLike | None, days_a_year: float) -> Any:
    if (days is None) == (years is None):
        raise UserError("Give the time to expiry once: as `days`, the number of returns until then, or as `years`.")
    name, given, in_a_year = ("days", days, days_a_year) if years is None else ("years", years, 1)
    values = as_numbers(name, given)
    if (wrong := (values <= 0) | (values > _MOST_YEARS * in_a_year)).any():
        raise UserError(f"{name} must be above 0 and at most {_MOST_YEARS * in_a_year:g}, not {values[wrong][0]:g}.")
    if years is None and (wrong := values % 1 > 0).any():
        raise UserError(f"days must be whole numbers, not {values[wrong][0]:g}. For any other time, give `years`.")
    return pd.Series(values / in_a_year, given.index) if isinstance(given, pd.Series) else values / in_a_year

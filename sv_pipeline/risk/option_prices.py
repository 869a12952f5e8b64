"""European options priced on simulated log returns. docs/premium.md says under which measure.

The price at expiry is the forward times exp(x) / mean(exp(x)), so the sample's mean is the forward exactly and
put-call parity holds. Only the option that is out of the money is simulated: its price is the time value of both kinds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.risk.black_scholes import black_scholes, implied_volatility, shaped_like

_QUARTILES_APART = 1.349  # in a standard normal distribution
_CAP_DEVIATIONS, _CAP_FACTOR = 4, 2.0
_LEAST_ERRORS = 2  # standard errors in a time value that implies a volatility


class OptionPrice(NamedTuple):
    """The simulated price of a European option. Each field has the shape of the arguments, broadcast together.

    Parameters
    ----------
    price : float, numpy.ndarray or pandas.Series
        The price, in the units of the spot price.
    std_error : float, numpy.ndarray or pandas.Series
        The standard error of the simulation. It leaves out the error in the model and its parameters.
    implied_volatility : float, numpy.ndarray or pandas.Series
        The yearly volatility, as a fraction, at which `sv.black_scholes` gives that price. It is NaN where too few
        paths reach the strike, so that the time value is under two standard errors.
    implied_std_error : float, numpy.ndarray or pandas.Series
        The standard error of the implied volatility.

    Examples
    --------
    >>> fit = sv.fit(sv.simulate("garch", {"omega": 5e-6, "alpha": 0.1, "beta": 0.85}, 1000))
    >>> call = fit.option_price(spot=100, strike=100, days=5)
    >>> call.std_error < call.price / 100
    True
    """

    price: Any
    std_error: Any
    implied_volatility: Any
    implied_std_error: Any


def time_values(log_returns: Vector, moneyness: Vector) -> Matrix:
    """[time value or its standard error, option], as shares of the forward. `moneyness` is strike over forward.

    The error is that of the payoff less its hedge in the forward, which is what rescaling to the forward leaves. One
    further path, a deviation beyond the strike, keeps it above zero at a strike that no path reaches.
    """
    growth, deviation = _growth(np.sort(log_returns))
    n, below = len(growth), np.searchsorted(growth, moneyness)
    powers = np.array([np.ones(n), growth, growth**2]) / n
    lower, upper = (np.pad(np.cumsum(each, axis=1), [(0, 0), (1, 0)]) for each in (powers, powers[:, ::-1]))
    is_put = moneyness < 1
    chance, first, second = np.where(is_put, lower[:, below], upper[:, n - below])  # over the paths that pay
    value = first - moneyness * chance  # negative for a put, as is the payoff in the next two lines
    variance = second - 2 * moneyness * first + moneyness**2 * chance - value**2
    covariance = second - moneyness * first - value
    hedged = variance - 2 * first * covariance + first**2 * growth.var()
    return np.array(
        [np.abs(value), np.sqrt(np.maximum(hedged, 0) / n + (np.minimum(moneyness, 2) * deviation / n) ** 2)]
    )


def _growth(ordered: Vector) -> tuple[Vector, float]:
    """The price at expiry over the forward, and the deviation of its logarithm as the quartiles give it.

    Under t errors or a random volatility, exp(x) has no mean, and one path could carry the whole forward. So the price
    is capped, at a level that does not depend on the number of paths and that a normal x all but never reaches.
    """
    low, median, high = ordered[np.arange(1, 4) * len(ordered) // 4]
    deviation = (high - low) / _QUARTILES_APART
    growth = np.exp(np.minimum(ordered - median - _CAP_DEVIATIONS * deviation, np.log(_CAP_FACTOR)))
    return growth / growth.mean(), deviation


def smile(values: Vector, errors: Vector, moneyness: Vector, years: Vector | float) -> tuple[Vector, Vector]:
    """The volatility that each of the `time_values` implies, and its standard error."""
    known = np.where((values > _LEAST_ERRORS * errors) & (values < np.minimum(moneyness, 1)), values, np.nan)
    volatility = implied_volatility(known, 1.0, moneyness, years, kind=np.where(moneyness < 1, "put", "call"))
    spread = volatility * np.sqrt(years)
    vega = np.sqrt(years / (2 * np.pi)) * np.exp(-((np.log(moneyness) / spread - spread / 2) ** 2) / 2)
    return volatility, errors / vega


def option_prices(
    simulated: Callable[[Vector, Vector], Matrix],
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike,
    kind: Any,
) -> OptionPrice:
    """`simulated(years, moneyness)` gives the `time_values`. An option with a term that is NaN gets NaN."""
    intrinsic = black_scholes(spot, strike, years, 0.0, rate, dividend_yield, kind)  # which also checks the terms
    terms = (
        np.broadcast_to(np.asarray(x, float), np.shape(intrinsic)) for x in (spot, strike, years, rate, dividend_yield)
    )
    spots, strikes, times, rates, yields = terms
    asset = spots * np.exp(-yields * times)
    moneyness = strikes * np.exp(-rates * times) / asset
    known, found = np.isfinite(moneyness), np.full((4, *np.shape(intrinsic)), np.nan)
    if known.any():
        values, errors = simulated(times[known], moneyness[known])
        found[:, known] = values, errors, *smile(values, errors, moneyness[known], times[known])
    columns: list[Array] = [np.asarray(intrinsic) + asset * found[0], asset * found[1], found[2], found[3]]
    return OptionPrice(*(shaped_like(np.asarray(column), intrinsic) for column in columns))

"""European options under Black and Scholes (1973), and the volatility that a price implies.

A price is the intrinsic value plus the price of the option that is out of the money. Following Jäckel (2015), that is
√(FK) b discounted, with x = -|log(F/K)|, s = σ√T and b = exp(x/2) Φ(x/s + s/2) - exp(-x/2) Φ(x/s - s/2). Far from the
money those two terms all but cancel and then underflow, so log b is worked out from Mills' ratio.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from sv_pipeline.errors import UserError, unknown
from sv_pipeline.numerics.kernel import Array, Mask

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_EPSILON = np.finfo(float).eps


class _Contract(NamedTuple):
    x: Array
    log_unit: Array  # of √(FK), discounted
    floor: Array  # the price with no volatility
    ceiling: Array  # and with infinite volatility
    years: Array


def black_scholes(
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    kind: Any = "call",
) -> Any:
    """Price a European option by the formula of Black and Scholes.

    The arguments broadcast as in NumPy, and NaN gives NaN.

    Parameters
    ----------
    spot : float or array
        The price of the underlying.
    strike : float or array
        The strike price.
    years : float or array
        The time to expiry, in years.
    volatility : float or array
        The yearly volatility as a fraction, such as 0.2.
    rate, dividend_yield : float or array, default 0
        The interest rate and the dividend yield, as yearly fractions that compound continuously.
    kind : {"call", "put"} or array of them, default "call"
        The kind of option.

    Returns
    -------
    float, numpy.ndarray or pandas.Series
        The price. It is a Series if an argument was one.

    Examples
    --------
    >>> round(sv.black_scholes(100, 100, 1, 0.2, rate=0.05), 4)
    10.4506
    """
    terms = (spot, strike, years, rate, dividend_yield, kind)
    sigma, contract = _read("volatility", volatility, *terms)
    _require("volatility", sigma, sigma < 0, "at least 0")
    s = sigma * np.sqrt(contract.years)
    with np.errstate(all="ignore"):
        time_value = np.where(s == 0, 0.0, np.exp(contract.log_unit + _log_price(contract.x, s)))
    return shaped_like(np.minimum(contract.floor + time_value, contract.ceiling), volatility, *terms)


def implied_volatility(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    kind: Any = "call",
) -> Any:
    """Find the volatility at which `black_scholes` gives a European option's price.

    Deep in the money, a price holds few digits of its time value, so prefer the option that is out of the money.

    Parameters
    ----------
    price : float or array
        The option's price. One outside the no-arbitrage bounds raises a `UserError`.
    spot : float or array
        The price of the underlying.
    strike : float or array
        The strike price.
    years : float or array
        The time to expiry, in years.
    rate, dividend_yield : float or array, default 0
        The interest rate and the dividend yield, as yearly fractions that compound continuously.
    kind : {"call", "put"} or array of them, default "call"
        The kind of option.

    Returns
    -------
    float, numpy.ndarray or pandas.Series
        The yearly volatility as a fraction. It is zero for a price at the intrinsic value.

    Examples
    --------
    >>> round(sv.implied_volatility(10.4506, 100, 100, 1, rate=0.05), 4)
    0.2
    """
    terms = (spot, strike, years, rate, dividend_yield, kind)
    prices, contract = _read("price", price, *terms)
    _require("years", contract.years, contract.years == 0, "positive to imply a volatility")
    rounding = np.where(contract.floor > 0, 4 * _EPSILON * contract.ceiling, 0.0)
    outside = (prices < contract.floor - rounding) | (prices >= contract.ceiling)
    if outside.any():
        floor, ceiling = contract.floor[outside][0], contract.ceiling[outside][0]
        _require("price", prices, outside, f"within the no-arbitrage bounds, from {floor:.10g} to below {ceiling:.10g}")
    with np.errstate(all="ignore"):
        target = np.log(np.maximum(prices - contract.floor, 0.0)) - contract.log_unit
        s = invert(contract.x.ravel(), target.ravel()).reshape(target.shape)
    return shaped_like(s / np.sqrt(contract.years), price, *terms)


def _mills(z: Array) -> Array:
    """Mills' ratio, Φ(z) / φ(z)."""
    return np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2))


def _log_vega(x: Array, s: Array) -> Array:
    """The logarithm of db/ds."""
    return -((x / s) ** 2 + s**2 / 4) / 2 - _LOG_ROOT_2PI


def _log_price(x: Array, s: Array) -> Array:
    """b is db/ds times the rise of Mills' ratio from d2 to d1. Where those are close, its slope is integrated."""
    d1, d2 = x / s + s / 2, x / s - s / 2
    between = (x / s)[..., None] + (s / 2)[..., None] * _NODES
    rise = np.where(s < 1, s / 2 * ((1 + between * _mills(between)) * _WEIGHTS).sum(axis=-1), _mills(d1) - _mills(d2))
    far = np.where(d1 < -1e3, -np.inf, _log_vega(x, s) + np.log(rise))
    near_ceiling = x / 2 + np.log1p(-ndtr(-d1) - np.exp(-(d1**2) / 2 - _LOG_ROOT_2PI) * _mills(d2))
    return np.where(d1 > 1, near_ceiling, far)


def invert(x: Array, target: Array, precision: float = 1e-14) -> Array:
    """The s at which log b is `target`, by Newton's method. It stops at a relative step below `precision`.

    log b is concave in s, so from a lower bound each step rises and none overshoots.
    """
    target = np.minimum(target, x / 2 - _EPSILON)
    s = np.maximum(-x / np.sqrt(-2 * target), np.exp(target + _LOG_ROOT_2PI))
    moving = np.flatnonzero(s > 0)
    for _ in range(200):
        if not len(moving):
            break
        log_price = _log_price(x[moving], s[moving])
        step = (target[moving] - log_price) * np.exp(log_price - _log_vega(x[moving], s[moving]))
        s[moving] += np.maximum(step, 0.0)
        moving = moving[step > precision * s[moving]]
    return s


def _read(name: str, value: Any, *terms: Any) -> tuple[Array, _Contract]:
    *numbers, kind = terms
    names = (name, "spot", "strike", "years", "rate", "dividend_yield")
    indexes = [x.index for x in (value, *terms) if isinstance(x, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise UserError("Series are matched by position, so they must have the same index, in the same order.")
    for wrong in np.asarray(kind, dtype=object)[~np.isin(kind, ["call", "put"])]:
        raise unknown("kind of option", wrong, ["call", "put"])
    try:
        *arrays, call = np.broadcast_arrays(
            *(np.asarray(x, dtype=float) for x in (value, *numbers)), np.isin(kind, "call")
        )
    except (TypeError, ValueError) as error:
        raise UserError(f"{', '.join(names)} must be numbers, or arrays of one shape: {error}") from None
    for label, array in zip(names, arrays, strict=True):
        _require(label, array, np.isinf(array), "finite")
    values, spot, strike, years, rate, dividend_yield = arrays
    _require("spot", spot, spot <= 0, "positive")
    _require("strike", strike, strike <= 0, "positive")
    _require("years", years, years < 0, "at least 0")
    asset, cash = spot * np.exp(-dividend_yield * years), strike * np.exp(-rate * years)
    gap = np.abs(spot - strike) / np.minimum(spot, strike)  # exact near the money, where a ratio would round
    x = -np.abs(np.sign(spot - strike) * np.log1p(gap) + (rate - dividend_yield) * years)
    floor = np.maximum(np.where(call, asset - cash, cash - asset), 0.0)
    columns = (x, (np.log(asset) + np.log(cash)) / 2, floor, np.where(call, asset, cash), years)
    return values, _Contract(*map(np.asarray, columns))


def _require(name: str, values: Array, wrong: Mask, rule: str) -> None:
    if wrong.any():
        place = f" (at position {np.argmax(wrong)}; {wrong.sum()} in all)" if values.ndim else ""
        raise UserError(f"{name} must be {rule}, not {values[wrong][0]:.10g}{place}.")


def shaped_like(values: Array, *arguments: Any) -> Any:
    """A float for single numbers, and a Series if one came in."""
    for argument in arguments:
        if isinstance(argument, pd.Series) and argument.shape == values.shape:
            return pd.Series(values, index=argument.index)
    return values if values.ndim else float(values)

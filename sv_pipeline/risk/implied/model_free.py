"""The model-free implied volatility of one expiry, by the method of Cboe's white paper on the VIX.

σ²T = 2 exp(rT) Σ ΔK Q(K) / K² - (F / K₀ - 1)², where K₀ is the last strike up to the forward F, and Q is the mid of the
out-of-the-money option. The sum stands for an integral over all strikes, so it errs where they are few (Jiang and Tian
2007). That error is measured by taking both the sum and the integral on the expiry's own smile.
"""

from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Integers, Vector
from sv_pipeline.risk.implied.quotes import (
    NO_PARITY,
    Side,
    Unusable,
    UsableQuotes,
    parity_forward,
    parity_rate,
)
from sv_pipeline.risk.implied.smile import SmileCurve

DAYS_A_YEAR = 365
TOO_FEW = "too thin: fewer than two strikes on one side of the forward have a bid"
TOO_SPARSE = "too thin: the strikes are too far apart"
TOO_NARROW = "too thin: the strikes with a bid do not reach far enough from the money"
TOO_WIDE = "the bids are too far from the asks"

_TOLERATED = 0.003  # of the volatility: a smaller error leaves Cboe's sum as it is, and of a larger one this much stays
_MOST_ERROR = 0.05  # of the volatility, from the spacing of the strikes
_MOST_BEYOND = 0.08  # of the variance, from beyond the outermost strikes
_MOST_BEYOND_EARLY_END = 0.033  # the same where the puts end early, since a smile steepens further out than they show
_FULL_REACH = 4.5  # standard deviations; puts do not end early if they reach this, or half the forward
_WIDEST_GAP = 1.25  # standard deviations between two strikes near the money
_CARRY_DAYS = 5  # between two forwards, for their growth to be measured
_MOST_CARRY = 0.08  # faster growth is that of futures in contango, and no interest rate
_WIDEST_SPREAD = 1.0  # of the mid, averaged as the sum weighs the options


class Term(NamedTuple):
    """What one expiry implies. Volatilities are in points, and are NaN if there is a `reason`."""

    forward: float = np.nan
    rate: float = np.nan
    implied: float = np.nan
    at_the_money: float = np.nan
    skew: float = np.nan
    strikes: int = 0
    reason: str | None = None


class Strip(NamedTuple):
    """The out-of-the-money options that enter the sum. Prices are undiscounted, and over the forward."""

    forward: float
    rate: float
    moneyness: Vector  # log(K/F), ascending
    prices: Vector
    spreads: Vector
    call_less_put: float  # at K₀; NaN if the call there has no usable quote


class Forward(NamedTuple):
    days: float
    price: float


def term_of(strip: Strip, days: float) -> Term:
    """What the options of an expiry that is `days` away imply."""
    try:
        variance, curve = _total_variance(strip)
    except Unusable as refusal:
        return Term(strip.forward, strip.rate, strikes=len(strip.prices), reason=str(refusal))
    points = 100 / np.sqrt(days / DAYS_A_YEAR)
    implied, at_the_money, skew = (points * np.array([np.sqrt(variance), curve.at(0.0)[0], curve.skew()])).tolist()
    return Term(strip.forward, strip.rate, implied, at_the_money, skew, len(strip.prices))


def strip_of(quotes: UsableQuotes, days: float, rate: float, forward: float, front: Forward | None) -> Strip:
    """The options that Cboe's rules select. A rate or a forward of NaN is taken from put-call parity.

    Early exercise makes parity understate the rate. So it is at least the rate at which the forward grows from that of
    the `front` expiry, which is the interest rate less the dividend yield.
    """
    (strikes, calls, puts), years = quotes, days / DAYS_A_YEAR
    implied_rate = parity_rate(quotes, years)  # which also checks that parity holds
    if np.isnan(rate):
        rate = implied_rate
        if front and days - front.days >= _CARRY_DAYS and np.isnan(forward):
            later = parity_forward(quotes, np.exp(rate * years))
            carry = float(np.log(later / front.price)) * DAYS_A_YEAR / (days - front.days)
            rate = carry if rate < carry <= _MOST_CARRY else rate
    growth = np.exp(rate * years)
    forward = parity_forward(quotes, growth) if np.isnan(forward) else forward

    money = int(np.searchsorted(strikes, forward, side="right"))
    below = money - 1 - _until_two_zero_bids(puts.reversed(), len(strikes) - money)[::-1]
    above = money + _until_two_zero_bids(calls, money)
    if min(len(below), len(above)) < 2:
        raise Unusable(TOO_FEW)
    prices = np.concatenate([puts.mid[below], calls.mid[above]]) * growth / forward
    spreads = np.concatenate([puts.spread[below], calls.spread[above]]) * growth / forward
    moneyness = np.log(strikes[np.concatenate([below, above])] / forward)
    call_less_put = (calls.mid[below[-1]] - puts.mid[below[-1]]) * growth / forward
    return Strip(forward, rate, moneyness, prices, spreads, call_less_put)


def _until_two_zero_bids(side: Side, start: int) -> Integers:
    """The places, counted from `start`, of the usable quotes that come before two zero bids in a row."""
    listed = np.flatnonzero(side.no_bid[start:] | (side.mid[start:] > 0))
    no_bid = side.no_bid[start:][listed]
    twice = np.flatnonzero(no_bid[:-1] & no_bid[1:])
    end = twice[0] if len(twice) else len(listed)
    return listed[:end][~no_bid[:end]]


def _total_variance(strip: Strip) -> tuple[float, SmileCurve]:
    """σ²T, and the smile."""
    strikes = np.exp(strip.moneyness)
    weights = 2 * np.gradient(strikes) / strikes**2
    k0 = int(np.searchsorted(strip.moneyness, 0.0, side="right")) - 1

    def cboe_sum(prices: Vector, call_less_put: float) -> float:
        """At K₀ it takes the mean of the put and the call."""
        return float(weights @ prices + weights[k0] * call_less_put / 2 - (1 / strikes[k0] - 1) ** 2)

    by_parity = 1 - strikes[k0]
    variance = cboe_sum(strip.prices, by_parity if np.isnan(strip.call_less_put) else strip.call_less_put)
    if variance <= 0:
        raise Unusable(TOO_SPARSE)
    if weights @ strip.spreads > _WIDEST_SPREAD * (weights @ strip.prices):
        raise Unusable(TOO_WIDE)
    curve = SmileCurve.through(strip.moneyness, strip.prices, np.sqrt(variance))
    if not (curve.deviation > 0).all():
        raise Unusable(NO_PARITY)

    within, (beyond, likely_beyond) = curve.variance_within(), curve.variance_beyond()
    ends_early = -strip.moneyness[0] < min(_FULL_REACH * np.sqrt(variance), np.log(2))
    if beyond > _MOST_BEYOND * variance or (ends_early and likely_beyond > _MOST_BEYOND_EARLY_END * variance):
        raise Unusable(TOO_NARROW)
    error = np.sqrt(max(cboe_sum(curve.prices(strip.moneyness), by_parity), 0) / (within + beyond)) - 1
    deviation = curve.at(0.0)[0]
    near_money = (strip.moneyness[1:] > -deviation) & (strip.moneyness[:-1] < deviation)
    if abs(error) > _MOST_ERROR or np.diff(strip.moneyness)[near_money].max() > _WIDEST_GAP * deviation:
        raise Unusable(TOO_SPARSE)
    kept = min(max(error, -_TOLERATED), _TOLERATED)
    return variance * ((1 + kept) / (1 + error)) ** 2, curve

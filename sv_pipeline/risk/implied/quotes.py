"""The quotes of one expiry: which of them can be used, and the forward and the rate that they imply."""

from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Mask, Vector

NO_BIDS = "no option has a bid"
NO_FORWARD = "no strike has a bid for both the call and the put, so there is no forward"
NO_PARITY = "the quotes contradict put-call parity"
DISORDERED = "too many quotes are crossed or out of line with their neighbours"

_OUT_OF_LINE = 1.5  # times the median of a quote's neighbours
_ABSURD = 20  # the same for an ask alone, which is often several times theirs far from the money
_MOST_DISCARDED = 1 / 3  # of the quotes with a bid
_NEAR_THE_MONEY = 7  # strikes
_RATE_SPREAD = 0.1  # the standard deviation of a prior for the rate, about zero
_RATES = (-0.01, 0.5)  # a lower estimate comes from early exercise or from noise


class Unusable(Exception):
    """The quotes give no volatility. The message is the reason."""


class ExpiryQuotes(NamedTuple):
    """By ascending strike. NaN stands where there is no quote."""

    strikes: Vector
    call_bid: Vector
    call_ask: Vector
    put_bid: Vector
    put_ask: Vector


class Side(NamedTuple):
    """The calls or the puts, by ascending strike."""

    mid: Vector  # NaN unless the quote has a bid and can be used
    spread: Vector
    no_bid: Mask  # quoted, with a bid of zero

    def reversed(self) -> "Side":
        return Side(self.mid[::-1], self.spread[::-1], self.no_bid[::-1])


class UsableQuotes(NamedTuple):
    strikes: Vector
    calls: Side
    puts: Side


def usable_quotes(quotes: ExpiryQuotes) -> UsableQuotes:
    """A quote that is crossed, lacks an ask or is out of line counts as not listed."""
    calls = _side(quotes.call_bid[::-1], quotes.call_ask[::-1]).reversed()
    puts = _side(quotes.put_bid, quotes.put_ask)
    with_bid = np.count_nonzero(quotes.call_bid > 0) + np.count_nonzero(quotes.put_bid > 0)
    if not with_bid:
        raise Unusable(NO_BIDS)
    if np.count_nonzero(calls.mid > 0) + np.count_nonzero(puts.mid > 0) < (1 - _MOST_DISCARDED) * with_bid:
        raise Unusable(DISORDERED)
    return UsableQuotes(quotes.strikes, calls, puts)


def _side(bid: Vector, ask: Vector) -> Side:
    """The quotes come in the order in which their prices must rise, so each should be the median of its five."""
    kept = np.flatnonzero((bid > 0) & (bid <= ask) & (ask < np.inf))
    mid = np.full(len(bid), np.nan)
    if len(kept):
        bids, asks = bid[kept], ask[kept]
        rounding = 1e-6 * asks[len(asks) // 2]
        too_high = np.maximum(bids / _OUT_OF_LINE, asks / _ABSURD) > _running_median(asks) + rounding
        too_low = _OUT_OF_LINE * asks + rounding < _running_median(bids)
        mid[kept] = np.where(too_high | too_low, np.nan, (bids + asks) / 2)
    return Side(mid, ask - bid, (bid == 0) | (np.isnan(bid) & (ask >= 0)))


def _running_median(rising: Vector) -> Vector:
    """Of five values, the least and the greatest of the two outer pairs can go. The median is that of the other
    three."""
    padded = np.concatenate([[0.0, 0.0], rising, [np.inf, np.inf]])
    lesser, greater = np.minimum(padded[:-1], padded[1:]), np.maximum(padded[:-1], padded[1:])
    one, other = np.maximum(lesser[:-3], lesser[3:]), np.minimum(greater[:-3], greater[3:])
    return np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), rising))


def _median(values: Vector) -> float:
    """The same as `np.median`, which takes several times as long on a few values."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def parity_rate(quotes: UsableQuotes, years: float) -> float:
    """The rate r in put-call parity, C - P = exp(-rT) (F - K), from the median slope between distant strikes.

    Short and sparse expiries show the rate poorly, so it is shrunk towards zero by its standard error.
    """
    strikes, calls, puts = quotes
    gap = calls.mid - puts.mid
    paired = np.flatnonzero(~np.isnan(gap))
    half = len(paired) // 2
    if half < 2:
        return 0.0
    low, high = paired[:half], paired[-half:]
    slopes = (gap[low] - gap[high]) / (strikes[high] - strikes[low])
    discount = _median(slopes)
    if not 0.75 * np.exp(-0.3 * years) < discount < 1.25:
        raise Unusable(NO_PARITY)
    error = 1.86 * _median(np.abs(slopes - discount)) / np.sqrt(half) / (discount * years)  # of a median, by its MAD
    rate = -np.log(discount) / years / (1 + (error / _RATE_SPREAD) ** 2)
    return 0.0 if rate < _RATES[0] else float(min(rate, _RATES[1]))


def parity_forward(quotes: UsableQuotes, growth: float) -> float:
    """F = K + exp(rT) (C - P), at the strike where the call and the put differ least (Cboe's rule).

    A stale quote can make them equal anywhere, so a strike is passed over if its neighbours give another forward.
    """
    strikes, calls, puts = quotes
    gap = calls.mid - puts.mid
    paired = np.flatnonzero(~np.isnan(gap))
    nearest = paired[np.argsort(np.abs(gap[paired]), kind="stable")[:_NEAR_THE_MONEY]]
    if not len(nearest):
        raise Unusable(NO_FORWARD)
    forwards = strikes[nearest] + growth * gap[nearest]
    off = np.abs(forwards - _median(forwards))
    agrees = off <= (calls.spread[nearest] + puts.spread[nearest]) / 2 + 5 * _median(off)
    return float(forwards[agrees][0])

"""Black's implied volatility by strike, for one expiry."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.risk.black_scholes import invert

_D1_AT_25_DELTA = float(ndtri(0.75))
_KNOTS = 0.4 * np.sinh(np.linspace(-3.6, 3.6, 37))  # in standard deviations: close together near the money
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_LAST_STEP = 1e-4  # of Newton's method, whose error is then about its square
_REACH = 8  # standard deviations beyond the last strike, where nothing is left to integrate


def deviations(moneyness: Vector, prices: Vector) -> Vector:
    """σ√T for out-of-the-money options, from log(K/F) and their undiscounted prices over F. NaN where there is none."""
    with np.errstate(all="ignore"):
        target = np.where(prices < np.minimum(np.exp(moneyness), 1), np.log(prices) - moneyness / 2, np.nan)
        return invert(-np.abs(moneyness), target, _LAST_STEP)


class SmileCurve(NamedTuple):
    """σ√T as a function of log(K/F): linear between the knots, and flat beyond them."""

    moneyness: Vector
    deviation: Vector

    @classmethod
    def through(cls, moneyness: Vector, prices: Vector, scale: float) -> "SmileCurve":
        """The curve through a few dozen of the options, with the outermost two. `scale` is a rough σ√T."""
        above = np.searchsorted(moneyness, scale * _KNOTS)
        money = np.searchsorted(moneyness, 0.0)
        knots = np.unique(np.concatenate([above, [0, money - 1, len(prices)]]).clip(0, len(prices) - 1))
        return cls(moneyness[knots], deviations(moneyness[knots], prices[knots]))

    def at(self, moneyness: Vector | float) -> Vector:
        return np.interp(np.atleast_1d(moneyness), self.moneyness, self.deviation)

    def prices(self, moneyness: Vector) -> Vector:
        """Black's undiscounted prices of the out-of-the-money options, over F."""
        deviation, sign = self.at(moneyness), np.where(moneyness < 0, -1.0, 1.0)
        d1 = deviation / 2 - moneyness / deviation
        return sign * (ndtr(sign * d1) - np.exp(moneyness) * ndtr(sign * (d1 - deviation)))

    def variance_within(self) -> float:
        """The total variance, 2 ∫ Q(K) / K² dK, from between the outermost knots."""
        return float(self._integrals(np.zeros(2), self.moneyness[[0, -1]]).sum())

    def variance_beyond(self) -> tuple[float, float]:
        """A low and a likely value of the total variance from beyond the outermost knots.

        For the low one the smile is flat there, and no higher than at the money. For the other the puts' side goes
        on rising.
        """
        ends, outermost, at_the_money = self.moneyness[[0, -1]], self.deviation[[0, -1]], self.at(0.0)
        # Far calls are bid a tick whatever they are worth, so only the puts' rise is taken to go on.
        left, right = further = np.array([max(2 * outermost[0] - at_the_money[0], outermost[0]), outermost[1]])
        flat = SmileCurve(ends, np.minimum(outermost, at_the_money))
        rising = SmileCurve(np.array([2 * ends[0], *ends, 2 * ends[1]]), np.array([left, *outermost, right]))
        low, likely = (curve._integrals(ends, ends + _REACH * further * [-1, 1]).sum() for curve in (flat, rising))
        return float(low), float(likely)

    def _integrals(self, inner: Vector, outer: Vector) -> Vector:
        """2 ∫ Q(K) / K² dK over each span, by Gauss and Legendre, with the nodes gathered towards its inner end."""
        along = (_NODES + 1) / 2
        nodes = (inner[:, None] + (outer - inner)[:, None] * along**2).ravel()
        values = (self.prices(nodes) * np.exp(-nodes)).reshape(len(inner), -1)
        return 2 * np.abs(outer - inner) * (values @ (_WEIGHTS * along))

    def skew(self) -> float:
        """σ√T of the 25-delta put less that of the 25-delta call; NaN unless the knots reach both."""
        d1 = np.minimum.accumulate(self.deviation / 2 - self.moneyness / self.deviation)
        put, call = np.interp([-_D1_AT_25_DELTA, _D1_AT_25_DELTA], -d1, self.deviation, left=np.nan, right=np.nan)
        return float(put - call)

"""Black's implied volatility by strike, for one expiry."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.risk.black_scholes import implied_volatility

_D1_AT_25_DELTA = float(ndtri(0.75))
_KNOTS = 0.4 * np.sinh(np.linspace(-3.6, 3.6, 37))  # in standard deviations: close together near the money
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH = 8  # standard deviations beyond the last strike, where nothing is left to integrate


def deviations(moneyness: Vector, prices: Vector) -> Vector:
    """σ√T for out-of-the-money options, from log(K/F) and their undiscounted prices over F. NaN where there is none."""
    strikes = np.exp(moneyness)
    possible = np.where(prices < np.minimum(strikes, 1), prices, np.nan)
    return implied_volatility(possible, 1.0, strikes, 1.0, kind=np.where(moneyness < 0, "put", "call"))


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

    def variances(self) -> tuple[float, float]:
        """The total variance 2 ∫ Q(K) / K² dK from between the outermost knots, and that from beyond them."""
        (low, high), (left, right) = self.moneyness[[0, -1]], self.deviation[[0, -1]]
        edges = np.array([low - _REACH * left - left**2, low, 0.0, high, high + _REACH * right])
        inner, outer = edges[[1, 2, 2, 3]], edges[[0, 1, 3, 4]]
        along = (_NODES + 1) / 2  # squared below, which gathers the nodes where the prices are largest
        nodes = (inner[:, None] + (outer - inner)[:, None] * along**2).ravel()
        parts = 2 * np.abs(outer - inner) * ((self.prices(nodes) * np.exp(-nodes)).reshape(4, -1) @ (_WEIGHTS * along))
        return float(parts[1] + parts[2]), float(parts[0] + parts[3])

    def skew(self) -> float:
        """σ√T of the 25-delta put less that of the 25-delta call; NaN unless the knots reach both."""
        d1 = np.minimum.accumulate(self.deviation / 2 - self.moneyness / self.deviation)
        put, call = np.interp([-_D1_AT_25_DELTA, _D1_AT_25_DELTA], -d1, self.deviation, left=np.nan, right=np.nan)
        return float(put - call)

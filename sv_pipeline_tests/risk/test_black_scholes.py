from itertools import product

import mpmath
import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv

pytestmark = pytest.mark.filterwarnings("error")


def to_many_digits(spot, strike, years, volatility, rate, dividend_yield, kind):
    with mpmath.workdps(80):
        spot, strike, years, volatility, rate, dividend_yield = map(
            mpmath.mpf, (spot, strike, years, volatility, rate, dividend_yield)
        )
        asset, cash = spot * mpmath.exp(-dividend_yield * years), strike * mpmath.exp(-rate * years)
        s, sign = volatility * mpmath.sqrt(years), 1 if kind == "call" else -1
        d1 = mpmath.log(asset / cash) / s + s / 2
        return float(sign * (asset * mpmath.ncdf(sign * d1) - cash * mpmath.ncdf(sign * (d1 - s))))


def test_hulls_example():
    assert sv.black_scholes(42, 40, 0.5, 0.2, 0.1, kind=["call", "put"]) == pytest.approx([4.76, 0.81], abs=0.005)


@pytest.mark.parametrize("s", [1e-7, 1e-4, 0.01, 0.3, 0.999, 1.001, 3.0, 7.0])
def test_prices_and_their_inverses_keep_eleven_digits_33_deviations_from_the_money(s):
    for deviations, kind in product([0, 1e-3, 0.5, 2, 6, 15, 33], ["call", "put"]):
        strike = 100 * np.exp(deviations * s * (1 if kind == "call" else -1))
        price = to_many_digits(100, strike, 4, s / 2, 0, 0, kind)
        assert sv.black_scholes(100, strike, 4, s / 2, kind=kind) == pytest.approx(price, rel=1e-11, abs=0)
        assert sv.implied_volatility(price, 100, strike, 4, kind=kind) == pytest.approx(s / 2, rel=1e-11, abs=0)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("strike", [70, 100, 140])
def test_rates_dividends_and_options_in_the_money(kind, strike):
    price = to_many_digits(100, strike, 0.75, 0.3, -0.01, 0.03, kind)
    assert sv.black_scholes(100, strike, 0.75, 0.3, -0.01, 0.03, kind) == pytest.approx(price, rel=1e-13)
    assert sv.implied_volatility(price, 100, strike, 0.75, -0.01, 0.03, kind) == pytest.approx(0.3, rel=1e-12)


def test_the_limits():
    assert list(sv.black_scholes(100, [90, 100, 110], 0, 0.2)) == [10, 0, 0]
    assert list(sv.black_scholes(100, 110, 1, [0, 1e-300, 1e3])) == pytest.approx([0, 0, 100])
    assert list(sv.implied_volatility([10, 0, 0], 100, [90, 100, 110], 1)) == [0, 0, 0]
    assert 15 < sv.implied_volatility(np.nextafter(100, 0), 100, 100, 1) < 18


def test_a_series_keeps_its_index_and_its_gaps():
    volatility = pd.Series([0.2, np.nan, 0.4], index=list("abc"))
    pd.testing.assert_series_equal(
        sv.implied_volatility(sv.black_scholes(100, 105, 1, volatility), 100, 105, 1), volatility
    )
    assert np.isnan(sv.black_scholes(np.nan, 100, 1, 0.2))
    assert isinstance(sv.implied_volatility(5, 100, 100, 1), float)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"price": 9.0}, "no-arbitrage bounds, from 10 to below 100, not 9"),
        ({"price": [12.0, 100.0]}, "no-arbitrage bounds.*position 1"),
        ({"price": -1e-300, "kind": "put"}, "no-arbitrage bounds"),
        ({"spot": 0}, "spot must be positive"),
        ({"strike": np.inf}, "strike must be finite"),
        ({"years": 0}, "years must be positive"),
        ({"kind": "Put"}, "Did you mean 'put'"),
        ({"price": [11, 12], "strike": [90, 91, 92]}, "one shape"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.implied_volatility(**{"price": 12.0, "spot": 100, "strike": 90, "years": 1} | changes)


def test_series_in_different_orders_are_refused():
    spots = pd.Series({"A": 100.0, "B": 10.0})
    with pytest.raises(sv.UserError, match="same index"):
        sv.black_scholes(spots, spots[::-1], 1, 0.2)

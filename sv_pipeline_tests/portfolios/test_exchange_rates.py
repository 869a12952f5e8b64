import numpy as np
import pytest

from sv_pipeline.portfolios.exchange_rates import ExchangeRates, Quotes


def quotes(**by_day):
    return Quotes(np.array([int(day[1:]) for day in by_day]), np.array(list(by_day.values())))


RATES = ExchangeRates(
    {
        ("USD", "EUR"): quotes(d1=1.25, d2=1.0, d5=2.0),
        ("JPY", "EUR"): quotes(d1=125.0, d5=100.0),
        ("JPY", "USD"): quotes(d2=80.0),
    }
)


def test_a_day_uses_the_last_rate_known_and_none_before_the_first():
    prices, ages = RATES.price("USD", "EUR", np.array([0, 1, 4]))
    np.testing.assert_array_equal([prices, ages], [[np.nan, 0.8, 1.0], [np.inf, 0, 2]])


def test_a_cross_serves_where_it_is_newer_than_the_pair_itself():
    assert RATES.price("USD", "JPY", np.array([1, 2, 5]))[0] == pytest.approx([100, 80, 50])

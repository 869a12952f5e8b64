import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.risk.option_prices import time_values

STRIKES = np.array([85.0, 92.0, 100.0, 108.0, 115.0])
CARRY = {"rate": 0.05, "dividend_yield": 0.02}


@pytest.fixture(scope="module")
def returns():
    return sv.simulate("gjr", {"omega": 6e-6, "alpha": 0.01, "gamma": 0.18, "beta": 0.87}, 2000, seed=1)


@pytest.fixture(scope="module")
def constant(returns):
    return sv.fit(returns, "historical")


def yearly(fit):
    return fit.forecast(1)[0] * np.sqrt(252)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_prices_under_constant_volatility_are_those_of_black_and_scholes(constant, kind):
    years = np.array([[0.4], [1.5], [21], [63]]) / 252
    strikes = 100 * np.exp(np.linspace(-2.5, 2.5, 7) * yearly(constant) * np.sqrt(years))
    found = constant.option_price(100, strikes, years=years, kind=kind, paths=40_000, **CARRY)
    exact = sv.black_scholes(100, strikes, years, yearly(constant), kind=kind, **CARRY)

    assert np.abs((found.price - exact) / found.std_error).max() < 3.5
    assert np.abs((found.implied_volatility - yearly(constant)) / found.implied_std_error).max() < 3.5
    assert found.implied_std_error.max() < 0.02 * yearly(constant)
    assert found.implied_volatility == pytest.approx(
        sv.implied_volatility(found.price, 100, strikes, years, kind=kind, **CARRY)
    )


def test_the_standard_error_is_the_spread_of_the_price_across_seeds(returns):
    fit = sv.fit(returns, "gjr")
    found = [fit.option_price(100, [96, 100, 103], 5, paths=2000, seed=seed) for seed in range(200)]
    price, error, volatility, volatility_error = np.swapaxes(found, 0, 1)

    assert price.std(axis=0) == pytest.approx(error.mean(axis=0), rel=0.15)
    assert volatility.std(axis=0) == pytest.approx(volatility_error.mean(axis=0), rel=0.15)


def test_the_price_is_the_discounted_mean_payoff_on_the_simulated_paths(returns):
    fit = sv.fit(returns, "gjr")
    growth = np.exp(fit.simulate(10, seed=3, paths=5000).sum(axis=1))
    at_expiry = 100 * np.exp(0.03 * 10 / 252) * growth / growth.mean()

    for kind, sign in (("call", 1), ("put", -1)):
        payoffs = np.maximum(sign * (at_expiry[:, None] - STRIKES), 0)
        found = fit.option_price(100, STRIKES, 10, kind=kind, paths=5000, seed=3, **CARRY)
        assert found.price == pytest.approx(np.exp(-0.05 * 10 / 252) * payoffs.mean(axis=0), abs=1e-10)


def test_put_call_parity_holds(returns):
    call, put = sv.fit(returns, "gjr").option_price(100, STRIKES, 21, kind=[["call"], ["put"]], paths=2000, **CARRY)[0]
    assert call - put == pytest.approx(100 * np.exp(-0.02 / 12) - STRIKES * np.exp(-0.05 / 12), abs=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_negative_leverage_gives_a_falling_skew_and_positive_leverage_a_rising_one(returns, sign):
    found = sv.fit(sign * returns, "gjr").option_price(100, [94, 100, 106], 42, paths=20_000)
    low, _, high = found.implied_volatility
    assert sign * (low - high) > 5 * found.implied_std_error.sum()


def test_a_price_settles_although_the_exponential_of_a_t_variable_has_no_mean():
    def at_the_money(paths):
        quantiles = stats.t.ppf((np.arange(paths) + 0.5) / paths, df=3)
        return time_values(0.2 * quantiles, np.ones(1))[0, 0]

    assert at_the_money(100_000) == pytest.approx(at_the_money(10_000), rel=0.002)


def test_a_strike_that_no_path_reaches_has_an_error_and_no_implied_volatility(constant):
    found = constant.option_price(100, 300, 5, paths=1000)
    assert (found.price, found.std_error > 0, np.isnan(found.implied_volatility)) == (0, True, True)


def test_percent_returns_give_the_same_price(returns, constant):
    in_percent = sv.fit(100 * returns, "historical")
    assert in_percent.option_price(100, 100, 5, percent=True) == pytest.approx(constant.option_price(100, 100, 5))
    with pytest.raises(sv.UserError, match="percent=True"):
        in_percent.option_price(100, 100, 5)


def test_an_ensemble_has_the_weighted_mean_of_the_prices_of_its_members(returns):
    fit = sv.fit(returns, "ensemble", members=["gjr", "historical"], weights=[3, 1])
    first, second, both = (one.option_price(100, 97, 5, paths=2000).price for one in (*fit.members.values(), fit))
    assert both == pytest.approx(0.75 * first + 0.25 * second)


def test_resampled_residuals_price_a_day_as_the_past_returns_do(returns, constant):
    growth = np.exp(np.asarray(returns))
    found = constant.option_price(100, 100, 1, method="two_step")
    assert found.price == pytest.approx(100 * np.maximum(growth / growth.mean() - 1, 0).mean(), abs=3 * found.std_error)


def test_a_series_of_strikes_gives_series_in_which_a_missing_strike_stays_missing(constant):
    found = constant.option_price(100, pd.Series({"a": 100, "b": np.nan}), 5, paths=1000)
    assert [column.isna().to_dict() for column in found] == [{"a": False, "b": True}] * 4


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"days": None}, "time to expiry once"),
        ({"years": 0.5}, "time to expiry once"),
        ({"days": 0}, "days must be above 0"),
        ({"days": 0.25}, "give `years`"),
        ({"days": None, "years": 63}, "years must be above 0 and at most 30"),
        ({"days": "soon"}, "days must be numbers"),
        ({"strike": -1}, "strike must be positive"),
        ({"strike": [90, 100, 110], "days": [5, 10]}, "arrays of one shape"),
        ({"rate": 4}, "such as 0.04"),
        ({"kind": "cal"}, "Did you mean 'call'"),
        ({"paths": 10}, "paths must be a whole number from 1000"),
        ({"paths": 10_000_000, "days": 5000}, "Ask for fewer"),
        ({"seed": -1}, "seed must be"),
        ({"method": "exact"}, "Unknown method"),
    ],
)
def test_bad_terms_are_refused_with_the_reason(constant, terms, message):
    with pytest.raises(sv.UserError, match=message):
        constant.option_price(**{"spot": 100, "strike": 100, "days": 5} | terms)

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv

QUIET = {"omega": 0.0, "phi_1": 0.98, "kappa_1": 0.02, "phi_2": 0.7, "kappa_2": 0.05, "gamma": 0.02, "nu": 7.0}


@pytest.fixture(scope="module")
def market():
    """Returns whose volatility is (yesterday's VIX / 20) ** 0.8 times that of a model without it."""
    days = pd.bdate_range("2000-01-03", periods=5000)
    vix = pd.Series(20 * np.exp(np.random.default_rng(0).normal(0, 0.3, len(days))), days)
    return sv.simulate("beta_t_egarch", QUIET, len(days), components=2) * (vix.shift().fillna(20) / 20) ** 0.8, vix


def test_the_coefficient_of_yesterdays_vix_is_recovered(market):
    returns, vix = market
    fit = sv.fit(returns, "gas_vix", implied=vix)
    assert fit.params["vix"] == pytest.approx(0.8, abs=3 * fit.std_errors["vix"])
    assert fit.std_errors["vix"] < 0.05


def test_a_lag_hides_the_same_days_vix(market):
    returns, vix = market
    spiked = vix.mask(vix.index == vix.index[-1], 80.0)

    def tomorrow(implied, lag):
        return sv.fit(returns, "gas_vix", implied=implied, vix_lag=lag).forecast(1)[0]

    assert tomorrow(spiked, 1) == tomorrow(vix, 1)
    assert tomorrow(spiked, 0) > 2 * tomorrow(vix, 0)


def test_it_fits_on_the_days_that_have_a_vix(market):
    returns, vix = market
    fit = sv.fit(returns, "gas_vix", implied=vix.iloc[2000:])
    assert (fit.used_model, fit.n_obs) == ("gas_vix", 3000)
    assert fit.volatility.notna().sum() == 5000


def test_days_without_a_vix_have_the_stand_ins_volatility(market):
    returns, vix = market
    found = sv.fit(returns, "gas_vix", implied=vix.iloc[2000:]).volatility
    stand_in = sv.fit(returns, "beta_t_egarch", components=2).volatility
    assert (found == stand_in).tolist() == [True] * 2001 + [False] * 2999


def test_a_window_that_opens_in_a_crisis_starts_from_its_vix(market):
    """Four times the VIX only moves omega, so nothing may tie the first day to a usual level."""
    returns, vix = market
    usual, crisis = (sv.fit(returns.iloc[:1000], "gas_vix", implied=times * vix) for times in (1, 4))
    assert crisis.loglik == pytest.approx(usual.loglik, abs=1e-3)
    assert crisis.volatility.iloc[0] == pytest.approx(usual.volatility.iloc[0], rel=1e-3)


def test_a_vix_given_as_a_fraction_is_refused(market):
    returns, vix = market
    with pytest.raises(sv.UserError, match="looks like a fraction"):
        sv.fit(returns, "gas_vix", implied=vix / 100)


@pytest.mark.parametrize(("kept", "why"), [(0, "there is no VIX;"), (4990, "there is no VIX for the last day")])
def test_without_a_vix_it_is_the_same_model_less_that_term(market, kept, why):
    returns, vix = market
    fit = sv.fit(returns, "gas_vix", implied=vix.iloc[:kept] if kept else None)
    assert (fit.status, fit.used_model) == ("fallback", "beta_t_egarch")
    assert why in fit.message
    assert fit.params.equals(sv.fit(returns, "beta_t_egarch", components=2).params)


def test_short_windows_keep_the_components_in_order_and_ignore_the_prices_unit(market):
    """A year seldom identifies two components, so the search is at its most sensitive."""
    returns, vix = market
    paths = np.reshape(returns.to_numpy()[np.arange(0, 4750, 25)[:, None] + np.arange(251)], (-1, 251))
    prices = pd.DataFrame(37 * np.exp(paths.T.cumsum(axis=0) / 100), vix.index[:251])
    dollars, cents = (sv.fit_many(np.log(unit * prices).diff(), "gas_vix", implied=vix) for unit in (1, 100))
    assert (dollars["phi_2"] <= dollars["phi_1"] + 1e-9).all()
    pd.testing.assert_frame_equal(dollars, cents, rtol=1e-6, atol=1e-8)

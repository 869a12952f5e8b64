import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sv_pipeline as sv
from sv_pipeline_tests.portfolios.designs import equal, msv_returns

RETURNS = msv_returns(1500, count=4)
LONG_SHORT = [0.7, 0.5, -0.4, 0.1]


def test_one_ticker_has_the_risk_of_its_garch_in_simple_returns():
    book, alone = sv.fit_portfolio(RETURNS[["A0"]], "ccc"), sv.fit(RETURNS["A0"], "garch")
    assert book.risk([1.0]).value_at_risk == pytest.approx(-np.expm1(-alone.risk(0.01).value_at_risk), rel=1e-9)


def test_historical_is_the_quantile_of_the_books_own_returns():
    past = np.sort(np.expm1(RETURNS.to_numpy()) @ LONG_SHORT)
    risk = sv.fit_portfolio(RETURNS, "historical").risk(LONG_SHORT, 0.02, value=1000)
    assert risk == pytest.approx((-1000 * past[29], -1000 * past[:30].mean()), rel=1e-9)


@pytest.mark.parametrize("model", ["msv", "ccc", "dcc", "historical", "aggregate"])
def test_contributions_add_up_and_percent_returns_change_nothing(model):
    fit, percent = sv.fit_portfolio(RETURNS, model), sv.fit_portfolio(100 * RETURNS, model, percent=True)
    parts = fit.contributions(LONG_SHORT, 0.025)
    assert tuple(parts[["value_at_risk", "expected_shortfall"]].sum()) == pytest.approx(
        fit.risk(LONG_SHORT, 0.025), rel=1e-12
    )
    assert percent.risk(LONG_SHORT, value=1) == pytest.approx(fit.risk(LONG_SHORT), rel=1e-5)


def test_normal_returns_give_the_closed_forms_of_contributions_and_of_ten_days():
    covariance, weights = 1e-6 * equal(3, 1, 0.6), np.array([0.8, 0.6, -0.4])
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 200_000)
    fit, deviation = sv.fit_portfolio(returns, "historical"), np.sqrt(weights @ covariance @ weights)
    euler = stats.norm.isf(0.05) * weights * (covariance @ weights) / deviation
    assert fit.contributions(weights, 0.05)["value_at_risk"].to_numpy() == pytest.approx(euler, rel=0.04)
    assert fit.risk(weights, 0.05, 10).value_at_risk == pytest.approx(np.sqrt(10) * euler.sum(), rel=0.03)


def test_aggregate_has_the_risk_of_its_model_on_the_books_own_returns():
    fit, own = (
        sv.fit_portfolio(RETURNS, "aggregate", univariate="garch"),
        sv.fit(np.expm1(RETURNS) @ LONG_SHORT, "garch"),
    )
    assert fit.risk(LONG_SHORT, 0.05) == pytest.approx(own.risk(0.05)[:2], rel=0.01)
    assert fit.risk(LONG_SHORT, 0.05, 10)[0] == pytest.approx(-np.expm1(-own.risk(0.05, 10)[0]), rel=0.05)


def test_joint_crashes_stay_joint():
    calm = np.random.default_rng(0).normal(0, 0.01, (2000, 2))
    together, apart = calm.copy(), calm.copy()
    together[::50], apart[::50, 0], apart[25::50, 1] = -0.06, -0.06, -0.06
    joint, single = (sv.fit_portfolio(one, "ccc").risk([0.5, 0.5]).value_at_risk for one in (together, apart))
    assert joint == pytest.approx(-np.expm1(-0.06), rel=0.1)
    assert single < 0.7 * joint


@pytest.mark.parametrize("model", ["historical", "dcc"])
@pytest.mark.parametrize(("last", "tomorrow", "in_ten"), [("2020-01-03", 0, 6), ("2020-01-05", 1, 8)])  # Friday, Sunday
def test_a_stock_has_no_risk_on_the_weekends_of_a_seven_day_book(model, last, tomorrow, in_ten):
    days = pd.date_range(end=last, periods=20_000)
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.002, (len(days), 2)), days, ["stock", "coin"])
    returns.loc[days.day_of_week > 4, "stock"] = np.nan
    fit, quantile = sv.fit_portfolio(returns, model), 0.002 * stats.norm.isf(0.05)
    for horizon, weekdays in ((1, tomorrow), (10, in_ten)):
        expected = quantile * np.sqrt(0.9**2 * weekdays + 0.1**2 * horizon)
        assert fit.risk([0.9, 0.1], 0.05, horizon).value_at_risk == pytest.approx(expected, rel=0.05)
    parts = fit.contributions([0.9, 0.1], 0.05)["value_at_risk"]
    assert (parts.sum(), parts["stock"] > 0) == (pytest.approx(fit.risk([0.9, 0.1], 0.05)[0]), tomorrow)


def test_a_ruined_path_stops_and_is_reported():
    """A short position loses 200% on one day in five, and otherwise nothing. Two such days must not cancel."""
    returns = pd.DataFrame({"calm": np.resize([0.001, -0.001], 1000), "wild": np.resize([np.log(3), 0, 0, 0, 0], 1000)})
    fit = sv.fit_portfolio(returns, "historical")
    with pytest.warns(UserWarning, match="wild: .* ruined within 10 days") as caught:
        assert fit.risk({"wild": -1}, 0.49, 10) == pytest.approx((2, 2))
    ruined = re.search(r"on ([\d,]+) of 20,000", str(caught[0].message))[1]
    assert int(ruined.replace(",", "")) / 20_000 == pytest.approx(1 - 0.8**10, abs=0.01)


def test_es_of_a_short_in_an_explosive_stock_does_not_hang_on_the_seed():
    errors, variance = np.random.default_rng(0).standard_t(3, 2000) / np.sqrt(3), 0.01
    returns = np.empty((len(errors), 1))
    for day, error in enumerate(errors):
        returns[day] = np.sqrt(variance) * error
        variance = 0.003 + 0.4 * returns[day, 0] ** 2 + 0.55 * variance
    fit = sv.fit_portfolio(returns, "ccc")
    with pytest.warns(UserWarning, match="true ES beyond one day may be far greater"):
        found = [fit.risk([-0.1], 0.025, 10, seed=seed).expected_shortfall for seed in range(5)]
    assert max(found) < 1.25 * min(found)


def test_a_small_short_in_a_stock_with_one_huge_jump_does_not_ruin_the_book():
    """Unchecked, a filter that draws the jump three times multiplies the price by more than the 37 that ruin takes."""
    returns = 0.02 * sv.simulate("garch", {"omega": 0.15, "alpha": 0.35, "beta": 0.55}, 1000, seed=0)
    returns[500:504] = 0.45, -0.4, 0.35, -0.3
    fit, rng = sv.fit(returns, "garch"), np.random.default_rng(0)
    unchecked = fit._forecast.spec.model.simulate(
        fit._forecast.params, fit._fitted.filtered.states[0], (100_000, 20), rng, fit._forecast.errors
    )
    assert (fit._forecast.scale * unchecked > np.log(38)).any()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        book = sv.fit_portfolio(returns[:, None], "ccc")
        found = [book.risk([-0.027], 0.01, 20, seed=seed).value_at_risk for seed in range(6)]
    plain = 1 - np.prod(1 - 0.027 * np.expm1(fit.mean + fit._forecast.scale * unchecked), axis=1)
    assert np.mean(found) == pytest.approx(np.quantile(plain, 0.99), rel=0.04)


def test_unconstrained_weights_equal_the_closed_form():
    fit = sv.fit_portfolio(RETURNS)
    direction = np.linalg.solve(fit.covariance(), np.ones(4))
    assert fit.minimum_variance().to_numpy() == pytest.approx(direction / direction.sum(), rel=1e-10)


@pytest.mark.parametrize("long_only", [False, True])
@pytest.mark.parametrize("target", [None, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_constrained_weights_are_those_of_a_general_solver(seed, target, long_only):
    rng = np.random.default_rng(seed)
    covariance, means = (
        np.cov(rng.normal(size=(8, 12)) + rng.normal(size=(8, 1)) * rng.normal(size=12)),
        np.arange(8) / 8,
    )
    rules = [optimize.LinearConstraint(np.ones(8), 1, 1)]
    rules += [optimize.LinearConstraint(means, target, target)] if target else []
    bounds = [(0, None)] * 8 if long_only else None
    peer = optimize.minimize(
        lambda w: w @ covariance @ w, np.full(8, 1 / 8), bounds=bounds, constraints=rules, tol=1e-14
    )
    assert sv.minimum_variance(covariance, target, means=means, long_only=long_only).to_numpy() == pytest.approx(
        peer.x, abs=1e-5
    )


def test_target_beyond_every_asset_is_refused_without_shorts():
    with pytest.raises(sv.UserError, match=r"between 0\.1 and 0\.2"):
        sv.minimum_variance(pd.DataFrame(np.eye(2)), 0.3, means=[0.1, 0.2], long_only=True)


def test_a_crash_after_calm_days_does_not_make_the_aggregate_model_explode():
    calm = pd.DataFrame(0.005 * np.random.default_rng(3).standard_normal((260, 2)), columns=["A", "B"])
    fit = sv.fit_portfolio(calm, "aggregate", univariate="egarch", paths=1000)
    crashed = fit.filter(pd.DataFrame({"A": [-0.2, -0.2], "B": [-0.2, -0.2]}, [260, 261]))
    assert crashed.risk([0.5, 0.5]).value_at_risk < 4 * 0.2  # no volatility above the largest return

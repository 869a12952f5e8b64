import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.rolling_filter import RollingFilter
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.state import on_log_scale
from sv_pipeline.fitting.windows import Windows, windows_of

GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}


def test_two_step_risk_is_the_residuals_tail_times_tomorrows_volatility(sp500_3000):
    fit = sv.fit(sp500_3000 + 0.04, "garch")
    worst, tomorrow = np.sort(fit.residuals)[:30], fit.forecast(1)[0]
    assert fit.risk(0.01)[:2] == pytest.approx((-0.04 - tomorrow * worst[-1], -0.04 - tomorrow * worst.mean()))


def test_historical_risk_and_its_interval_are_order_statistics(sp500_3000):
    risk, interval = sv.fit(sp500_3000, "historical").risk(0.05), stats.quantile_test(sp500_3000, p=0.05)
    assert risk.value_at_risk == pytest.approx(-np.quantile(sp500_3000, 0.05, method="inverted_cdf"))
    assert (-risk.value_at_risk_high, -risk.value_at_risk_low) == pytest.approx(interval.confidence_interval())


@pytest.mark.parametrize("seed", range(20))
def test_a_return_that_equals_the_quantile_is_no_hit(seed):
    returns = np.random.default_rng(seed).choice([-0.03, -0.01, 0, 0.02], 1000, p=[0.02, 0.08, 0.8, 0.1])
    fit = sv.fit(returns, "historical")
    assert (returns < -fit.risk(0.05).value_at_risk).sum() == (returns == -0.03).sum()
    assert fit.risk(0.3).value_at_risk == fit.risk(0.3, horizon=2).value_at_risk == 0


def test_a_parameter_without_effect_leaves_the_others_their_errors_and_var_its_interval():
    returns = np.random.default_rng(0).standard_t(5, 2000) * np.resize([0.7, 1.3], 2000)  # the opposite of clusters
    fit = sv.fit(returns, "beta_t_egarch", leverage=False)
    assert fit.params["kappa"] == 0
    assert list(fit.std_errors.dropna().index) == ["omega", "kappa", "nu"]
    risk = fit.risk(0.05)
    assert risk.value_at_risk_low < risk.value_at_risk < risk.value_at_risk_high


def test_parametric_risk_is_that_of_the_t_distribution(sp500_3000):
    fit = sv.fit(sp500_3000, "garch_t", method="parametric")
    nu = fit.params["nu"]
    distribution = stats.t(nu, scale=fit.forecast(1)[0] * np.sqrt((nu - 2) / nu))
    assert fit.risk(0.01)[:2] == pytest.approx(
        (-distribution.ppf(0.01), -distribution.expect(ub=distribution.ppf(0.01), conditional=True))
    )


def test_ten_days_of_independent_normal_returns():
    returns = np.random.default_rng(0).normal(0.1, 2, 3000)
    risk = sv.fit(returns, "historical", method="parametric").risk(0.01, horizon=10)
    distribution = stats.norm(10 * returns.mean(), np.sqrt(10) * returns.std())
    assert risk[:2] == pytest.approx(
        (-distribution.ppf(0.01), -distribution.expect(ub=distribution.ppf(0.01), conditional=True)), rel=0.015
    )
    assert np.isnan(risk.value_at_risk_low)


def test_ten_days_of_gjr_agree_with_plain_paths(sp500_3000):
    fit, rng = sv.fit(sp500_3000, "gjr"), np.random.default_rng(1)
    (omega, alpha, gamma, beta), variance, total = fit.params, fit.forecast(1)[0] ** 2, 0
    for _ in range(10):
        shock = np.sqrt(variance) * rng.choice(fit.residuals.to_numpy(), 400_000)
        total, variance = total + shock, omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance
    assert fit.risk(0.01, horizon=10).value_at_risk == pytest.approx(-np.quantile(total, 0.01), rel=0.025)


@pytest.mark.parametrize("method", ["two_step", "symmetric", "one_step", "parametric"])
def test_intervals_cover_the_true_value_at_risk(method):
    count, days = 400, 2000
    returns, variance = sv.simulate("garch", GARCH, days, paths=count), 1.0
    for day in returns.T:
        variance = 0.05 + 0.1 * day**2 + 0.85 * variance
    truth = -stats.norm.ppf(0.05) * np.sqrt(variance)
    spec, windows = specify("garch", method=method), Windows(returns, np.full(count, days), np.arange(count))
    nothing = Windows(np.empty((count, 0)), np.zeros(count, int), windows.seeds)
    _, _, low, high = RollingFilter(spec, fit_windows(spec, windows, [0.05]).states, nothing, [0.05]).risk()
    assert 0.91 <= np.mean((low.ravel() <= truth) & (truth <= high.ravel())) <= 0.98


def test_a_parametric_interval_is_symmetric_on_the_log_scale():
    value, _, low, high = sv.fit(sv.simulate("garch", GARCH, 500), "garch", method="parametric").risk(0.01)
    assert low * high == pytest.approx(value**2)


@pytest.mark.parametrize("ticker", ["AAPL", "JPM", "XOM"])
def test_intervals_stay_positive_in_a_crash_after_a_calm_window(market_data, ticker):
    closes = pd.read_parquet(market_data / "us_20.parquet").pivot(index="date", columns="ticker", values="close")
    returns = np.log(closes[ticker].rename(pd.Timestamp)).diff()
    window, later = (
        returns[a:b].to_numpy()[None].copy() for a, b in (("2017", "2020-01-02"), ("2020-01-03", "2020-03"))
    )
    fits = fit_windows(specify("garch"), windows_of(window), [0.01]).states
    value, _, low, high = RollingFilter(specify("garch"), fits, windows_of(later), [0.01]).risk()
    assert ((low > 0) & (low < value) & (value < high)).all()


def test_a_var_near_or_below_zero_has_bounds_of_a_sane_size():
    value = np.array([-0.01, 0.0, 1e-9])
    _, _, low, high = on_log_scale(sv.Risk(value, value, value - 0.02, value + 0.02))
    assert_allclose(low, [-0.03, -0.02, 1e-15])
    assert_allclose(high, value + 0.02)


def test_the_bootstrap_agrees_with_the_large_sample_interval():
    fit = sv.fit(sv.simulate("garch", GARCH, 3000), "garch")
    asymptotic, bootstrap = fit.risk(0.05), fit.bootstrap(0.05, replications=300)
    assert_allclose(bootstrap, asymptotic, rtol=0.025)

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.api import OLS, add_constant
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import acf

import sv_pipeline as sv
from sv_pipeline_tests.risk.known_forecasts import garch_t


def test_statistics_agree_with_statsmodels_and_scipy(sp500_3000):
    x = sp500_3000.to_numpy()
    result = sv.diagnose(sp500_3000)
    regressors = np.column_stack([x[:-1] < 0, np.minimum(x[:-1], 0), np.maximum(x[:-1], 0)])
    bias = OLS(x[1:] ** 2, add_constant(regressors)).fit()
    expected = {
        "ljung_box": acorr_ljungbox(x, [10]).lb_stat.iloc[0],
        "ljung_box_squares": acorr_ljungbox(x**2, [10]).lb_stat.iloc[0],
        "arch_lm": het_arch(x, nlags=10, result_object=True)[0],
        "joint_bias": bias.nobs * bias.rsquared,
        "jarque_bera": stats.jarque_bera(x).statistic,
    } | dict(zip(["sign_bias", "negative_size_bias", "positive_size_bias"], bias.tvalues[1:], strict=True))
    assert result.tests.statistic.drop("ljung_box_robust").to_dict() == pytest.approx(expected)
    assert result.kurtosis == pytest.approx(stats.kurtosis(x, fisher=False))
    np.testing.assert_allclose(result.correlations.returns, acf(x, nlags=10)[1:])
    np.testing.assert_allclose(result.correlations.squares, acf(x**2, nlags=10)[1:])
    assert result.correlations.leverage[2] == pytest.approx(np.corrcoef(x[:-2], x[2:] ** 2)[0, 1], abs=1e-3)


def test_the_robust_bands_hold_under_garch_where_the_plain_ones_do_not():
    results = [sv.diagnose(x, lags=3) for x in garch_t(300, 1000, nu=8.0, alpha=0.2, beta=0.75).returns]
    lags, tests = (pd.concat([getattr(result, part) for result in results]) for part in ("correlations", "tests"))
    assert np.mean(lags.returns.abs() > lags.returns_band) == pytest.approx(0.05, abs=0.02)
    assert np.mean(lags.leverage.abs() > lags.leverage_band) == pytest.approx(0.05, abs=0.02)
    assert np.mean(lags.returns.abs() > 1.96 / np.sqrt(1000)) > 0.15
    assert np.mean(tests.p_value["ljung_box_robust"] < 0.05) < 0.08 < 0.25 < np.mean(tests.p_value["ljung_box"] < 0.05)


def test_the_margin_covers_the_true_autocorrelation_of_the_squares():
    alpha, beta = 0.08, 0.8
    first = alpha * (1 - alpha * beta - beta**2) / (1 - 2 * alpha * beta - beta**2)  # Bollerslev 1988
    series = garch_t(200, 4000, nu=1e4, alpha=alpha, beta=beta).returns
    lags = pd.concat([sv.diagnose(x, lags=1).correlations for x in series])
    assert 0.90 < np.mean((lags.squares - first).abs() < lags.squares_margin) < 0.99


def test_leverage_shows_in_returns_but_not_in_the_true_residuals():
    known = garch_t(1, 8000, nu=30.0, alpha=0.0, gamma=0.25, beta=0.8)
    returns, residuals = sv.diagnose(known.returns[0]), sv.diagnose(known.returns[0] / known.volatility[0])
    assert returns.correlations.leverage[1] < -returns.correlations.leverage_band[1]
    assert returns.correlations.after_falls[1] > returns.correlations.after_rises[1] + 0.1
    assert returns.tests.verdict["arch_lm"] == "rejected: volatility clusters"
    assert residuals.tests.p_value.drop("jarque_bera").min() > 0.01


def test_units_and_missing_values_change_nothing():
    x = garch_t(1, 300).returns[0]
    pd.testing.assert_frame_equal(sv.diagnose(np.r_[np.nan, 1e-200 * x]).tests, sv.diagnose(x).tests)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("series", [np.tile([-1.0, 1.0], 50), np.r_[np.zeros(99), 1.0]])
def test_a_degenerate_series_says_what_cannot_be_tested(series):
    assert "not tested" in sv.diagnose(series).summary()


@pytest.mark.parametrize(
    ("series", "lags", "cause"),
    [(np.ones(99), 5, "constant"), (np.arange(20), 10, "at least 30"), (np.arange(99), 0, "lags")],
)
def test_bad_input_is_named(series, lags, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.diagnose(series, lags)

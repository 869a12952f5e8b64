import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.models import table
from sv_pipeline.models.base import Status
from sv_pipeline_tests.models.sv.moments.series import estimate, simulated, standardised, std_errors


def test_one_lag_is_ahsan_and_dufours_equation_10():
    shocks = simulated(3000, truth=(0, 0.8, 1.0))[0]
    x = np.log(shocks**2)
    centred = x - x.mean()
    g = [np.mean(centred[k:] * centred[: len(x) - k]) for k in range(3)]
    phi = g[2] / g[1]
    expected = [x.mean() + 1.2703628, phi, np.sqrt(g[0] - phi * g[1] - np.pi**2 / 2)]
    assert estimate("sv_warma", shocks, lags=1).params[0] == pytest.approx(expected, abs=1e-6)


def test_edv_of_order_one_is_dufour_and_valerys_estimator():
    shocks = simulated(50_000, truth=(0, 0.6, 0.6))[0]
    m2, m4, m22 = np.mean(shocks**2), np.mean(shocks**4), np.mean((shocks[1:] * shocks[:-1]) ** 2)
    g0, g1 = np.log(m4 / 3 / m2**2), np.log(m22 / m2**2)
    mu, phi, sigma = estimate("sv_edv", shocks).params[0]
    expected = [3**0.25 * m2 / m4**0.25, g1 / g0, np.sqrt(g0 - g1**2 / g0)]
    assert [np.exp(mu / 2), phi, sigma] == pytest.approx(expected, rel=1e-3)


def test_their_sp500_figures(market_data):
    closes = pd.read_parquet(market_data / "sp500_1928_2016.parquet")["close"].to_numpy(float)
    returns = 100 * np.diff(np.log10(closes))
    model = table.build("sv_warma", lags=100)
    mu, phi, sigma = model.rescale(model.estimate(standardised(returns)).params, returns.std(keepdims=True))[0]
    assert np.exp(mu / 2) == pytest.approx(0.3356, abs=5e-5)
    assert phi == pytest.approx(0.9938, abs=0.001)
    assert sigma == pytest.approx(0.6533, abs=0.015)


def test_a_negative_variance_is_flagged_and_set_to_zero():
    found = estimate("sv_warma", simulated(2000, 400))
    negative = np.array([details["unrestricted_sigma_squared"] < 0 for details in found.details])
    assert negative.mean() == pytest.approx(0.29, abs=0.07)
    assert (found.params[negative, 2] == 0).all()
    assert (found.status[negative] == Status.BOUNDARY).all()
    assert np.isnan(std_errors(found)[negative, 2]).all()
    assert np.isfinite(std_errors(found)[negative, :2]).all()
    assert "inadmissible" in found.messages[negative.argmax()]


def test_an_explosive_estimate_is_restricted_or_else_fails():
    shocks = simulated(500, 40)
    restricted, raw = (estimate("sv_warma", shocks, lags=1, restrict=flag) for flag in (True, False))
    explosive = np.abs(raw.params[:, 1]) >= 1
    assert 0 < explosive.sum() < 40
    assert ((raw.status == Status.FAILED) == explosive).all()
    assert (restricted.status[explosive] == Status.BOUNDARY).all()
    assert restricted.params[:, 1] == pytest.approx(
        np.where(explosive, 0.999 * np.sign(raw.params[:, 1]), raw.params[:, 1])
    )


def test_edv_needs_excess_kurtosis():
    found = estimate("sv_edv", np.random.default_rng(0).uniform(-1, 1, 1000))
    assert found.status[0] == Status.FAILED
    assert "kurtosis" in found.messages[0]


def test_the_robust_sigma_survives_fat_tails():
    shocks = simulated(200_000)[0] / np.sqrt(np.random.default_rng(1).chisquare(6, 200_000) / 4)
    assert estimate("sv_warma", shocks).params[0, 2] > 0.6
    assert estimate("sv_warma", shocks, robust=True).params[0, 2] == pytest.approx(0.363, abs=0.03)


def test_a_sigma_that_would_blow_up_the_forecasts_is_flagged():
    shocks = simulated(100_000, truth=(0, 0.99, 0.15))[0] / np.sqrt(np.random.default_rng(1).chisquare(4, 100_000) / 2)
    found = estimate("sv_warma", shocks)
    assert found.details[0]["admissible"]
    assert found.status[0] == Status.BOUNDARY
    assert "forecasts are too high" in found.messages[0]
    assert estimate("sv_warma", shocks, robust=True).status[0] == Status.OK


@pytest.mark.parametrize("options", [{"lags": 100}, {"order": 12, "lags": 60}])
def test_lags_must_fit_in_the_series(options):
    assert "too few" in estimate("sv_warma", simulated(150), **options).messages[0]


def test_the_authors_later_sigma_matches_the_variance_of_the_log_squares():
    shocks = simulated(3000, truth=(0, 0.8, 1.0))[0]
    _, phi, sigma = estimate("sv_warma", shocks, match_variance=True).params[0]
    assert phi == estimate("sv_warma", shocks).params[0, 1]
    assert sigma**2 == pytest.approx((1 - phi**2) * (np.log(shocks**2).var() - np.pi**2 / 2), rel=1e-6)


def test_no_fit_is_ok_whose_forecasts_settle_at_twice_the_samples_deviation():
    shocks = simulated(3000, 40, truth=(0, 0.96, 0.25))
    fits = [sv.fit(row, "sv_warma") for row in shocks / np.sqrt(np.random.default_rng(1).chisquare(8, shocks.shape))]
    too_high = [fit for fit in fits if fit.forecast(500)[-1] > 2 * fit.returns.std()]
    assert 0 < len(too_high) < len(fits)
    assert all(fit.status == "boundary" and "forecasts are too high" in fit.message for fit in too_high)


def test_the_fit_to_the_sp500_up_to_2021_is_flagged(market_data):
    closes = pd.read_parquet(market_data / "sp500.parquet").set_index("date")["close"].rename(pd.Timestamp)
    returns = np.log(closes[:"2021"]).diff().iloc[-3000:]
    assert sv.fit(returns, "sv_warma").status == "boundary"
    assert sv.fit(returns, "sv_warma", match_variance=True).forecast(250).max() < 2 * returns.std()

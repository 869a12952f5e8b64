import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sv_pipeline as sv

GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "mean": 0.3}
SV = {"mu": -9.0, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
RETURNS = pd.DataFrame(sv.simulate("garch", GARCH, 600, paths=2).T / 100, columns=["A", "B"])


def test_a_simulated_garch_volatility_follows_its_equation():
    returns, volatility = sv.simulate("garch", GARCH, 50, volatility=True)
    assert_allclose(volatility[1:] ** 2, 0.05 + 0.1 * (returns[:-1] - 0.3) ** 2 + 0.85 * volatility[:-1] ** 2)
    assert_array_equal(returns, sv.simulate("garch", GARCH, 50))


def test_the_hidden_volatility_has_the_models_persistence_and_leverage():
    returns, volatility = sv.simulate("sv", SV, 50_000, volatility=True, dist="normal")
    h, errors = 2 * np.log(volatility), returns / volatility
    moves = h[1:] + 9 - 0.9 * (h[:-1] + 9)
    found = errors.std(), moves.mean(), moves.std(), np.corrcoef(errors[:-1], moves)[0, 1]
    assert found == pytest.approx((1, 0, 0.4, -0.6), abs=0.01)


@pytest.mark.parametrize("model", ["historical", "garch", "figarch", "pooled", "sv_qml"])
def test_a_fit_simulates_the_volatility_that_it_forecasts(model):
    fit = sv.fit(RETURNS["A"], model)
    returns, volatility = fit.simulate(3, paths=20_000, volatility=True)
    assert_allclose(np.sqrt(np.mean(volatility**2, axis=0)), fit.forecast(3), rtol=0.01)
    assert_array_equal(returns, fit.simulate(3, paths=20_000))
    assert fit.simulate(3, volatility=True).volatility.shape == (3,)


def test_multivariate_sv_gives_each_assets_hidden_volatility():
    design = {"mu": [-9, -8], "phi": [0.5, 0.5]}, [[1, 0.5], [0.5, 1]], [[0.3, -0.15], [-0.15, 0.3]]
    returns, volatility = sv.simulate_msv(*design, days=30_000, volatility=True)
    assert_allclose(np.cov(returns / volatility, rowvar=False), design[1], atol=0.03)
    assert_allclose(np.cov(2 * np.log(volatility), rowvar=False), np.divide(design[2], 0.75), atol=0.02)


def test_a_portfolio_simulates_the_volatility_of_its_margins():
    volatility = sv.fit_portfolio(RETURNS, "ccc").simulate(2, paths=5, volatility=True).volatility
    assert volatility.shape == (5, 2, 2)
    assert_allclose(volatility[0, 0], [sv.fit(RETURNS[name], "garch").forecast(1)[0] for name in RETURNS], rtol=1e-6)


def test_a_number_is_not_taken_for_a_request_of_the_volatility():
    with pytest.raises(sv.UserError, match="true or false"):
        sv.simulate("garch", GARCH, 10, volatility=0.02)

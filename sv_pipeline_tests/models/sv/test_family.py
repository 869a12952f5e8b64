import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.arima_process import arma_acovf

from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline_tests.models.sv.given import filtered, simulated

FULL = {"dist": "t", "leverage": True}
ARMA = AnySv(order=2, ma_order=1, **FULL), np.array([-0.3, 0.5, 0.35, 0.4, 0.2, -0.6, 14])
GRID = AnySv(filter_="grid", **FULL), np.array([-0.3, 0.95, 0.25, -0.6, 9])
KALMAN = AnySv(**FULL), GRID[1]
MODE = AnySv(filter_="mode", **FULL), GRID[1]
EACH_FILTER = pytest.mark.parametrize(
    ("model", "params"), [ARMA, KALMAN, GRID, MODE], ids=["arma", "kalman", "grid", "mode"]
)


def test_facts_are_taylors_closed_forms():
    facts, variance = AnySv().facts(np.array([-1.0, 0.9, 0.3])), 0.09 / 0.19
    assert facts["long_run_variance"] == pytest.approx(np.exp(-1 + variance / 2))
    assert facts["kurtosis"] == pytest.approx(3 * np.exp(variance))
    assert facts["persistence"] == 0.9
    squares = np.expm1(variance * 0.9 ** np.arange(1, 6)) / (3 * np.exp(variance) - 1)
    assert_allclose(AnySv().autocorrelations(np.array([-1.0, 0.9, 0.3]), 5), squares)
    assert AnySv(dist="t").facts(np.array([-1.0, 0.9, 0.3, 6]))["kurtosis"] == pytest.approx(6 * np.exp(variance))
    assert AnySv(dist="t").facts(np.array([-1.0, 0.9, 0.3, 3.5]))["kurtosis"] == np.inf


def test_autocovariances_are_those_of_the_arma_process():
    model, params = ARMA
    assert model.names == ("mu", "phi_1", "phi_2", "theta", "sigma", "rho", "nu")
    expected = arma_acovf(np.array([1, -0.5, -0.35]), np.array([1, 0.4]), 6, 0.2**2)
    assert_allclose(model.process(params).autocovariances(5), expected)


def test_simulated_returns_have_the_theoretical_moments():
    model, params = ARMA
    returns, facts = simulated(model, params, 500, paths=4000), model.facts(params)
    assert (returns**2).mean() == pytest.approx(facts["long_run_variance"], rel=0.01)
    assert (returns[:, 0] ** 2).mean() == pytest.approx(facts["long_run_variance"], rel=0.1)
    assert (returns**4).mean() / (returns**2).mean() ** 2 == pytest.approx(facts["kurtosis"], rel=0.05)
    for power, values in ((1, abs(returns)), (0, np.log(returns**2))):
        seen = [np.corrcoef(values[:, lag:].ravel(), values[:, :-lag].ravel())[0, 1] for lag in (1, 2, 3)]
        assert_allclose(seen, model.autocorrelations(params, 3, power), atol=0.003)
    assert np.corrcoef(returns[:, :-1].ravel(), abs(returns[:, 1:]).ravel())[0, 1] < -0.05


@EACH_FILTER
def test_forecasts_and_tails_agree_with_simulation_from_the_state(model, params):
    _, _, states, _ = path = filtered(model, params, np.append(simulated(model, params, 200), -4.0))
    forecast = model.forecast(params, states, 8, np.zeros(0))[0]
    assert forecast[0] == pytest.approx(path.predicted[0, -1] ** 2, rel=1e-10)
    draws = model.simulate(params, states[0], (300_000, 8), np.random.default_rng(1))
    assert_allclose((draws**2).mean(axis=0), forecast, rtol=0.02)
    quantile, mean = (found.item() for found in model.tail(params[None], states, np.array([0.05])))
    assert quantile == pytest.approx(np.quantile(draws[:, 0], 0.05), rel=0.01)
    assert mean == pytest.approx(draws[draws[:, 0] < quantile, 0].mean(), rel=0.01)
    assert model.forecast(params, states, 400, np.zeros(0))[0, -1] == pytest.approx(
        model.facts(params)["long_run_variance"]
    )


def test_resampling_residuals_does_not_count_the_latent_variance_twice():
    model, params = GRID
    returns = simulated(model, params, 40_000)[0]
    path = filtered(model, params, returns)
    residuals = returns / path.predicted[0, :-1]
    own, resampled = (
        model.simulate(params, path.states[0], (100_000, 3), np.random.default_rng(2), errors)
        for errors in (None, residuals)
    )
    assert np.isin((resampled[:50, 0] / path.predicted[0, -1]).round(8), residuals.round(8)).mean() > 0.9
    assert_allclose(np.quantile(abs(resampled), 0.98, axis=0), np.quantile(abs(own), 0.98, axis=0), rtol=0.03)


@EACH_FILTER
def test_filtering_can_stop_and_resume_even_inside_a_run_of_zeros(model, params):
    shocks = simulated(model, params, 300, paths=2)
    shocks[0, 97:106] = 0
    whole, each = filtered(model, params, shocks, history=True), np.tile(params, (2, 1))
    first = model.filter(Sample(shocks, np.array([100, 0]), np.zeros(2), np.zeros(2)), each, whole.states[:, 0])
    assert_array_equal(first.states, whole.states[[0, 1], [100, 0]])
    rest = model.filter(Sample.of(shocks[:1, 100:]), each[:1], first.states[:1])
    assert_array_equal(rest.predicted[0], whole.predicted[0, 100:])
    assert_array_equal(rest.states[0], whole.states[0, -1])


@EACH_FILTER
def test_rescaled_parameters_filter_rescaled_returns(model, params):
    shocks = simulated(model, params, 300)
    larger = filtered(model, model.rescale(params[None], np.array([50.0]))[0], 50 * shocks)
    assert_allclose(larger.filtered, 50 * filtered(model, params, shocks).filtered, rtol=1e-9)


@pytest.mark.parametrize("kind", ["kalman", "grid", "mode"])
@pytest.mark.parametrize("params", [(0, 0.9, 0.0), (0, 0.999, 1.0), (0, -0.95, 2.0), (-9, 0.0, 0.3)])
def test_odd_but_admissible_parameters_give_finite_risk(kind, params):
    model = AnySv(filter_=kind)
    path = filtered(model, params, simulated(model, (0, 0.9, 0.3), 300))
    quantiles, means = model.tail(np.array([params], dtype=float), path.states, np.array([0.01]))
    assert np.isfinite(path.predicted).all()
    assert -np.inf < means.item() < quantiles.item() < 0


@pytest.mark.parametrize("kind", ["kalman", "grid"])
@pytest.mark.parametrize("params", [(0, 1.0, 0.2), (np.nan, np.nan, np.nan)])
def test_parameters_that_define_no_model_give_nan(kind, params):
    model = AnySv(filter_=kind)
    path = filtered(model, params, np.ones(20))
    assert model.check(np.array(params))
    assert np.isnan(path.predicted).all()
    assert np.isnan(model.tail(np.array([params]), path.states, np.array([0.01]))).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"order": 0}, "order must be"),
        ({"order": 2, "filter_": "grid"}, "needs order=1"),
        ({"filter_": "kalmann"}, "Did you mean 'kalman'"),
        ({"zeros": False}, "treatment of zeros"),
        ({"dist": "ged"}, "dist"),
        ({"leverage": "yes"}, "true or false"),
    ],
)
def test_bad_options_are_refused(options, reason):
    with pytest.raises(UserError, match=reason):
        AnySv(**options)

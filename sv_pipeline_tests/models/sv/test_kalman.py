import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline_tests.models.sv.dense_grid import error_distribution
from sv_pipeline_tests.models.sv.given import filtered, simulated


def test_filter_and_smoother_are_those_of_statsmodels():
    model, params = AnySv(order=2, ma_order=2, zeros="plain"), np.array([-0.4, 0.6, 0.3, 0.4, -0.2, 0.3])
    shocks = simulated(model, params, 300)
    shocks[0, 100:104] = np.nan
    peer = SARIMAX(np.log(shocks[0] ** 2) + 0.4 + 1.2703628454614782, order=(2, 0, 2), measurement_error=True)
    peer.ssm.tolerance = 0
    known = peer.smooth([0.6, 0.3, 0.4, -0.2, np.pi**2 / 2, 0.09])
    path = filtered(model, params, shocks)
    for ours, mean, covariance in (
        (path.predicted, known.predicted_state, known.predicted_state_cov),
        (path.filtered, known.filtered_state, known.filtered_state_cov),
        (model.smooth(Sample.of(shocks), params[None]), known.smoothed_state, known.smoothed_state_cov),
    ):
        assert_allclose(ours[0] ** 2, np.exp(-0.4 + mean[0] + covariance[0, 0] / 2), rtol=1e-8)


def test_the_first_order_shortcut_is_the_general_filter():
    first, second = (AnySv(order=order, dist="t", leverage=True) for order in (1, 2))
    shocks = simulated(first, [0, 0.9, 0.3, -0.5, 7], 600)
    shocks[0, 400:410] = 0
    for rho in (0, -0.5):
        short, general = (
            filtered(first, [0, 0.9, 0.3, rho, 7], shocks),
            filtered(second, [0, 0.9, 0, 0.3, rho, 7], shocks),
        )
        assert_allclose(short.predicted, general.predicted, rtol=1e-12)
        assert_allclose(short.filtered, general.filtered, rtol=1e-12)


@pytest.mark.parametrize("nu", [5.0, np.inf])
def test_moments_of_the_log_square_are_its_integrals(nu):
    def expect(function):
        return 2 * error_distribution(nu).expect(function, lb=0)

    mean, size = expect(lambda e: np.log(e**2)), expect(abs)
    expected = mean, expect(lambda e: (np.log(e**2) - mean) ** 2), size, expect(lambda e: e * (np.log(e**2) - mean))
    assert AnySv(dist="t").process(np.array([0, 0.9, 0.2, nu])).log_square_moments() == pytest.approx(
        expected, rel=1e-6
    )


def test_with_leverage_the_filter_knows_its_own_error():
    """The variance that it reports is its mean squared error, and the signs make that smaller."""
    rng, days, phi, sigma, rho = np.random.default_rng(0), 100_000, 0.9, 0.5, -0.8
    errors, own, levels = rng.standard_normal(days), rng.standard_normal(days), np.zeros(days)
    for day in range(days - 1):
        levels[day + 1] = phi * levels[day] + sigma * (rho * errors[day] + np.sqrt(1 - rho**2) * own[day])
    shocks, squared_errors = np.exp(levels / 2) * errors, []
    for given in (rho, 0.0):
        states = filtered(AnySv(leverage=True), [0, phi, sigma, given], shocks, history=True).states[0, :-1]
        squared_errors.append(((states[:, -2] - levels) ** 2).mean())
        assert squared_errors[-1] == pytest.approx(states[:, -1].mean(), rel=0.03)
    assert squared_errors[0] < 0.75 * squared_errors[1]


@pytest.mark.parametrize("nu", [5.0, np.inf])
def test_mode_filter_maximises_each_days_density(nu):
    mu, phi, sigma, model = -0.3, 0.95, 0.4, AnySv(filter_="mode", dist="t")
    shocks = np.append(simulated(model, [mu, phi, sigma, nu], 15), [-40.0, 1e-9])
    expected, distribution = np.log((shocks**2).mean()), error_distribution(nu)
    for shock, volatility in zip(shocks, filtered(model, [mu, phi, sigma, nu], shocks).filtered[0], strict=True):

        def criterion(f, shock=shock, expected=expected):
            return -2 * distribution.logpdf(shock * np.exp(-f / 2)) + 3 * f + (f - expected) ** 2 / sigma**2

        level = minimize_scalar(criterion, bracket=(-1, 1)).x
        assert 2 * np.log(volatility) == pytest.approx(level, abs=1e-6)
        expected = mu + phi * (level - mu)

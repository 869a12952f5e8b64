import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

from sv_pipeline.models import table
from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.moments import auxiliaries, gmm
from sv_pipeline.models.sv.moments.linear import fit_arma, noise_share
from sv_pipeline_tests.models.sv.moments.series import TRUTH, estimate, simulated


def test_the_linear_representation_is_the_least_squares_arma():
    shocks = simulated(3000)[0]
    x = np.log(shocks**2) - np.log(shocks**2).mean()
    best = least_squares(lambda p: lfilter([1, -p[0]], [1, -p[1]], x), [0.9, 0.8], xtol=1e-14, ftol=1e-14)
    (phi, theta), variance = best.x, np.mean(best.fun**2)
    sigma = np.sqrt((1 + theta**2) * variance - (1 + phi**2) * theta * variance / phi)
    assert estimate("sv_linear", shocks, zeros="plain").params[0, 1:] == pytest.approx([phi, sigma], abs=1e-5)


def test_the_arma_representation_has_the_autocorrelation_of_log_squares():
    phi, variance, noise = 0.9, 0.363**2 / (1 - 0.9**2), np.pi**2 / 2
    arma = arma_acovf([1, -phi], [1, -phi * noise_share(phi, 0.363**2 / noise)], 2)
    assert arma[1] / arma[0] == pytest.approx(phi * variance / (variance + noise))


def test_the_quick_refit_of_a_simulation_is_close_to_the_full_one():
    log_squares = np.log(simulated(20_000)[0] ** 2)
    quick = auxiliaries.Arma(0.0).of_simulation(log_squares, np.array(TRUTH))
    assert quick == pytest.approx(fit_arma(log_squares).values, abs=5e-4)


def test_the_auxiliary_autoregression_is_a_regression():
    squares = simulated(50_000)[0] ** 2
    regressors = np.column_stack([np.ones(len(squares) - 2), squares[1:-1], squares[:-2]])
    coefficients, (total,), *_ = np.linalg.lstsq(regressors, squares[2:])
    found = auxiliaries.Autoregression(2).data_findings(np.log(squares)).values
    assert found == pytest.approx([*coefficients, total / len(squares)], rel=1e-3)


@pytest.mark.parametrize("name", ["garch", "garch_t"])
def test_the_garch_scores_vanish_at_its_estimate(name):
    shocks = simulated(20_000)
    fitted = table.build(name).estimate(Sample.of(shocks / shocks.std())).params[0]
    values, influence = auxiliaries.GarchScore(*fitted).data_findings(np.log(shocks[0] ** 2 / shocks.var()))
    assert (np.abs(values) < 0.1 * influence.std(axis=1) / np.sqrt(20_000))[:3].all()


def test_the_expected_moments_are_those_of_a_long_simulation():
    sizes = np.abs(simulated(2_000_000, truth=(0.2, 0.6, 0.4))[0])
    chosen = gmm.MOMENTS[24][[0, 1, 2, 3, 4, 6, 14, 16]]
    sampled = [np.mean(sizes[lag:] ** r * sizes[: len(sizes) - lag] ** s) for r, s, lag in chosen]
    assert gmm.expected_moments(np.array([0.2, 0.6, 0.25]), chosen) == pytest.approx(sampled, rel=0.015)


@pytest.mark.parametrize(("name", "freedom"), [("sv_gmm", 21), ("sv_indirect", 1)])
def test_the_j_statistic_has_the_mean_of_its_chi_square(name, freedom):
    options = {"simulations": 1} if name == "sv_indirect" else {}
    details = estimate(name, simulated(5000, 120, truth=(-0.2, 0.8, 0.4)), **options).details
    assert {row["j_degrees_of_freedom"] for row in details} == {freedom}
    assert np.mean([row["j_statistic"] for row in details]) == pytest.approx(
        freedom, abs=4 * np.sqrt(2 * freedom / 120)
    )


@pytest.mark.parametrize("weights", ["newey_west", "identity"])
def test_the_j_test_rejects_too_low_an_order(weights):
    shocks = simulated(20_000, truth=(-0.3, 0.95, -0.85, 0.35))
    p_values = [estimate("sv_gmm", shocks, order=order, weights=weights).details[0]["j_p_value"] for order in (1, 2)]
    assert p_values[0] < 1e-6
    assert p_values[1] > 0.001


def test_the_seed_sets_the_simulation():
    model, shocks = table.build("sv_indirect"), simulated(1000)
    first, again, other = (model.estimate(Sample.of(shocks, seed)).params for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()
    assert (first != table.build("sv_indirect", seed=1).estimate(Sample.of(shocks, 1)).params).all()

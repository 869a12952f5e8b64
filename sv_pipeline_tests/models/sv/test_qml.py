import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import sv_pipeline as sv
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.kalman import MEAN
from sv_pipeline.models.sv.process import LOG_SQUARE_MEAN
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline_tests.models.sv.given import filtered, simulated, standardised


def test_sp500_estimates_are_those_of_statsmodels(sp500_3000):
    estimate = KalmanQml(zeros="plain").estimate(Sample.of(sp500_3000.to_numpy()))
    assert_allclose(estimate.params[0], [-0.5149, 0.98267, 0.21799], rtol=1e-3)


def test_arma_maximum_and_its_errors_are_those_of_statsmodels():
    model = KalmanQml(order=2, ma_order=1, zeros="plain")
    sample = Sample.of(simulated(model, [0, 1.2, -0.6, -0.3, 3.0], 1500))
    estimate, logs = model.estimate(sample), np.log(sample.shocks[0] ** 2)
    peer = SARIMAX(logs, np.ones(1500), order=(2, 0, 1), measurement_error=True)

    def days(params):
        return peer.loglikeobs(np.array([params[0] - 1.2703628454614782, *params[1:4], np.pi**2 / 2, params[4] ** 2]))

    params = estimate.params[0]
    assert estimate.loglik[0] == pytest.approx(days(params).sum() - logs.sum() / 2, abs=1e-4)
    scores = np.array([(days(params + step) - days(params - step)) / 2e-5 for step in 1e-5 * np.eye(5)])
    covariance = model.covariance(sample, estimate, "outer_product")[0]
    assert_allclose(scores.sum(axis=1) * np.sqrt(np.diag(covariance)), 0, atol=2e-3)
    assert_allclose(covariance, np.linalg.inv(scores @ scores.T), rtol=2e-3, atol=1e-7)


@pytest.mark.parametrize("truth", [(-7.36, 0.9, 0.363), (0, -0.7, 1.0), (0, 0.3, 0.6, 2.5)])
def test_estimates_are_unbiased_and_their_intervals_cover(truth):
    model = KalmanQml(order=len(truth) - 2)
    sample = Sample.of(simulated(model, truth, 4000, paths=300))
    estimate = model.estimate(sample)
    errors = (estimate.params - truth) / np.sqrt(np.diagonal(model.covariance(sample, estimate), axis1=1, axis2=2))
    assert_allclose(np.median(errors, axis=0), 0, atol=0.25)
    assert_allclose((abs(errors) < 1.96).mean(axis=0), 0.945, atol=0.04)


def test_prices_in_ticks_need_the_treatment_of_zeros():
    exact = simulated(KalmanQml(), [0, 0.97, 0.2], 3000, paths=20)
    ticked = Sample.of(np.round(exact / 0.06) * 0.06)
    unrounded = KalmanQml().estimate(Sample.of(exact)).params
    assert_allclose(KalmanQml().estimate(ticked).params.mean(axis=0), unrounded.mean(axis=0), atol=0.02)
    plain = KalmanQml(zeros="plain").estimate(ticked)
    assert (plain.status == Status.FAILED).all()
    assert "zero has no log" in plain.messages[0]


def test_short_flat_windows_give_one_answer_in_any_units_and_batch():
    returns = np.random.default_rng(0).standard_normal((150, 150))
    params = KalmanQml().estimate(standardised(returns)).params
    assert_allclose(KalmanQml().estimate(standardised(returns / 100)).params, params, rtol=1e-9)
    assert_array_equal(KalmanQml().estimate(standardised(returns)[70:73]).params, params[70:73])
    assert abs(params[:, 0]).max() < 1


@pytest.mark.parametrize("truth", [(0, 0.9, 0.4, -0.6), (0, 0.5, 0.4, 0.8, 0.5)])
def test_the_likelihood_with_leverage_is_that_of_the_filter_which_reads_signs(truth):
    model = KalmanQml(order=len(truth) - 3, leverage=True, zeros="plain")
    sample = Sample.of(simulated(model, truth, 800))
    estimate, logs = model.estimate(sample), np.log(sample.shocks[0] ** 2)
    states = filtered(model, estimate.params[0], sample.shocks, history=True).states[0, :-1, 2 + MEAN :]
    expected = estimate.params[0, 0] + LOG_SQUARE_MEAN + states[:, 0]
    densities = stats.norm.logpdf(logs, expected, np.sqrt(states[:, model.order] + np.pi**2 / 2))
    assert estimate.loglik[0] == pytest.approx(densities.sum() - logs.sum() / 2, abs=1e-4)


def test_leverage_is_recovered_and_its_intervals_cover():
    model, truth = KalmanQml(leverage=True), (-11.24, 0.917, 0.385, 0.6)
    sample = Sample.of(simulated(model, truth, 3000, paths=300))
    estimate = model.estimate(sample)
    errors = (estimate.params - truth) / np.sqrt(np.diagonal(model.covariance(sample, estimate), axis1=1, axis2=2))
    assert_allclose(np.median(errors, axis=0), 0, atol=0.25)
    assert_allclose((abs(errors) < 1.96).mean(axis=0), 0.945, atol=0.04)


def test_leverage_held_at_its_estimate_leaves_the_other_estimates():
    returns = simulated(KalmanQml(leverage=True), (0, 0.9, 0.4, -0.6), 2000)[0]
    free = sv.fit(returns, "sv_qml", leverage=True).params
    assert_allclose(sv.fit(returns, "sv_qml", leverage=True, fixed={"rho": free["rho"]}).params, free, atol=1e-3)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv import exact_search as search
from sv_pipeline.models.sv.exact import ExactLikelihood
from sv_pipeline.models.sv.grid_likelihood import Tape
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline_tests.models.sv.given import simulated, standardised

MODEL, PLAIN = ExactLikelihood(), ExactLikelihood(dist="normal", leverage=False)
TRUTH = np.array([-0.2, 0.96, 0.25, -0.6, 8.0])


def errors_of(model, sample, estimate, kind="sandwich"):
    return np.sqrt(np.diagonal(model.covariance(sample, estimate, kind), axis1=1, axis2=2))


def assert_known_maximum(model, returns, params, loglik):
    sample = Sample.of(returns)
    estimate = model.estimate(sample)
    assert_allclose((estimate.params - params) / errors_of(model, sample, estimate), 0, atol=0.03)
    assert estimate.loglik[0] == pytest.approx(loglik, abs=0.005)
    assert estimate.loglik == pytest.approx(model.loglik(sample, estimate.params), abs=1e-3)


def test_sp500_maxima(sp500_3000):
    assert_known_maximum(PLAIN, sp500_3000, [-0.317, 0.9762, 0.2507], -3999.672)
    assert_known_maximum(ExactLikelihood(dist="normal"), sp500_3000, [-0.248, 0.9639, 0.3001, -0.7443], -3913.998)


def test_pound_dollar_maximum(market_data):
    returns = pd.read_csv(market_data / "gbp_usd.csv").iloc[:, -1]
    assert_known_maximum(PLAIN, returns - returns.mean(), [2 * np.log(0.63149), 0.97413, 0.17148], -918.6526)


def test_standard_errors_are_near_stochvols_posterior_deviations(sp500_3000):
    sample = Sample.of(sp500_3000)
    assert_allclose(errors_of(PLAIN, sample, PLAIN.estimate(sample), "hessian")[0], [0.20, 0.0055, 0.022], rtol=0.06)


def test_parameters_and_a_joint_mean_are_recovered_and_intervals_cover():
    sample = Sample.of(simulated(MODEL, TRUTH, 2000, paths=120) + 0.1)
    estimate = MODEL.estimate(sample, joint_mean=True)
    found = np.column_stack([estimate.params - TRUTH, estimate.mean - 0.1]) / errors_of(MODEL, sample, estimate)
    assert_allclose(np.median(found, axis=0), 0, atol=0.4)
    assert_allclose((abs(found) < 1.96).mean(axis=0), 0.94, atol=0.06)


def test_the_three_kinds_of_error_agree_when_the_model_is_right():
    sample = Sample.of(simulated(MODEL, TRUTH, 20_000))
    estimate = MODEL.estimate(sample)
    for kind in ("hessian", "outer_product"):
        assert_allclose(errors_of(MODEL, sample, estimate, kind), errors_of(MODEL, sample, estimate), rtol=0.12)


@pytest.mark.parametrize("days", [150, 1500])
def test_one_answer_in_any_units_and_batch(days):
    returns = simulated(MODEL, TRUTH, days, paths=20)
    estimate = MODEL.estimate(standardised(returns))
    assert_allclose(MODEL.estimate(standardised(returns / 100)).params, estimate.params, rtol=1e-8, atol=1e-9)
    assert_array_equal(MODEL.estimate(standardised(returns)[11:12]).params[0], estimate.params[11])


@pytest.mark.parametrize("share", [0.05, 0.5])
@pytest.mark.parametrize("model", [MODEL, PLAIN], ids=["default", "plain"])
def test_exact_zeros_leave_the_fit_sane(model, share):
    returns = simulated(MODEL, TRUTH, 3000)[0]
    without = model.estimate(Sample.of(returns)).params[0]
    returns[np.random.default_rng(1).random(3000) < share] = 0
    returns[1000:1100] = 0
    estimate = model.estimate(Sample.of(returns))
    assert estimate.status[0] == Status.OK
    assert estimate.params[0, 1:3] == pytest.approx(without[1:3], abs=0.1)
    assert estimate.details[0]["days_without_trade"] >= 96


@pytest.mark.parametrize("model", [MODEL, KalmanQml()], ids=["sv", "sv_qml"])
def test_a_series_that_hardly_moves_fails_alone_and_says_why(model):
    shocks = np.vstack([np.zeros(500), np.eye(500)[7], simulated(MODEL, TRUTH, 500)[0]])
    sample = Sample.of(shocks)
    estimate = model.estimate(sample)
    assert (estimate.status == Status.FAILED).tolist() == [True, True, False]
    assert estimate.messages[:2] == ["the price moved on fewer than 50 days"] * 2
    assert np.isfinite(errors_of(model, sample, estimate)).all(axis=1).tolist() == [False, False, True]


def test_thin_tails_end_on_the_boundary_of_nu():
    estimate = MODEL.estimate(Sample.of(np.tanh(simulated(PLAIN, [0, 0.95, 0.3], 2000))))
    assert (estimate.status[0], estimate.messages[0]) == (Status.BOUNDARY, "nu is at its upper limit")


def surfaces(shocks, free):
    return [search.Surface(shocks, free, Tape(len(shocks), dtype)) for dtype in (np.float32, np.float64)]


def test_the_search_in_single_precision_ends_where_that_in_double_does():
    free, start = (0, 1, 2, 3, 4), np.array([0.0, 2.0, -1.5, -0.5, -0.1])
    rough, exact = surfaces(simulated(MODEL, TRUTH, 1500)[0], free)
    task = start, exact.information(start), search.region_of(free)
    found, plain = search.climb(rough, exact, *task), exact.climb(*task, exact)
    assert_allclose(found.point, plain.point, atol=2e-5)
    assert found.value == exact.value(found.point)


def test_a_maximum_that_double_precision_does_not_confirm_is_searched_for_again():
    free, start, shocks = (0, 1, 2), np.array([0.0, 2.0, -1.5]), simulated(PLAIN, [0, 0.95, 0.3], 300)[0]
    (misled, _), (_, exact) = surfaces(1.1 * shocks, free), surfaces(shocks, free)
    task = start, exact.information(start), search.region_of(free)
    assert_array_equal(search.climb(misled, exact, *task).point, exact.climb(*task, exact).point)


def test_the_days_that_the_filter_remembers_give_the_same_slopes_of_its_last_state():
    params = np.array([TRUTH, [0.0, 0.9995, 0.01, 0.0, 8.0]])  # the second forgets too slowly to leave any day out
    sample = Sample.of(simulated(MODEL, TRUTH, 1500, paths=2))
    start = MODEL.start(sample, params)
    recent = MODEL.remembered(sample, params, start, MODEL.filter(sample, params, start).states)
    assert recent.n.tolist() == [600, 1500]
    short, whole = (MODEL.filter(days, params * (1 - 1e-5), start).states for days in (recent, sample))
    assert_allclose(short, whole, rtol=0, atol=1e-12)

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.errors import UserError
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.importance.likelihood import SimulatedLikelihood
from sv_pipeline.models.sv.importance.model import ImportanceSampling
from sv_pipeline.models.sv.importance.weights import diagnose, log_mean


def simulated(model, truth, days):
    return model.simulate(np.array(truth), None, (1, days), np.random.default_rng(4))[0]


@pytest.mark.parametrize("nodes", [1, 3])
def test_likelihood_of_the_pound_is_the_exact_grids(market_data, nodes):
    fit = sv.fit(pd.read_csv(market_data / "gbp_usd.csv")["return_pct"], "sv_is", nodes=nodes, draws=256)
    assert fit.loglik == pytest.approx(-918.6526, abs=3 * fit.details["loglik_error"])
    exact = np.array([2 * np.log(0.63149), 0.97413, 0.17148])
    assert np.all(np.abs(fit.params - exact) < 0.2 * fit.std_errors)


def test_fit_of_the_index_is_the_exact_one(sp500_3000):
    fit = sv.fit(sp500_3000, "sv_is")
    assert fit.loglik == pytest.approx(-3999.672, abs=3 * fit.details["loglik_error"])
    assert np.all(np.abs(fit.params - [-0.317, 0.9762, 0.2507]) < 0.15 * fit.std_errors)
    assert fit.std_errors.to_list() == pytest.approx([0.20, 0.0055, 0.022], rel=0.1)  # stochvol's posterior deviations


def test_fit_with_t_errors_is_the_exact_one():
    returns = simulated(ImportanceSampling(dist="t"), [-9, 0.95, 0.25, 6], 1500)
    fit, exact = sv.fit(returns, "sv_is_t"), sv.fit(returns, "sv", leverage=False)
    assert np.all(np.abs(fit.params - exact.params) < 0.1 * fit.std_errors)
    assert fit.loglik == pytest.approx(exact.loglik, abs=0.05)


def test_second_order_likelihood_is_the_mean_over_the_states_own_distribution():
    model, truth, shocks = ImportanceSampling(order=2), [0.2, 0.5, 0.3, 0.6], np.array([0.5, -2.0, 0.0, 1.2, 0.1, -0.7])
    seen, rng = 1.0 * (shocks != 0), np.random.default_rng(0)
    autocovariances = model.process(np.array(truth)).autocovariances(6)
    days = np.arange(6)
    states = rng.multivariate_normal(np.full(6, 0.2), autocovariances[abs(days - days[:, None])], 200_000)
    plain = np.log(np.exp(stats.norm.logpdf(shocks, scale=np.exp(states / 2)) @ seen).mean())
    point = np.array([0.2, np.log(0.6), 0, 0, *np.arctanh([0.5 / 0.7, 0.3])])
    log_weights = SimulatedLikelihood(shocks, seen, False, 3).log_weights(point, rng.standard_normal((6, 5000)))
    assert log_mean(log_weights) == pytest.approx(plain, abs=0.01)


@pytest.mark.parametrize("truth", [[-0.5, 0.95, -0.6, 0.8], [-0.5, 0.3, 0.6, 0.5]])
def test_second_order_parameters_are_recovered(truth):
    model = ImportanceSampling(order=2, draws=32)
    found = model.estimate(Sample.of(simulated(model, truth, 1000)))
    assert np.all(np.abs(found.params[0] - truth) < 3 * np.sqrt(np.diag(found.covariance[0])))


def test_constant_variance_is_a_boundary():
    shocks = np.random.default_rng(0).uniform(-1, 1, 400)
    found = ImportanceSampling().estimate(Sample.of(shocks))
    assert found.status[0] == Status.BOUNDARY
    assert "sigma is at its lower limit" in found.messages[0]
    assert found.loglik[0] == pytest.approx(
        stats.norm.logpdf(shocks, scale=np.sqrt(np.mean(shocks**2))).sum(), abs=0.01
    )


def test_uneven_weights_are_flagged():
    model = ImportanceSampling(draws=8, nodes=1)
    found = model.estimate(Sample.of(simulated(model, [0, 0.8, 1.5], 2000)))
    assert found.status[0] == Status.BOUNDARY
    assert "importance weights" in found.messages[0]


def test_the_correction_removes_the_bias_of_the_logarithm():
    log_weights = np.random.default_rng(0).normal(-0.125, 0.5, (20_000, 10))  # the weights' mean is 1
    assert np.log(np.exp(log_weights).mean(axis=1)).mean() < -0.01
    assert np.mean([log_mean(row) for row in log_weights]) == pytest.approx(0, abs=0.004)


@pytest.mark.parametrize("shape", [0.2, 0.8])
def test_the_tail_of_pareto_weights_is_measured(shape):
    weights = stats.genpareto(shape).rvs((40, 20_000), random_state=1)
    assert np.mean([diagnose(np.log(row))["pareto_k"] for row in weights]) == pytest.approx(shape, abs=0.04)


def test_equal_weights_all_count():
    assert diagnose(np.full(100, -900.0)) == pytest.approx(
        {"loglik_error": 0, "weights": 100, "effective_weights": 100, "largest_share": 0.01, "pareto_k": -np.inf}
    )


@pytest.mark.parametrize("options", [{"draws": 1}, {"nodes": 0}, {"dist": "ged"}])
def test_bad_options_are_named(options):
    with pytest.raises(UserError, match=next(iter(options))):
        ImportanceSampling(**options)

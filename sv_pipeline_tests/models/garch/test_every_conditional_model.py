import numpy as np
import pytest
from numpy.testing import assert_allclose

import sv_pipeline as sv
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.criteria import DensityLikelihood
from sv_pipeline.models.table import build
from sv_pipeline_tests.models.garch.designs import DESIGNS, plain_variances

CLOSED = [label for label, (name, options, _) in DESIGNS.items() if build(name, **options).closed_under_scaling]


def design(label, days):
    name, options, truth = DESIGNS[label]
    return build(name, **options), np.array(list(truth.values())), sv.simulate(name, truth, days, seed=1, **options)


def predicted(model, params, shocks):
    sample = Sample.of(shocks)
    return model.filter(sample, params[None], model.start(sample, params[None])).predicted[0, :-1]


@pytest.mark.parametrize("label", [label for label in DESIGNS if label != "ewma_t"])
def test_the_compiled_filter_is_the_plain_equation(label):
    model, params, shocks = design(label, 2500)
    if label == "log_garch":
        shocks[::7] = 0
    assert_allclose(predicted(model, params, shocks)[-50:] ** 2, plain_variances(label, shocks)[-50:], rtol=1e-8)


@pytest.mark.parametrize("label", DESIGNS)
def test_the_likelihood_is_that_of_the_filter_and_has_its_gradient(label):
    model, params, shocks = design(label, 400)
    shocks = (shocks - shocks.mean()) / shocks.std()
    joint, mean = model.estimates_mean, 0.05 * model.estimates_mean
    point = np.array([*model.invert_nu(params), *[mean] * joint])
    moves = 1e-6 * np.eye(len(point))
    points = np.vstack([point, point + moves, point - moves])
    objective = model.objective(Sample.of(shocks), DensityLikelihood(model.dist), joint, ())
    value, gradient, _ = objective.evaluate(points, np.zeros(len(points), int), False)

    variance = predicted(model, params, shocks - mean) ** 2
    days = model.distribution.log_density(shocks - mean, variance, model.shape(params)) - np.log(variance) / 2
    assert value[0] == pytest.approx(days.sum(), rel=1e-11)
    above, below = value[1:].reshape(2, -1)
    assert_allclose(gradient[0], (above - below) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("label", DESIGNS)
def test_simulated_parameters_are_recovered(label):
    name, options, truth = DESIGNS[label]
    fit = sv.fit(design(label, 20_000)[2], name, mean="zero", **options)
    assert (fit.status, list(fit.params.index)) == ("ok", list(truth))
    assert (abs(fit.params - list(truth.values())) < 3.5 * fit.std_errors).all()
    precise = fit.std_errors < 0.15 * np.maximum(abs(fit.params), 0.5)
    assert precise.drop(["beta_1", "beta_2"], errors="ignore").all()  # of two betas, only the sum is well identified


@pytest.mark.parametrize("label", DESIGNS)
def test_the_forecast_is_the_mean_of_simulated_squares(label):
    model, params, shocks = design(label, 300)
    sample = Sample.of(np.append(shocks, -4.0))
    states = model.filter(sample, params[None], model.start(sample, params[None])).states
    squares = model.simulate(params, states[0], (300_000, 6), np.random.default_rng(2)) ** 2
    assert_allclose(model.forecast(params, states, 6, np.empty(0))[0], squares.mean(axis=0), rtol=0.018)


@pytest.mark.parametrize("label", ["arch", "gjr", "egarch", "log_garch", "midas", "gas", "beta_t_egarch", "figarch"])
def test_the_long_run_variance_is_that_of_a_long_simulation(label):
    name, options, truth = DESIGNS[label]
    variance = sv.simulate(name, truth, 2000, paths=400, **options).var()
    facts = build(name, **options).facts(np.array(list(truth.values())))
    assert facts["long_run_variance"] == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("label", DESIGNS)
def test_rescaled_parameters_filter_rescaled_shocks(label):
    model, params, shocks = design(label, 300)
    rescaled = model.rescale(params[None], np.array([0.01]))[0]
    assert_allclose(predicted(model, rescaled, 0.01 * shocks), 0.01 * predicted(model, params, shocks), rtol=1e-10)


@pytest.mark.parametrize("label", CLOSED)
def test_amplified_parameters_multiply_the_volatility(label):
    model, params, shocks = design(label, 1500)
    amplified = model.amplify(params[None], np.array([1.7]))[0]
    assert_allclose(predicted(model, amplified, shocks)[-50:], 1.7 * predicted(model, params, shocks)[-50:], rtol=1e-9)

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sv_pipeline as sv
from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.family import AnySv
from sv_pipeline.models.sv.posterior_average import DRAWS, representative
from sv_pipeline_tests.models.sv.given import filtered

RETURNS = sv.simulate("sv", {"mu": 0.5, "phi": 0.95, "sigma": 0.3, "nu": 8}, 300, leverage=False)
ONE_DRAW = AnySv(dist="t", filter_="grid")


@pytest.fixture(scope="module")
def fit():
    return sv.fit(RETURNS, "sv_mcmc", dist="t", mean="zero", chains=2, draws=500)


@pytest.fixture(scope="module")
def every_draw(fit):
    """All 1,000 draws, each with its filter run over the returns."""
    draws = np.column_stack([values.ravel() for values in fit.details["draws"].values()])
    sample = Sample.of(np.tile(RETURNS, (len(draws), 1)))
    return draws, ONE_DRAW.filter(sample, draws, ONE_DRAW.start(sample, draws))


def test_forecasts_are_the_mean_over_all_draws_and_not_those_at_the_posterior_mean(fit, every_draw):
    draws, run = every_draw
    variances = [
        ONE_DRAW.forecast(draw, state[None], 20, RETURNS)[0] for draw, state in zip(draws, run.states, strict=True)
    ]
    expected = np.sqrt(np.mean(variances, axis=0))
    at_mean = ONE_DRAW.forecast(fit.params.to_numpy(), filtered(ONE_DRAW, fit.params, RETURNS).states, 20, RETURNS)
    assert_allclose(fit.forecast(20), expected, rtol=0.01)
    assert abs(fit.forecast(20)[-1] - expected[-1]) < abs(np.sqrt(at_mean[0, -1]) - expected[-1]) / 2
    assert_allclose(fit.volatility[50:], np.sqrt(np.mean(run.predicted[:, 50:-1] ** 2, axis=0)), rtol=0.02)


def test_parametric_risk_is_that_of_the_posterior_predictive_distribution(fit, every_draw):
    draws, run = every_draw
    risk = fit.risk(0.01, method="parametric")
    assert ONE_DRAW.cdf(draws, run.states, np.full(len(draws), -risk.value_at_risk)).mean() == pytest.approx(
        0.01, rel=0.03
    )
    returns = np.sort(fit.simulate(1, paths=400_000)[:, 0])
    assert (-returns[4000], -returns[:4000].mean()) == pytest.approx(risk[:2], rel=0.02)
    assert risk.value_at_risk_low < risk.value_at_risk < risk.value_at_risk_high


def test_risk_over_several_days_is_that_of_the_simulated_paths(fit):
    sums = fit.simulate(3, paths=100_000).sum(axis=1)
    assert fit.risk(0.05, 3, method="parametric").value_at_risk == pytest.approx(-np.quantile(sums, 0.05), rel=0.03)
    assert fit.risk(0.05, 3).value_at_risk == pytest.approx(-np.quantile(sums, 0.05), rel=0.15)


def test_the_chosen_draws_have_the_means_and_covariances_of_all():
    draws = np.random.default_rng(0).gamma(4, size=(3000, 4)) @ np.triu(np.ones((4, 4)))
    chosen, deviations = draws[representative(draws, DRAWS)], draws.std(axis=0)
    assert_allclose((chosen.mean(axis=0) - draws.mean(axis=0)) / deviations, 0, atol=0.02)
    assert_allclose(np.cov(chosen.T, bias=True), np.cov(draws.T), rtol=0.15)


def test_an_updated_fit_keeps_its_draws(fit):
    later = fit.update([3.0, -1.0])
    assert later.volatility.iloc[-2] == pytest.approx(fit.forecast(1)[0], rel=1e-9)
    assert later.value_at_risk(0.05).iloc[-2] == pytest.approx(fit.risk(0.05).value_at_risk, rel=1e-9)
    assert_allclose(later.volatility_band(kind="filtered")[:-2], fit.volatility_band(kind="filtered"), rtol=1e-8)

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.portfolios.dcc import composite_likelihood
from sv_pipeline.portfolios.gaps import filled
from sv_pipeline_tests.portfolios.designs import TRUTH, equal, estimates, msv_returns


def test_msv_recovers_the_bivariate_design_where_the_plain_correlation_is_biased():
    means = pd.DataFrame([estimates(seed) for seed in range(20)]).mean()
    assert means[list(TRUTH)].to_dict() == pytest.approx(TRUTH, rel=0.1)
    assert means["plain correlation"] < means["correlation"] - 0.02


@pytest.mark.parametrize("model", ["msv", "ccc", "dcc", "historical"])
def test_matrices_are_positive_definite_with_more_assets_than_days(model):
    fit = sv.fit_portfolio(msv_returns(120, count=150), model)
    assert np.linalg.eigvalsh(fit.covariance())[0] > 0
    assert fit.correlation.to_numpy()[np.triu_indices(150, 1)].mean() == pytest.approx(0.45, abs=0.12)


def test_msv_forecast_is_the_covariance_of_its_own_simulation():
    fit = sv.fit_portfolio(msv_returns(3000), dist="normal", leverage=False)
    paths = fit.simulate(5, paths=200_000)
    for day in (0, 4):
        np.testing.assert_allclose(np.cov(paths[:, day].T), fit.forecast(5)[day], rtol=0.04)


def test_simulation_has_second_order_dynamics():
    params, shocks = [{"mu": 0.0, "phi_1": 0.3, "phi_2": 0.6}] * 2, equal(2, 1.0, 0.5)
    log_squares = np.log(sv.simulate_msv(params, np.eye(2), shocks, 200_000) ** 2).T
    variance = (1 - 0.6) / (1 + 0.6) / ((1 - 0.6) ** 2 - 0.3**2)  # of an AR(2) with unit shocks
    assert np.cov(log_squares)[0, 1] == pytest.approx(0.5 * variance, rel=0.06)
    assert np.cov(log_squares[0, 1:], log_squares[0, :-1])[0, 1] == pytest.approx(variance * 0.3 / (1 - 0.6), rel=0.06)


def dcc_returns(days, a, b, target):
    """With unit variances, by the plain recursion. Also gives the next day's correlation."""
    rng, state, returns = np.random.default_rng(1), target.copy(), np.empty((days, len(target)))
    for day in returns:
        day[:] = np.linalg.cholesky(state) @ rng.standard_normal(len(target)) / np.sqrt(np.diagonal(state))
        state = (1 - a - b) * target + a * np.outer(day, day) + b * state
    return returns, state / np.sqrt(np.outer(np.diagonal(state), np.diagonal(state)))


def test_dcc_recovers_its_dynamics_and_tomorrows_correlation():
    returns, tomorrow = dcc_returns(6000, 0.04, 0.94, equal(4, 1, 0.4))
    fit = sv.fit_portfolio(returns / 100, "dcc")
    assert fit.dynamics.to_dict() == pytest.approx({"a": 0.04, "b": 0.94}, abs=0.01)
    deviations = np.sqrt(np.diagonal(fit.covariance()))
    np.testing.assert_allclose(fit.covariance() / np.outer(deviations, deviations), tomorrow, atol=0.04)


def test_dcc_likelihood_has_its_gradient():
    z, pairs = np.ascontiguousarray(dcc_returns(300, 0.04, 0.9, equal(2, 1, 0.4))[0].T), np.array([[0, 1]])

    def evaluate(rates):
        return np.array([composite_likelihood(z, pairs, np.array([0.4]), *rates[0])])

    rates = np.array([[0.05, 0.85]])
    assert evaluate(rates)[0, 1:3] == pytest.approx(
        jacobian(lambda point: evaluate(point)[:, :1], rates)[0, 0], rel=1e-5
    )


@pytest.mark.parametrize("model", ["msv", "dcc"])
def test_filtering_in_two_steps_is_filtering_in_one(model):
    returns = msv_returns(700, count=3)
    fit = sv.fit_portfolio(returns[:600], model)
    twice = fit.filter(returns[600:650]).filter(returns[650:])
    np.testing.assert_allclose(twice.covariance(), fit.filter(returns[600:]).covariance(), rtol=1e-10)
    assert not np.allclose(twice.covariance(), fit.covariance(), rtol=0.01, atol=0)


def test_filled_days_keep_the_assets_correlation_and_its_share_of_a_crash():
    residuals = np.random.default_rng(0).multivariate_normal(np.zeros(10), equal(10, 1, 0.5), 4000).T
    residuals[:, 0], residuals[0, :3000] = -10, np.nan
    whole = filled(residuals)
    assert np.corrcoef(whole[:, 1:3000])[0, 1:].mean() == pytest.approx(0.5, abs=0.04)
    assert whole[0, 0] < -6


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda returns: sv.fit_portfolio(returns, "dcx"), "Did you mean 'dcc'"),
        (lambda returns: sv.fit_portfolio(returns, "ccc", margins="sv"), "ccc cannot have margins = 'sv'"),
        (lambda returns: sv.fit_portfolio(returns["A0"]), "a column for each asset"),
        (lambda returns: sv.fit_portfolio(returns.assign(A1=0.0), "ccc"), "A1"),
        (lambda returns: sv.fit_portfolio(returns, "ccc").risk({"A9": 1}), "Unknown asset 'A9'"),
        (lambda returns: sv.fit_portfolio(100 * returns, "ccc").risk([0.5, 0.5]), "percent=True"),
        (lambda _: sv.simulate_msv([{"mu": 0, "phi": 0.9}] * 2, equal(2, 1, 1.2), np.eye(2), 5), "positive definite"),
    ],
)
def test_a_mistake_is_explained(call, words):
    with pytest.raises(sv.UserError, match=words):
        call(msv_returns(300))

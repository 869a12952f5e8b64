import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.numerics.covariance import jacobian
from sv_pipeline.portfolios.correlation import of_moments, unit_diagonal
from sv_pipeline.portfolios.dcc import Dynamic, composite_likelihood
from sv_pipeline_tests.portfolios.designs import TRUTH, dcc_errors, dcc_shortfall, equal, estimates, msv_returns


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


def test_the_standard_errors_of_dcc_are_the_spread_of_its_estimates():
    found = dcc_errors(30, 1500, 4)
    sizes = (found["error"] / found["std_error"]).pow(2).groupby(level=0).mean() ** 0.5
    assert sizes.to_dict() == pytest.approx({"a": 1, "b": 1}, abs=0.3)


@pytest.mark.parametrize("seed", range(8))
def test_dcc_finds_the_highest_of_several_maxima(seed):
    returns = dcc_returns(500, 0.02, 0.9, equal(2, 1, 0.4))[0]
    assert dcc_shortfall(returns * np.random.default_rng(seed).exponential(size=returns.shape) ** 0.5, 25) < 0.01


def test_dcc_is_at_the_maximum_of_a_grid_on_real_pairs(market_data):
    closes = pd.read_parquet(market_data / "us_20.parquet").pivot(index="date", columns="ticker", values="close")
    returns = np.log(closes).diff().iloc[-1000:]
    assert max(dcc_shortfall(returns.iloc[:, [first, first + 1]], 25) for first in range(19)) < 0.01


def test_dcc_likelihood_has_its_gradient():
    z, pairs = np.ascontiguousarray(dcc_returns(300, 0.04, 0.9, equal(2, 1, 0.4))[0].T), np.array([[0, 1]])

    def evaluate(rates):
        return np.hstack(composite_likelihood(z, pairs, np.array([0.4]))(rates[0])[:2])[None]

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


def test_dcc_takes_a_missing_day_as_the_mean_of_what_it_could_have_been():
    target, state = equal(3, 1, 0.5), equal(3, 1, 0.9)
    model = Dynamic(target, np.array([0.05, 0.9]), np.ones(3), state)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), state, 1_000_000)
    alike = draws[np.abs(draws[:, 0] - 1.5) < 0.02]
    expected = 0.05 * target + 0.05 * alike.T @ alike / len(alike) + 0.9 * state
    np.testing.assert_allclose(model.after(np.array([[1.5, np.nan, np.nan]])).state, expected, atol=0.003)
    np.testing.assert_allclose(model.after(np.full((1, 3), np.nan)).state, 0.05 * target + 0.95 * state)


def test_dcc_keeps_its_correlation_through_a_halt():
    returns = pd.DataFrame(dcc_returns(3000, 0.05, 0.93, equal(2, 1, 0.8))[0] / 100)
    fit = sv.fit_portfolio(returns, "dcc")
    halted = fit.filter(pd.DataFrame({0: 0.01 * (-1) ** np.arange(10), 1: np.nan}))
    before, after = (unit_diagonal(one.covariance().to_numpy())[0, 1] for one in (fit, halted))
    assert after == pytest.approx(0.8 + 0.98**10 * (before - 0.8), abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("days", "count"), [(500, 7), (100, 150)])
def test_shrinkage_spares_a_close_hedge_and_still_quietens_the_rest(days, count, sign):
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal(np.zeros(count), equal(count, 1, 0.3), days)
    values[:, 1] = sign * (0.992 * values[:, 0] + np.sqrt(1 - 0.992**2) * rng.standard_normal(days))
    found, plain = of_moments(values), np.corrcoef(values.T)
    assert 1 - sign * found[0, 1] == pytest.approx(0.008, rel=0.3)
    assert np.linalg.eigvalsh(found)[0] > 0.004
    assert np.abs(found - equal(count, 1, 0.3))[2:, 2:].sum() < np.abs(plain - equal(count, 1, 0.3))[2:, 2:].sum()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda returns: sv.fit_portfolio(returns, "dcx"), "Did you mean 'dcc'"),
        (lambda returns: sv.fit_portfolio(returns, "ccc", margins="sv"), "ccc cannot have margins = 'sv'"),
        (lambda returns: sv.fit_portfolio(returns["A0"]), "a column for each asset"),
        (lambda returns: sv.fit_portfolio(returns.assign(A1=0.0), "ccc"), "A1"),
        (lambda returns: sv.fit_portfolio(returns, "ccc").risk({"A9": 1}), "Unknown asset 'A9'"),
        (lambda returns: sv.fit_portfolio(100 * returns, "ccc").risk([0.5, 0.5]), "percent=True"),
        (lambda returns: sv.fit_portfolio(returns, "ccc").risk([60, 40]), "100 times the value"),
        (lambda returns: sv.fit_portfolio(returns, "ccc").simulate(5, seed=-1), "seed must be a whole number"),
        (lambda _: sv.simulate_msv([{"mu": 0, "phi": 0.9}] * 2, equal(2, 1, 1.2), np.eye(2), 5), "positive definite"),
    ],
)
def test_a_mistake_is_explained(call, words):
    with pytest.raises(sv.UserError, match=words):
        call(msv_returns(300))

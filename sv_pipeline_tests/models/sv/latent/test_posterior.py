import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf, arma_pacf

from sv_pipeline.models.sv.latent.banded import colour, variances, whiten
from sv_pipeline.models.sv.latent.posterior import Information, condition, parameters
from sv_pipeline.numerics.rows import dot

SIGMA = 0.3


def point_of(partials, rho=0.0):
    return np.array([-0.4, np.log(SIGMA), np.arctanh(rho), np.log(5.0), *np.arctanh(partials)])


def information_for(days):
    rng = np.random.default_rng(days)
    return Information(rng.exponential(size=days), *rng.normal(size=(3, days)))


def dense(mean, covariance, information):
    """The mean, covariance and log normalising constant of a normal distribution times the information."""
    prior = np.linalg.inv(covariance)
    after = np.linalg.inv(prior + np.diag(information.precision))
    centre = after @ (prior @ mean + information.pull)
    at_zero = [
        stats.multivariate_normal(*distribution).logpdf(0 * mean)
        for distribution in ((mean, covariance), (centre, after))
    ]
    return centre, after, at_zero[0] - at_zero[1]


def assert_same_distribution(posterior, mean, covariance, log_evidence):
    days = len(mean)
    assert posterior.log_evidence == pytest.approx(log_evidence, abs=1e-7)
    assert colour(posterior.factor, posterior.centre, np.zeros(days)) == pytest.approx(mean)
    root = np.array([colour(posterior.factor, np.zeros(days), unit) for unit in np.eye(days)])
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-10)
    assert variances(posterior.factor) == pytest.approx(np.diag(covariance))
    noise = np.linspace(-1, 1, days)
    assert whiten(*posterior[:2], colour(*posterior[:2], noise)) == pytest.approx(noise)


@pytest.mark.parametrize("days", [9, 150])  # the longer one overflows a plain product of pivots
@pytest.mark.parametrize("partials", [[0.95], [0.8, -0.4], [0.7, 0.5, -0.2, 0.3]])
def test_banded_posterior_is_the_dense_one(partials, days):
    point, information = point_of(partials), information_for(days)
    phi = parameters(point[None], False, False)[0, 1:-1]
    covariance = linalg.toeplitz(arma_acovf(np.r_[1, -phi], [1], days, SIGMA**2))
    assert_same_distribution(condition(point, information), *dense(np.zeros(days), covariance, information))


def test_banded_posterior_with_leverage_is_the_dense_one():
    phi, rho, days = 0.9, -0.6, 12
    information = information_for(days)
    steps = np.eye(days) - np.diag(phi - SIGMA * rho * information.slope[:-1], -1)
    shifts = np.r_[0, SIGMA * rho * information.level[:-1]]
    spreads = SIGMA * np.sqrt(np.r_[1 / (1 - phi**2), np.full(days - 1, 1 - rho**2)])
    root = np.linalg.solve(steps, np.diag(spreads))
    distribution = dense(np.linalg.solve(steps, shifts), root @ root.T, information)
    assert_same_distribution(condition(point_of([phi], rho), information), *distribution)


def test_a_point_holds_partial_autocorrelations():
    mu, *phi, sigma, rho, nu = parameters(point_of([0.7, 0.5, -0.2], rho=0.25)[None], True, True)[0]
    assert arma_pacf(np.r_[1, -np.array(phi)], [1], 4)[1:] == pytest.approx([0.7, 0.5, -0.2])
    assert (mu, sigma, rho, nu) == pytest.approx((-0.4, SIGMA, 0.25, 7.0))


@pytest.mark.parametrize("size", [0, 5, 64, 201])
def test_dot_is_the_inner_product(size):
    left, right = np.random.default_rng(0).normal(size=(2, size))
    assert dot(left, right) == pytest.approx(left @ right)

import numpy as np
import pytest
from arch import univariate as peer
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from sv_pipeline.numerics.distributions import DISTRIBUTIONS, log_gamma

CASES = [
    ("normal", (), peer.Normal()),
    ("t", (5.0,), peer.StudentsT()),
    ("skewt", (6.0, -0.3), peer.SkewStudent()),
    ("skewt", (9.0, 0.5), peer.SkewStudent()),
    ("ged", (1.2,), peer.GeneralizedError()),
]
Z = np.array([-6.0, -2.0, -0.1, 0.05, 0.7, 3.0])


def test_log_gamma_agrees_with_scipy():
    x = np.geomspace(0.02, 500, 100)
    assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize(("name", "shape", "theirs"), CASES)
class TestEachLaw:
    def test_density_cdf_and_quantile_agree_with_arch(self, name, shape, theirs):
        distribution, params = DISTRIBUTIONS[name], np.array(shape)
        densities = theirs.loglikelihood(params, 2 * Z, np.full(6, 4.0), individual=True)
        assert_allclose(distribution.log_density(2 * Z, 4.0, shape) - np.log(2), densities, rtol=1e-11)
        assert_allclose(distribution.cdf(Z, shape), theirs.cdf(Z, params), rtol=1e-8)
        assert_allclose(distribution.quantile(distribution.cdf(Z, shape), shape), Z, rtol=1e-8)

    def test_partial_moments_are_integrals_of_the_density(self, name, shape, theirs):
        distribution = DISTRIBUTIONS[name]

        def moment(power, below):
            return integrate.quad(lambda z: z**power * np.exp(distribution.log_density(z, 1.0, shape)), -np.inf, below)[
                0
            ]

        assert_allclose(distribution.partial_mean(Z, shape), [moment(1, z) for z in Z], rtol=1e-5)
        assert distribution.downside(shape) == pytest.approx(moment(2, 0), rel=1e-5)

    def test_quadrature_has_mean_zero_and_unit_variance(self, name, shape, theirs):
        nodes, weights = DISTRIBUTIONS[name].quadrature(shape)
        assert_allclose([weights @ nodes, weights @ nodes**2], [0, 1], atol=1e-5)

    def test_draws_follow_the_distribution(self, name, shape, theirs):
        draws = DISTRIBUTIONS[name].draw(np.random.default_rng(0), (20_000,), shape)
        assert stats.kstest(draws, lambda z: theirs.cdf(z, np.array(shape))).pvalue > 0.01

import numpy as np
import pytest
from arch import univariate as peer
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from sv_pipeline.numerics.laws import LAWS, log_gamma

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
        law, params = LAWS[name], np.array(shape)
        densities = theirs.loglikelihood(params, 2 * Z, np.full(6, 4.0), individual=True)
        assert_allclose(law.log_density(2 * Z, 4.0, shape) - np.log(2), densities, rtol=1e-11)
        assert_allclose(law.cdf(Z, shape), theirs.cdf(Z, params), rtol=1e-8)
        assert_allclose(law.quantile(law.cdf(Z, shape), shape), Z, rtol=1e-8)

    def test_partial_moments_are_integrals_of_the_density(self, name, shape, theirs):
        law = LAWS[name]

        def moment(power, below):
            return integrate.quad(lambda z: z**power * np.exp(law.log_density(z, 1.0, shape)), -np.inf, below)[0]

        assert_allclose(law.partial_mean(Z, shape), [moment(1, z) for z in Z], rtol=1e-5)
        assert law.downside(shape) == pytest.approx(moment(2, 0), rel=1e-5)

    def test_quadrature_has_mean_zero_and_unit_variance(self, name, shape, theirs):
        nodes, weights = LAWS[name].quadrature(shape)
        assert_allclose([weights @ nodes, weights @ nodes**2], [0, 1], atol=1e-5)

    def test_draws_follow_the_law(self, name, shape, theirs):
        draws = LAWS[name].draw(np.random.default_rng(0), (20_000,), shape)
        assert stats.kstest(draws, lambda z: theirs.cdf(z, np.array(shape))).pvalue > 0.01

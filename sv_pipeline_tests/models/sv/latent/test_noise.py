import numpy as np
import pytest
from scipy import stats

from sv_pipeline.models.sv.latent.noise import gammas, normals, uniforms


@pytest.mark.parametrize(
    ("draw", "distribution"),
    [
        (uniforms, stats.uniform),
        (normals, stats.norm),
        (lambda count, rng: gammas(1.5, count, rng), stats.gamma(1.5)),
        (lambda count, rng: gammas(40.0, count, rng), stats.gamma(40)),
    ],
)
def test_draws_have_their_distribution_and_are_independent(draw, distribution):
    rng = np.random.default_rng(1)
    draws = distribution.cdf(np.array([draw(51, rng) for _ in range(4000)]))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for values in (draws, np.abs(draws - 0.5)):
        assert np.abs(np.corrcoef(values.T) - np.eye(51)).max() < 4.5 / np.sqrt(4000)

import numpy as np
import pytest
from scipy import stats

from sv_pipeline.models.sv.mcmc.indicators import MEANS, VARIANCES, WEIGHTS
from sv_pipeline_tests.models.sv.mcmc.geweke import CASES, z_scores

SWEEPS = 12_000


def largest(scores):
    return max(map(abs, scores.values()))


@pytest.mark.parametrize("case", CASES)
def test_sweeps_keep_the_joint_distribution(case):
    assert largest(z_scores(SWEEPS, **CASES[case])) < 4


@pytest.mark.parametrize("assumed", [{"prior_phi": (9, 3)}, {"prior_sigma": ("gamma", 3.5, 10)}])
def test_a_slightly_wrong_sampler_is_caught(assumed):
    assert largest(z_scores(SWEEPS // 2, assumed=assumed)) > 4


def test_the_mixture_is_close_to_the_distribution_of_a_log_square():
    logs = np.linspace(-15, 3, 200)
    mixture = stats.norm.pdf(logs[:, None], MEANS, np.sqrt(VARIANCES)) @ WEIGHTS
    assert mixture == pytest.approx(stats.chi2.pdf(np.exp(logs), 1) * np.exp(logs), abs=5e-4)

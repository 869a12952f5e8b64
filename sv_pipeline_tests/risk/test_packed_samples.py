import numpy as np
import pytest

from sv_pipeline.risk.empirical import pack, packed_probability

ALPHAS = (0.01, 0.05)


@pytest.mark.parametrize(("outcome", "below"), [(-5.0, 0), (0.0, 1), (1.7, 2), (2.2, 3), (100.5, 101), (999.0, 250)])
def test_an_outcome_above_j_of_n_scenarios_has_a_half_more_than_j_in_n_plus_one(outcome, below):
    assert packed_probability(pack(np.arange(250.0), ALPHAS), outcome, ALPHAS) == (below + 0.5) / 251


@pytest.mark.parametrize("count", [250, 3000])
def test_a_right_model_has_the_mean_cumulative_hit_of_a_uniform(count):
    """Each of the count + 1 places among the scenarios is equally likely."""
    ordered = np.sort(np.random.default_rng(0).normal(size=count))
    packed, outcomes = pack(ordered, ALPHAS), [ordered[0] - 1, *ordered + 1e-9]
    pits = np.array([packed_probability(packed, outcome, ALPHAS) for outcome in outcomes])
    assert np.maximum(1 - pits / 0.01, 0).mean() == pytest.approx(0.01 / 2, rel=0.05)

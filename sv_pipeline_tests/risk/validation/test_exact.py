from itertools import product

import numpy as np
import pytest
from scipy import stats

from sv_pipeline.risk import backtests
from sv_pipeline.risk.validation import exact
from sv_pipeline_tests.risk.known_forecasts import hits_on

ALPHA = 0.15
EVERY_SEQUENCE = np.array(list(product([False, True], repeat=9)))
COUNTS = EVERY_SEQUENCE.sum(axis=1)
MASSES = ALPHA**COUNTS * (1 - ALPHA) ** (9 - COUNTS)


def by_brute_force(statistic, rivals=True):
    weights = np.broadcast_to(MASSES * rivals, (len(MASSES), len(MASSES)))
    return (weights * (statistic >= statistic[:, None] - 1e-9)).sum(axis=1) / weights.sum(axis=1)


@pytest.mark.parametrize(("n", "alpha"), [(250, 0.01), (1043, 0.05), (7, 0.2)])
def test_binomial_agrees_with_scipy(n, alpha):
    counts = np.arange(min(n, 90) + 1)
    expected = [stats.binomtest(count, n, alpha).pvalue for count in counts]
    assert exact.binomial(np.arange(n) < counts[:, None], alpha).p_value == pytest.approx(expected, rel=1e-8)


def test_the_three_ratios_have_the_p_values_of_all_sequences_counted_out():
    uc = np.array([backtests.coverage_test(9, count, ALPHA).statistic for count in COUNTS])
    ind = np.array([backtests.independence_test(*backtests.transitions(hit)).statistic for hit in EVERY_SEQUENCE])
    for result, statistic, rivals in [
        (exact.coverage(EVERY_SEQUENCE, ALPHA), uc, True),
        (exact.independence(EVERY_SEQUENCE), ind, COUNTS[:, None] == COUNTS),
        (exact.conditional_coverage(EVERY_SEQUENCE, ALPHA), uc + ind, True),
    ]:
        assert result.statistic == pytest.approx(statistic)
        assert result.p_value == pytest.approx(by_brute_force(statistic, rivals))


def test_first_failure_has_the_p_value_of_all_sequences_with_a_hit():
    result = exact.first_failure(EVERY_SEQUENCE, ALPHA)
    assert result.p_value[1:] == pytest.approx(by_brute_force(result.statistic, COUNTS > 0)[1:])
    assert np.isnan(result.p_value[0])
    assert result.message[0] == "needs a hit"


def test_first_failure_matches_the_worked_example_of_mathworks():
    assert exact.first_failure(hits_on([57], 1043), 0.05).statistic == pytest.approx([1.7354], abs=1e-4)


def test_a_year_without_a_hit_is_not_rare_enough_to_reject():
    assert exact.coverage(hits_on([]), 0.01).p_value == pytest.approx([0.99**250 + stats.binom.sf(6, 250, 0.01)])


def test_too_many_scattered_hits_are_not_called_dependent():
    assert exact.independence(hits_on(range(10, 250, 25))).p_value > 0.5


@pytest.mark.parametrize(("alpha", "share"), [(0.01, 0.095), (0.05, 0.059), (0.20, 0.058)])
def test_share_of_perfect_models_that_the_asymptotic_coverage_test_rejects(alpha, share):
    assert exact.perfect_shares(250, alpha)["uc"] == pytest.approx(share, abs=5e-4)


def test_perfect_shares_agree_with_a_simulation():
    outcomes = np.random.default_rng(0).random(20_000 * 100) - 1.05
    ones, starts = np.ones_like(outcomes), np.arange(20_001) * 100
    rolled = backtests.rolling_backtests(outcomes, ones, ones, starts, 0.05, 1, 100, skip=99)
    simulated = {test: np.mean(getattr(rolled, f"{test}_p") < 0.05) for test in ("uc", "ind", "cc")}
    assert exact.perfect_shares(100, 0.05) == pytest.approx(simulated, abs=0.005)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.risk import distortions, empirical

ALPHAS = np.array([0.01, 0.025, 0.2])


def test_value_at_risk_and_shortfall_of_whole_numbers():
    ordered = np.arange(-100.0, 0)
    assert list(empirical.value_at_risk(ordered, ALPHAS)) == [100, 98, 81]
    assert_allclose(empirical.expected_shortfall(ordered, ALPHAS), [100, (100 + 99 + 98 / 2) / 2.5, 90.5])


def test_the_bounds_are_scipys_order_statistics():
    ordered = np.sort(np.random.default_rng(0).normal(size=1000))
    low, high = empirical.value_at_risk_bounds(ordered, ALPHAS, 0.95)
    peer = [stats.quantile_test(ordered, p=alpha).confidence_interval(0.95) for alpha in ALPHAS]
    assert_allclose(np.column_stack([-high, -low]), peer)


def test_sparsity_is_one_over_the_density():
    ordered = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert_allclose(empirical.sparsity(ordered, ALPHAS), 1 / stats.norm.pdf(stats.norm.ppf(ALPHAS)), rtol=0.01)


@pytest.mark.parametrize("method", ["two_step", "symmetric", "parametric"])
@pytest.mark.parametrize("horizon", [1, 5])
def test_the_distortion_that_defines_shortfall_gives_it(sp500_3000, method, horizon):
    fit = sv.fit(sp500_3000 + 0.03, "gjr_t", method=method, paths=5000)
    measure = fit.spectral_risk(lambda u: min(u / 0.025, 1), horizon)
    assert measure == pytest.approx(fit.risk(0.025, horizon).expected_shortfall, rel=1e-5)


def test_wangs_measure_of_a_normal_distribution_is_its_shift_times_the_deviation(sp500_3000):
    fit = sv.fit(sp500_3000, "historical", method="parametric")
    assert fit.spectral_risk("wang:0.75") == pytest.approx(0.75 * sp500_3000.std(ddof=0), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "mean"), [("proportional_hazard:3", 1 / 4), ("exponential:5", 1 / 5 - 1 / np.expm1(5)), ("wang:0", 1 / 2)]
)
def test_distorted_means_of_a_uniform_distribution(name, mean):
    edges = np.linspace(0, 1, 100_001)
    assert distortions.weights(distortions.parse(name), edges) @ edges[1:] == pytest.approx(mean, abs=2e-5)


@pytest.mark.parametrize(
    ("text", "words"), [("wong:1", "'wang'"), ("wang", "after a colon"), ("exponential:-1", "at least")]
)
def test_a_bad_name_says_what_is_wrong(text, words):
    with pytest.raises(sv.UserError, match=words):
        distortions.parse(text)


def test_a_function_that_is_no_distortion_is_refused():
    with pytest.raises(sv.UserError, match="must rise"):
        distortions.weights(lambda u: 1 - u, np.linspace(0, 1, 5))

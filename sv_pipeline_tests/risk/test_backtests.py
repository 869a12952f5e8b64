import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from sv_pipeline.risk import backtests as bt


@pytest.mark.parametrize(
    ("n", "hits", "alpha", "statistic", "p_value"),
    [
        (1043, 57, 0.05, 0.46147, 0.49694),
        (250, 3, 0.05, 10.812, 0.0010083),
        (250, 0, 0.01, 5.025168, 0.024982),
        (4523, 253, 0.05, 3.23677, 0.07200),
    ],
)
def test_coverage_matches_the_worked_examples(n, hits, alpha, statistic, p_value):
    assert bt.coverage_test(n, hits, alpha) == pytest.approx((statistic, p_value), rel=1e-4)


def test_independence_matches_the_worked_example():
    assert bt.independence_test(932, 53, 53, 4) == pytest.approx((0.25866, 0.61104), rel=1e-4)


def test_conditional_coverage_has_two_degrees_of_freedom():
    both = bt.conditional_coverage_test(bt.coverage_test(1043, 57, 0.05), bt.independence_test(932, 53, 53, 4))
    assert both == pytest.approx((0.72013, stats.chi2.sf(0.72013, 2)), rel=1e-4)


def test_basel_zones_at_250_days():
    assert [bt.basel_zone(250, hits, 0.01) for hits in range(12)] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.parametrize(("n", "alpha"), [(1, 0.01), (3, 0.2), (25, 0.01), (250, 0.2), (20_000, 0.05)])
def test_zones_follow_the_binomial_distribution_and_no_hit_is_green(n, alpha):
    hits = np.arange(1, min(n, 1200) + 1)
    expected = np.array(bt.ZONES)[np.digitize(stats.binom.cdf(hits, n, alpha), [0.95, 0.9999])]
    assert [bt.basel_zone(n, count, alpha) for count in hits] == list(expected)
    assert bt.basel_zone(n, 0, alpha) == "green"


def test_losses_are_least_at_the_true_risk():
    outcomes, alpha = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), 0.05
    var, es = stats.norm.isf(alpha), stats.norm.pdf(stats.norm.isf(alpha)) / alpha
    best = bt.fz_loss(outcomes, var, es, alpha).mean()
    assert best == pytest.approx(np.log(es), abs=1e-4)
    assert bt.tick_loss(outcomes, var, alpha).mean() == pytest.approx(alpha * es, rel=1e-4)
    for wrong in (0.95, 1.05):
        assert bt.tick_loss(outcomes, wrong * var, alpha).mean() > alpha * es
        assert min(bt.fz_loss(outcomes, *risk, alpha).mean() for risk in [(wrong * var, es), (var, wrong * es)]) > best


def forecasts(days, seed=0):
    rng = np.random.default_rng(seed)
    var = rng.uniform(0.5, 1.5, days)
    return rng.standard_normal(days), var, 1.3 * var


def plain_row(outcomes, var, es, end, alpha, horizon, window):
    taken = np.arange(end, max(end - window, -1), -horizon)[::-1]
    counted = np.isfinite(var[taken])
    hit = outcomes[taken] < -var[taken]
    n, hits, days = counted.sum(), hit.sum(), taken[counted]
    if n == 0:
        return [0, 0, np.nan, np.nan, np.nan, -1, np.nan, np.nan]
    pairs = np.bincount((2 * hit[:-1] + hit[1:])[counted[:-1] & counted[1:]], minlength=4)
    uc, ind = bt.coverage_test(n, hits, alpha), bt.independence_test(*pairs)
    zone = bt.ZONES.index(bt.basel_zone(n, hits, alpha)) if end + 1 >= window and counted.all() else -1
    losses = bt.tick_loss(outcomes, var, alpha)[days].mean(), bt.fz_loss(outcomes, var, es, alpha)[days].mean()
    return [n, hits, uc.p_value, ind.p_value, bt.conditional_coverage_test(uc, ind).p_value, zone, *losses]


@pytest.mark.parametrize("window", [1, 2, 7, 30])
def test_rolling_equals_each_window_taken_alone(window):
    starts, alphas, horizons = [0, 100, 100, 103, 200, 300], [0.05, 0.1, 0.1, 0.2, 0.01], [1, 1, 5, 3, 10]
    outcomes, var, es = forecasts(300)
    var[[0, 40, 41, 150]] = np.nan
    rolled = np.column_stack(bt.rolling_backtests(outcomes, var, es, starts, alphas, horizons, window))
    expected = [
        plain_row(outcomes[a:b], var[a:b], es[a:b], end, alpha, horizon, window)
        for a, b, alpha, horizon in zip(starts, starts[1:], alphas, horizons, strict=False)
        for end in range(b - a)
    ]
    np.testing.assert_allclose(rolled, expected, rtol=1e-11)


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_row_is_the_same_wherever_the_range_starts_even_after_a_huge_loss(horizon):
    outcomes, var, es = forecasts(1000)
    outcomes[100], es[100] = -50.0, 1e-14
    whole = np.column_stack(bt.rolling_backtests(outcomes, var, es, [0, 1000], 0.05, horizon, 250))
    late = np.column_stack(bt.rolling_backtests(outcomes[333:], var[333:], es[333:], [0, 667], 0.05, horizon, 250))
    np.testing.assert_allclose(late[249:], whole[333 + 249 :], rtol=1e-12)


@pytest.mark.parametrize("horizon", [1, 7])
def test_skipped_forecasts_count_as_history_but_get_no_row(horizon):
    outcomes, var, es = forecasts(400)
    arguments = (outcomes, var, es, [0, 100, 200, 300, 400], 0.2, horizon, 30)
    whole = np.column_stack(bt.rolling_backtests(*arguments))
    some = np.column_stack(bt.rolling_backtests(*arguments, skip=[99, 10, 500, 60]))
    np.testing.assert_allclose(some, whole[np.r_[99, 110:200, 360:400]], rtol=1e-12)


def test_a_series_does_not_depend_on_its_neighbours():
    outcomes, var, es = forecasts(200 * 20)
    many = bt.rolling_backtests(outcomes, var, es, np.arange(201) * 20, 0.05, 1, 8)
    last = bt.rolling_backtests(outcomes[-20:], var[-20:], es[-20:], [0, 20], 0.05, 1, 8)
    np.testing.assert_array_equal(np.column_stack(many)[-20:], np.column_stack(last))


@pytest.mark.parametrize(("outcome", "zone"), [(0.0, "green"), (-5.0, "red")])
def test_all_is_finite_with_no_hit_or_all_hits(outcome, zone):
    rolled = bt.rolling_backtests(np.full(250, outcome), np.ones(250), np.full(250, 2.0), [0, 250], 0.01, 1, 250)
    assert np.isfinite(np.column_stack(rolled)).all()
    assert bt.ZONES[rolled.zone[-1]] == zone


def test_days_whose_shortfall_is_not_positive_are_left_out_of_its_loss():
    rolled = bt.rolling_backtests(np.zeros(3), np.ones(3), np.array([0.0, -1.0, 2.0]), [0, 3], 0.01, 1, 250)
    np.testing.assert_allclose(rolled.fz_loss, [np.nan, np.nan, 0.5 + np.log(2) - 1])


def test_importing_it_leaves_scipy_stats_alone():
    code = "import sys, sv_pipeline.risk.backtests; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

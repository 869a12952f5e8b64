"""Each tuned statistic against a peer, or against its paper's formula written plainly."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.api import OLS
from statsmodels.tsa.stattools import acovf

from sv_pipeline.risk.validation.cumulative_hits import cumulative_hit_tests
from sv_pipeline.risk.validation.durations import duration
from sv_pipeline.risk.validation.dynamic_quantile import dynamic_quantile
from sv_pipeline.risk.validation.portmanteau import portmanteau
from sv_pipeline.risk.validation.shortfall import shortfall_tests
from sv_pipeline_tests.risk.known_forecasts import garch_t, hits_on


@pytest.mark.parametrize(
    ("days", "statistic"),
    [
        ([10, 11, 13, 60, 61, 150, 152, 153, 240], 5.195141),
        ([0, 30, 77, 130, 160, 249], 4.705669),
        ([50, 100, 150], 1.524235),
    ],
)
def test_durations_agree_with_the_vartests_package(days, statistic):
    assert duration(hits_on(days), 0.05).statistic == pytest.approx([statistic], abs=1e-5)


def test_durations_agree_with_censored_fits_by_scipy():
    days = np.flatnonzero(np.random.default_rng(1).random(250) < 0.1)
    whole, censored = np.diff(days), np.array([days[0] + 1, 249 - days[-1]])
    data = stats.CensoredData(whole, right=censored)
    distributions = [family(*family.fit(data, floc=0)) for family in (stats.weibull_min, stats.expon)]
    weibull, exponential = (
        distribution.logpdf(whole).sum() + distribution.logsf(censored).sum() for distribution in distributions
    )
    assert duration(hits_on(days), 0.05).statistic == pytest.approx([2 * (weibull - exponential)], abs=1e-5)


def test_perfectly_regular_hits_have_a_finite_ratio_and_are_rejected():
    result = duration(hits_on(range(0, 250, 20)), 0.05)
    assert np.isfinite(result.statistic)
    assert result.p_value < 0.001


def plain_dq(hit, var, alpha):
    lags = [hit[4 - lag : -lag] - alpha for lag in range(1, 5)]
    regressors = np.column_stack([np.ones(len(hit) - 4), *lags, var[4:]])
    fitted = regressors @ np.linalg.lstsq(regressors, hit[4:] - alpha, rcond=1e-10)[0]
    return fitted @ fitted / (alpha * (1 - alpha))


@pytest.mark.parametrize(
    "days", [[], [0], [3], [248], [249], [0, 1, 2, 5, 100, 101, 247, 249], range(250), range(0, 250, 2)]
)
@pytest.mark.parametrize("constant", [False, True])
def test_dynamic_quantile_is_the_regression_even_when_that_is_singular(days, constant):
    hit, var = hits_on(days), np.full((1, 250), 0.1) if constant else garch_t(1, 250).var[:, 0]
    assert dynamic_quantile(hit, var, 0.05).statistic == pytest.approx([plain_dq(hit[0], var[0], 0.05)])


def test_dynamic_quantile_tends_to_its_asymptotic_distribution():
    known = garch_t(8, 3000, [0.2], nu=50)
    hit, var = known.returns < -known.var[:, 0], known.var[:, 0]
    result = dynamic_quantile(hit, var, 0.2)
    lags = np.column_stack([np.ones(2996), *(hit[0, 4 - lag : -lag] for lag in range(1, 5)), var[0, 4:]])
    assert result.statistic[0] == pytest.approx(np.sum(OLS(hit[0, 4:] - 0.2, lags).fit().fittedvalues ** 2) / 0.16)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 6), rel=0.25)


def test_portmanteau_is_hoskings_statistic():
    alphas = (0.05, 0.2)
    hit = garch_t(1, 250).pits[:, None, :] < np.array(alphas)[:, None]
    x = hit[0].T - alphas
    c = [sum(np.outer(x[t], x[t - lag]) for t in range(lag, 250)) / 250 for lag in range(6)]
    inverse = np.linalg.inv(c[0])
    expected = 250 * sum(np.trace(c[lag].T @ inverse @ c[lag] @ inverse) for lag in range(1, 6))
    assert portmanteau(hit, alphas).statistic == pytest.approx([expected])


@pytest.mark.parametrize("lower", [[], [7, 30, 90, 91, 200]])
def test_portmanteau_leaves_out_a_level_that_adds_no_hit(lower):
    upper = hits_on([7, 30, 90, 91, 200])
    both = portmanteau(np.stack([hits_on(lower), upper], axis=1), (0.01, 0.05))
    assert both.statistic == pytest.approx(portmanteau(upper[:, None], (0.01,) if lower else (0.05,)).statistic)


def test_shortfall_statistics_are_those_of_the_papers():
    known = garch_t(1, 250)
    returns, var, es = known.returns, known.var[:, 0], known.es[:, 0]
    hit = returns < -var
    residuals, z1, z2 = shortfall_tests(returns, var, es, 0.05)
    assert residuals.statistic[0] == pytest.approx(stats.ttest_1samp(((-returns - es) / known.volatility)[hit], 0)[0])
    assert z1.statistic[0] == pytest.approx(np.mean((returns / es)[hit]) + 1)
    assert z2.statistic[0] == pytest.approx(np.sum(returns * hit / es) / (250 * 0.05) + 1)


def test_z2_has_the_five_percent_threshold_of_acerbi_and_szekely():
    """They give -0.70 for a normal distribution, at 2.5% over 250 days."""
    var, es = np.full((1, 250), 1.96), np.full((1, 250), 2.3378)
    excesses = stats.expon.ppf((np.arange(10) + 0.5) / 10)
    returns = np.zeros((1, 250))
    returns[0, :10] = -1.96 - excesses / excesses.sum() * (1.70 * 6.25 * 2.3378 - 19.6)
    z2 = shortfall_tests(returns, var, es, 0.025)[2]
    assert z2.statistic == pytest.approx([-0.70])
    assert z2.p_value == pytest.approx([0.05], abs=0.012)


def test_one_hit_has_the_p_value_of_the_tail_beyond_it():
    known = garch_t(1, 250, [0.01], nu=4.0)
    returns = np.zeros((1, 250))
    returns[0, 9] = known.volatility[0, 9] * stats.t.ppf(0.01 * 0.04, 4) / np.sqrt(2)
    assert shortfall_tests(returns, known.var[:, 0], known.es[:, 0], 0.01)[1].p_value == pytest.approx([0.04], abs=0.01)


def test_cumulative_hit_statistics_are_those_of_du_and_escanciano():
    pits, alpha = garch_t(1, 250).pits, 0.1
    centred = (alpha - pits[0]) * (pits[0] <= alpha) / alpha - alpha / 2
    covariances = acovf(centred, adjusted=True, demean=False, nlag=5)
    mean, memory = cumulative_hit_tests(pits, alpha)
    assert mean.statistic[0] == pytest.approx(np.sqrt(250) * centred.mean() / np.sqrt(alpha * (1 / 3 - alpha / 4)))
    assert mean.p_value[0] == pytest.approx(2 * stats.norm.sf(abs(mean.statistic[0])), abs=0.03)
    assert memory.statistic[0] == pytest.approx(250 * np.sum((covariances[1:] / covariances[0]) ** 2))

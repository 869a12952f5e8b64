from types import SimpleNamespace

import numpy as np
import pytest

from sv_pipeline.fitting.panel import Panel
from sv_pipeline.portfolios.gaps import filled
from sv_pipeline.portfolios.market import Market
from sv_pipeline.portfolios.positions import Factor
from sv_pipeline.portfolios.refit import refit
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline_tests.portfolios.designs import equal
from sv_pipeline_tests.tables.markets import rolling_spec

DAYS = np.arange(3000)


def normal(correlation, days=3000):
    return np.random.default_rng(0).multivariate_normal(np.zeros(len(correlation)), correlation, days).T


def test_filled_days_keep_the_assets_correlation_and_its_share_of_a_crash():
    residuals = normal(equal(10, 1, 0.5), 4000)
    residuals[:, 0], residuals[0, :3000] = -10, np.nan
    whole = filled(residuals)
    assert np.corrcoef(whole[:, 1:3000])[0, 1:].mean() == pytest.approx(0.5, abs=0.04)
    assert whole[0, 0] < -6


@pytest.mark.parametrize("tie", [0.9, 0.99])
@pytest.mark.parametrize("count", [7, 200])
@pytest.mark.parametrize(
    "gaps",
    [
        (DAYS < 0, DAYS < 2500),
        (DAYS < 2500, DAYS < 2501),
        (DAYS % 10 == 0, DAYS % 7 == 0),
        (DAYS > 2800, DAYS < 2300),
    ],
    ids=["one young", "both young", "scattered", "one ends"],
)
def test_a_pair_stays_as_close_as_it_is(gaps, count, tie):
    truth = equal(count, 1, 0.3)
    truth[0, 1] = truth[1, 0] = tie
    residuals = normal(truth)
    residuals[:2][np.array(gaps)] = np.nan
    whole = filled(residuals)
    assert np.var(whole[0] - whole[1]) == pytest.approx(2 * (1 - tie), rel=0.2)
    assert np.corrcoef(whole)[:2, 2:].mean() == pytest.approx(0.3, abs=0.05)
    np.testing.assert_array_equal(whole[~np.isnan(residuals)], residuals[~np.isnan(residuals)])


def test_few_days_among_many_assets_invent_no_partner():
    residuals = normal(equal(300, 1, 0.3))
    for asset in range(40):
        residuals[asset, : -30 - asset] = np.nan
    whole = filled(residuals)
    assert whole[:40].var(axis=1).mean() == pytest.approx(1, abs=0.15)
    assert np.median(np.corrcoef(whole)[:40, 40:].max(axis=1)) < 0.4


def test_young_assets_keep_a_factor_that_only_they_have():
    truth = np.eye(110)
    truth[10:, 10:] = equal(100, 1, 0.1)
    residuals = normal(truth)
    for asset in range(10, 110):
        residuals[asset, : 2500 + asset % 20] = np.nan
    assert filled(residuals)[10:].mean(axis=0).var() == pytest.approx(truth[10:, 10:].mean(), rel=0.2)


def test_copies_and_days_without_any_residual_are_filled():
    residuals = np.tile(normal(np.eye(1)), (4, 1))
    residuals[2, :1000], residuals[3, :2000], residuals[:, 2500] = np.nan, np.nan, np.nan
    whole = filled(residuals)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(whole, np.tile(whole[0], (4, 1)), atol=1e-9)


def test_a_proxy_made_of_the_others_is_no_guide_to_them():
    returns = 0.01 * normal(np.eye(3))
    returns[1, :2500], returns[2, :2995] = np.nan, np.nan
    owner, days = np.nonzero(~np.isnan(returns))
    panel = Panel(("OLD", "YOUNG", "NEW"), owner, days, returns[owner, days], np.zeros(3, np.int64))
    history = Market(panel, panel.around(np.full(3, 3000), 0)).history([Factor("price", x) for x in panel.names], {})
    rolling = rolling_spec(["historical"], window=3000, min_window=3000)
    no_fits = SimpleNamespace(at=lambda model, rows: [b""] * len(rows))
    joint = refit(history, 2999, PortfolioModel.of("historical", {}), no_fits, rolling, signed=False).joint
    assert np.corrcoef(joint.residuals.T)[0, 1] == pytest.approx(0, abs=0.12)

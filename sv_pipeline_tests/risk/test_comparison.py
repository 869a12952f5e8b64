import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from statsmodels.tools.eval_measures import rmse
from statsmodels.tsa.stattools import diebold_mariano_test

import sv_pipeline as sv
from sv_pipeline.risk.comparison import qlike_loss
from sv_pipeline_tests.risk.known_forecasts import garch_t

KNOWN = garch_t(1, 4000, nu=10.0)
RETURNS = KNOWN.returns[0]


def rivals(right):
    return {"right": right, "<b>low</b>": 0.6 * right, "flat": np.full_like(right, right.mean())}


@pytest.mark.parametrize("horizon", [1, 3])
def test_diebold_mariano_agrees_with_statsmodels(horizon):
    actual, first, second = np.random.default_rng(0).standard_normal((3, 120))
    peer = diebold_mariano_test(actual, first, second, harvey_adj=True, horizon=horizon)
    ours = sv.diebold_mariano((actual - first) ** 2, (actual - second) ** 2, horizon)
    assert ours == pytest.approx((peer.statistic, peer.pvalue))
    assert sv.rmsfe(actual, first) == pytest.approx(rmse(actual, first))


def test_the_confidence_set_agrees_with_arch():
    losses = pd.DataFrame(np.random.default_rng(0).standard_normal((3000, 5)) + np.array([0, 0.02, 0.04, 0.06, 0.2]))
    peer = MCS(losses, 0.05, reps=3000, block_size=10, bootstrap="circular", seed=0)
    peer.compute()
    ours = sv.model_confidence_set(losses, draws=3000, block=10)
    assert ours.to_dict() == pytest.approx(peer.pvalues["Pvalue"].to_dict(), abs=0.03)


def test_equally_good_models_are_seldom_told_apart():
    losses = np.random.default_rng(0).exponential(size=(500, 250, 3))
    assert np.mean([sv.model_confidence_set(days, draws=199).min() <= 0.05 for days in losses]) <= 0.07


@pytest.mark.filterwarnings("error")
def test_twins_tie_and_a_constant_gap_decides():
    losses = RETURNS[:100] ** 2
    p_values = sv.model_confidence_set({"a": losses, "twin": losses * (1 + 1e-15), "worse": losses + 1})
    assert p_values.to_dict() == pytest.approx({"a": 1, "twin": 1, "worse": 0}, abs=1e-3)
    assert sv.diebold_mariano(losses, losses) == (0, 1)
    assert sv.diebold_mariano(np.zeros(20), np.ones(20)).p_value == 0


def test_qlike_is_least_at_the_true_volatility_and_finite_at_zero():
    scales = np.linspace(0.5, 2, 16)
    assert scales[qlike_loss(np.array([[0.0], [np.sqrt(2)]]), scales).mean(axis=0).argmin()] == pytest.approx(1)


def test_the_right_model_wins_by_every_loss_in_any_unit():
    forecasts = {
        "value_at_risk": KNOWN.var[0, 0],
        "expected_shortfall": KNOWN.es[0, 0],
        "volatility": KNOWN.volatility[0],
    }
    percent, decimal = (
        sv.compare(RETURNS / unit, alpha=0.05, **{kind: rivals(right / unit) for kind, right in forecasts.items()})
        for unit in (1, 100)
    )
    assert percent.table.idxmin().to_dict() == dict.fromkeys(["tick", "fz", "qlike", "rmsfe"], "right")
    assert percent.table.rmsfe["right"] == pytest.approx(rmse(RETURNS**2, KNOWN.volatility[0] ** 2))
    assert (percent.confidence_set.fz > 0.05).tolist() == [True, False, False]
    assert percent.diebold_mariano("qlike").statistic["right"].max() < -2
    pd.testing.assert_frame_equal(percent.confidence_set, decimal.confidence_set)
    assert "<b>" not in percent._repr_html_()


def test_models_are_not_ranked_by_a_test_when_none_had_a_hit():
    result = sv.compare(RETURNS[:50], {"high": 100.0, "higher": 200.0})
    assert result.confidence_set.tick.isna().all()
    assert result.diebold_mariano().p_value.isna().all()
    assert "No model had a hit" in result.summary()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "Give value_at_risk"),
        ({"value_at_risk": np.ones(4000)}, "a column for each model"),
        ({"value_at_risk": {"a": 1.0}, "volatility": {"b": 1.0}}, "should have"),
        ({"volatility": {"a": -1.0}}, "must be positive"),
        ({"volatility": pd.DataFrame(np.ones((4000, 2)), columns=["a", "a"])}, "twice"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.compare(RETURNS, **arguments)

"""Risk over several days: the draws, the compiled steps, and the tail of a weighted sample."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.fitting.fingerprint import horizons_text, literal
from sv_pipeline.models.dynamics import daily_shocks, errors_by_cell
from sv_pipeline.numerics.draws import SCORES, draws
from sv_pipeline.risk import empirical
from sv_pipeline.risk.weighted import tail_risk

ALPHAS = np.array([0.01, 0.05, 0.2])


@pytest.fixture(scope="module")
def returns():
    return sv.simulate("gjr_t", {"omega": 0.03, "alpha": 0.03, "gamma": 0.12, "beta": 0.88, "nu": 6}, 1500, seed=0)


def forecast_of(returns, model, **options):
    fit = sv.fit(returns, model, **options)
    assert fit.used_model == model
    return fit._forecast, fit._fitted.filtered.states


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e4])
def test_equal_weights_give_the_empirical_tail_whatever_the_size_and_the_ties(scale):
    values, alphas = scale * np.random.default_rng(0).standard_t(3, 2000).round(1), np.array([1e-5, 0.01, 0.5, 0.999])
    expected = [measure(np.sort(values), alphas) for measure in (empirical.value_at_risk, empirical.expected_shortfall)]
    assert tail_risk(values[None], np.full(2000, 1 / 2000), alphas)[0] == pytest.approx(np.array(expected), rel=1e-9)


def test_a_weight_counts_as_so_many_copies():
    rng = np.random.default_rng(0)
    values, copies = rng.normal(size=3000), rng.integers(1, 9, 3000)
    ordered = np.sort(np.repeat(values, copies))
    expected = [empirical.value_at_risk(ordered, ALPHAS), empirical.expected_shortfall(ordered, ALPHAS)]
    assert tail_risk(values[None], copies / copies.sum(), ALPHAS)[0] == pytest.approx(np.array(expected), rel=1e-9)


def test_a_sample_of_nothing_but_nan_has_no_risk():
    assert np.isnan(tail_risk(np.full((1, 10), np.nan), np.full(10, 0.1), ALPHAS)).all()


@pytest.mark.parametrize("streams", [1, 2])
def test_the_weighted_draws_add_up_to_a_normal_distribution(streams):
    sets = list(draws(0, 40_000, [2, 10, 40], streams))
    totals = np.hstack([SCORES[one.cells[0]].cumsum(axis=0) for one in sets])
    for days, weights in zip([2, 10, 40], np.hstack([one.weights for one in sets]), strict=True):
        assert weights.sum() == pytest.approx(1)
        assert weights.min() > 0
        value, shortfall = tail_risk(totals[None, days - 1] / np.sqrt(days), weights, ALPHAS)[0]
        assert value == pytest.approx(stats.norm.isf(ALPHAS), rel=0.015)
        assert shortfall == pytest.approx(stats.norm.pdf(stats.norm.isf(ALPHAS)) / ALPHAS, rel=0.01)


@pytest.mark.parametrize(
    ("model", "options"),
    [("gjr", {}), ("egarch", {}), ("sv_qml", {}), ("sv_qml", {"zeros": "plain"}), ("sv", {"filter": "kalman"})],
)
def test_a_compiled_step_follows_the_plain_model(returns, model, options):
    forecast, (state,) = forecast_of(returns, model, **options)
    own, params = forecast.spec.model, forecast.params
    errors = errors_by_cell(own, params, np.sort(np.append(forecast.residuals, np.zeros(50))))
    cells = next(draws(0, 1000, [6])).cells[0, :, :700]
    expected = own.shocks(params, state, np.ascontiguousarray(errors[cells.T]))
    assert daily_shocks(own, params, state, errors, cells) == pytest.approx(expected.T, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "options"),
    [("sv", {}), ("pooled", {}), ("garch", {"dist": "skewt", "method": "parametric"}), ("sv_qml", {"order": 2})],
)
def test_five_days_agree_with_plain_paths(returns, model, options):
    forecast, states = forecast_of(returns, model, **options)
    shocks = forecast.spec.model.simulate(
        forecast.params, states[0], (300_000, 5), np.random.default_rng(1), forecast.errors
    )
    ordered = np.sort(5 * forecast.centre + forecast.scale * shocks.sum(axis=1))
    expected = [empirical.value_at_risk(ordered, ALPHAS), empirical.expected_shortfall(ordered, ALPHAS)]
    assert forecast.risk(states, [5], ALPHAS)[5][0] == pytest.approx(np.array(expected), rel=0.02)


@pytest.mark.parametrize(
    ("model", "options"), [("gjr", {}), ("sv", {}), ("sv_qml", {"order": 2, "method": "parametric"})]
)
def test_a_figure_does_not_depend_on_the_other_horizons_levels_or_states(returns, model, options):
    forecast, state = forecast_of(returns, model, paths=5000, **options)
    other = sv.fit(returns[:-40], model, **options)._fitted.filtered.states
    together = forecast.risk(np.vstack([other, other, state]), [20, 3, 10], ALPHAS)
    assert np.array_equal(together[10][2, :, 1:2], forecast.risk(state, [10], ALPHAS[1:2])[10][0])


def test_twenty_day_risk_follows_the_state_without_noise(returns):
    """Fresh draws for each state would move it by about half a percent either way."""
    forecast, state = forecast_of(returns, "gjr")
    values = forecast.risk(state * np.linspace(1, 1.1, 11)[:, None], [20], ALPHAS)[20][:, 0, 0]
    assert (np.diff(values) > 0).all()
    assert (np.diff(values) < 0.005 * values[0]).all()


def test_ten_day_risk_varies_little_between_seeds_and_less_with_more_paths(returns):
    forecast, state = forecast_of(returns, "gjr")
    few = replace(forecast, spec=replace(forecast.spec, paths=1000))
    usual, rough = (
        [each.risk(state, [10], ALPHAS, seed)[10][0, 0, 0] for seed in range(8)] for each in (forecast, few)
    )
    assert 0 < stats.variation(usual) < min(0.007, stats.variation(rough))


def test_only_horizons_beyond_a_day_carry_the_version_of_the_simulation():
    assert literal(horizons_text((1,))) == "(1,)"
    assert "simulation" in literal(horizons_text((1, 10)))

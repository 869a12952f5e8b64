"""`Fit.update`, a fit's series of risk, and its table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sv_pipeline as sv
from sv_pipeline_tests.tables.markets import returns_of, vix_of

FRAME = returns_of("A", "2017-01-01", "2020-04-30")
RETURNS, VIX = FRAME["A"], vix_of(FRAME)
FIRST, LATER = RETURNS[:700], RETURNS[700:]
CLOSES = 100 * np.exp(RETURNS.cumsum())
BARS = pd.DataFrame(
    {"high": CLOSES * np.exp(RETURNS.abs() + 0.002), "low": CLOSES * 0.99 / np.exp(RETURNS.abs()), "close": CLOSES}
)


@pytest.mark.parametrize(
    ("model", "options"), [("garch", {}), ("gjr_t", {}), ("sv", {}), ("sv_qml", {"zeros": "plain"})]
)
def test_update_equals_filtering_the_whole_series(model, options):
    fit = sv.fit(FIRST, model, method="parametric", **options)
    later = fit.update(LATER[:50]).update(LATER[50:])
    whole = sv.fit(RETURNS, model, method="parametric", fixed={**fit.params, "mean": fit.mean}, **options)
    assert_allclose(later.volatility[600:], whole.volatility[600:], rtol=1e-9)
    assert_allclose(later.smoothed[600:], whole.smoothed[600:], rtol=1e-9)
    assert_allclose(later.forecast(5), whole.forecast(5), rtol=1e-9)
    assert_allclose(later.risk(0.05)[:2], whole.risk(0.05)[:2], rtol=1e-9)
    pd.testing.assert_series_equal(later.volatility[:700], fit.volatility)
    pd.testing.assert_frame_equal(later.table(), fit.table())
    assert (later.n_obs, later.n_updated, later.loglik, len(fit.returns)) == (700, len(LATER), fit.loglik, 700)


def test_one_return_moves_the_variance_by_the_models_equation():
    fit = sv.fit(FIRST.to_numpy())
    omega, alpha, beta = fit.params
    later = fit.update(-0.05)
    assert later.forecast(1)[0] ** 2 == pytest.approx(
        omega + alpha * (0.05 + fit.mean) ** 2 + beta * fit.forecast(1)[0] ** 2
    )
    assert later.value_at_risk(0.05)[700] == pytest.approx(fit.risk(0.05).value_at_risk)
    growth = later.risk(0.05, horizon=2).value_at_risk / fit.risk(0.05, horizon=2).value_at_risk
    assert growth == pytest.approx(later.forecast(2).sum() / fit.forecast(2).sum(), rel=0.05)
    assert later.update([]).update([np.nan]).risk() == pytest.approx(later.risk())


def test_covariates_may_come_with_the_fit_or_with_the_update():
    dates = ["2019-07-25", "2019-10-24", "2020-01-30"]
    at_once = sv.fit(FIRST, "pooled", implied=VIX, bars=BARS, earnings=dates).update(LATER)
    fit = sv.fit(FIRST, "pooled", implied=VIX[:700], bars=BARS[:700], earnings=dates[:1])
    in_turn = fit.update(LATER, implied=VIX[690:], bars=BARS[690:].reset_index(names="date"), earnings=dates[1:])
    assert_allclose(in_turn.volatility, at_once.volatility, rtol=1e-12)
    assert not np.allclose(fit.update(LATER).volatility, at_once.volatility, rtol=0.01)


def test_covariates_without_dates_are_joined_by_position():
    dated = sv.fit(FIRST, "gas_vix", implied=VIX).update(LATER)
    fit = sv.fit(FIRST.to_numpy(), "gas_vix", implied=VIX[:700].to_numpy())
    assert fit.update(LATER.to_numpy(), implied=VIX[700:].to_numpy()).risk() == pytest.approx(dated.risk())
    with pytest.raises(sv.UserError, match="needs implied up to the last of the new returns"):
        fit.update(LATER.to_numpy())


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (RETURNS[699:], "must begin after"),
        (CLOSES[700:], "prices"),
        (LATER[::-1], "oldest to the newest"),
        ([np.inf, 0], "infinite"),
    ],
)
def test_returns_that_cannot_follow_are_refused(returns, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.fit(FIRST).update(returns)


def test_returns_in_other_units_or_without_the_dates_that_a_covariate_needs_do_not_pass_silently():
    for factor in (100, 0.01):
        with pytest.warns(UserWarning, match="are their units the same"):
            sv.fit(FIRST).update(factor * LATER)
    with pytest.raises(sv.UserError, match="give the new returns a date index"):
        sv.fit(FIRST, "gas_vix", implied=VIX).update(0.01)


def test_the_series_of_a_normal_model_have_their_closed_forms():
    fit = sv.fit(RETURNS.mask(RETURNS.index == RETURNS.index[5]), "garch", method="parametric")
    z = stats.norm.ppf(0.05)
    assert_allclose(fit.value_at_risk(0.05), -fit.mean - z * fit.volatility)
    assert_allclose(fit.expected_shortfall(0.05), stats.norm.pdf(z) / 0.05 * fit.volatility - fit.mean)
    assert_allclose(fit.pit, stats.norm.cdf(fit.residuals))


def test_an_ensembles_transform_is_below_alpha_when_its_var_is_exceeded():
    fit = sv.fit(FIRST, "ensemble", members=["garch", "historical"], method="parametric").update(LATER)
    mean_volatility = sum(member.volatility for member in fit.members.values()) / 2
    assert_allclose(fit.pit, stats.norm.cdf((RETURNS - fit.mean) / mean_volatility), atol=1e-6)
    assert (fit.pit < 0.05).equals(-fit.value_at_risk(0.05) > RETURNS)


def test_the_table_has_wald_tests_and_intervals():
    fit = sv.fit(RETURNS, "garch", fixed={"beta": 0.8})
    table = fit.table(0.9)
    estimate, error = fit.params["alpha"], fit.std_errors["alpha"]
    expected = estimate / error, 2 * stats.norm.sf(estimate / error), *stats.norm.interval(0.9, estimate, error)
    assert table.loc["alpha"].tolist() == pytest.approx([estimate, error, *expected])
    assert table.loc["beta"].dropna().to_dict() == {"estimate": 0.8}
    assert "<td>fixed</td>" in fit._repr_html_()


def test_the_table_of_a_sampler_has_its_posteriors_intervals():
    fit = sv.fit(FIRST[:200], "sv_mcmc", draws=100, warmup=50, chains=1)
    assert_allclose(fit.table(0.8).loc["phi", ["low", "high"]], np.quantile(fit.details["draws"]["phi"], [0.1, 0.9]))


def test_a_notebook_shows_a_fits_text_as_text():
    fit = sv.fit(FIRST)
    fit.message = "<script>alert(1)</script>"
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()


def test_the_simulation_error_measures_the_gap_to_an_exact_var():
    fit = sv.fit(FIRST, "historical", method="parametric", paths=5000)
    exact = -5 * fit.mean - np.sqrt(5) * fit.params["sigma"] * stats.norm.ppf(0.01)
    gaps = [fit.risk(0.01, 5, seed=seed).value_at_risk - exact for seed in range(100, 200)]
    assert fit.simulation_error(0.01, 5, replications=99)["value_at_risk"] == pytest.approx(
        np.sqrt(np.mean(np.square(gaps))), rel=0.3
    )
    assert not fit.simulation_error(0.01, 1).any()

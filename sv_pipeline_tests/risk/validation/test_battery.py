import numpy as np
import pandas as pd
import pytest

from sv_pipeline.risk.validation import shortfall
from sv_pipeline.risk.validation.battery import TESTS, validate, verdict
from sv_pipeline_tests.risk.known_forecasts import garch_t

ALPHAS = (0.01, 0.05)


def run(known):
    return validate(known.returns, known.var, ALPHAS, known.es, known.pits)


def rejected(table):
    table = table.dropna(subset="p_value").fillna({"alpha": 0})
    return (table.p_value <= 0.05).groupby([table.test, table.alpha]).mean()


@pytest.mark.parametrize(("n", "nu"), [(250, 3.0), (250, 200.0), (1000, 5.0)])
def test_no_test_rejects_a_right_model_more_than_seven_times_in_a_hundred(n, nu):
    shares = rejected(run(garch_t(4000, n, ALPHAS, nu)))
    assert set(shares.index.get_level_values("test")) == set(TESTS)
    assert shares.max() <= 0.07
    assert shares.groupby("test").max().min() > 0.015


def test_shortfall_tests_keep_their_size_when_rare_crashes_hide_behind_a_mild_ratio():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((3000, 250)) - (rng.random((3000, 250)) < 0.01) * rng.exponential(4, (3000, 250))
    var = -np.quantile(returns, 0.05)
    risks = (np.full_like(returns, risk) for risk in (var, -returns[returns < -var].mean()))
    assert max(np.mean(result.p_value <= 0.05) for result in shortfall.shortfall_tests(returns, *risks, 0.05)) <= 0.07


def test_a_var_that_is_too_low_is_found():
    known = garch_t(200, 1000, ALPHAS)
    shares = rejected(validate(known.returns, 0.8 * known.var, ALPHAS, 0.8 * known.es))[:, 0.05]
    assert shares[["binomial", "coverage", "conditional_coverage", "dynamic_quantile", "acerbi_szekely_z2"]].min() > 0.9


def test_clustered_hits_are_found():
    returns = garch_t(200, 1000, alpha=0.2, beta=0.78).returns
    pits = (returns.argsort().argsort() + 0.5) / 1000
    var = -np.quantile(returns, ALPHAS, axis=1).T[..., None] * np.ones(1000)
    shares = rejected(validate(returns, var, ALPHAS, pits=pits)).groupby("test").max()
    assert shares[["duration", "dynamic_quantile", "portmanteau", "du_escanciano_conditional"]].min() > 0.6
    assert shares["independence"] > 0.4  # it looks only one day back


def test_a_thin_tail_behind_a_right_var_is_found():
    known = garch_t(200, 1000, ALPHAS, nu=3.0)
    shares = rejected(validate(known.returns, known.var, ALPHAS, known.var * [[1.146], [1.254]]))[:, 0.05]
    assert shares[["mcneil_frey", "acerbi_szekely_z1"]].min() > 0.9
    assert shares["coverage"] < 0.1


def test_a_series_gets_one_answer_in_any_batch_padding_unit_or_order_of_levels():
    known = garch_t(6, 260, ALPHAS)
    known.returns[2, :10] = known.returns[4, :100] = known.returns[5] = np.nan
    known.returns[0] -= 10
    together = run(known).query("series == 2").drop(columns="series").reset_index(drop=True)
    returns, var, es, pits, _ = (values[2:3, ..., 10:] for values in known)
    alone = validate(returns / 100, var[:, ::-1] / 100, ALPHAS[::-1], es[:, ::-1] / 100, pits)
    pd.testing.assert_frame_equal(alone.drop(columns="series"), together, rtol=1e-9)
    assert run(known).groupby("series").n.first().to_dict() == {0: 260, 1: 260, 2: 250, 3: 260, 4: 160}


def test_more_random_cells_leave_the_first_ones_as_they_were():
    np.testing.assert_array_equal(shortfall._cells(600)[:5], shortfall._cells(5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [1, 2, 19, 20, 250])
@pytest.mark.parametrize(("outcome", "var", "es"), [(0, 1, 2), (-5, 1, 2), (0, 0, 0), (-1, -1, 2), (-5, 1, np.nan)])
def test_each_row_has_a_p_value_or_says_why_not(n, outcome, var, es):
    pits = np.full((1, n), 0.0 if outcome else 0.5)
    table = validate(
        np.full((1, n), float(outcome)), np.full((1, 2, n), float(var)), ALPHAS, np.full((1, 2, n), es), pits
    )
    computed = table.message == ""
    assert len(table) == 2 * len(TESTS) - 1
    assert np.isfinite(table.statistic[computed]).all()
    assert table.p_value[computed].between(0, 1).all()
    assert table[~computed][["statistic", "p_value"]].isna().all(axis=None)


def test_nothing_to_test_gives_an_empty_table():
    table = validate(np.full((2, 5), np.nan), np.ones((2, 2, 5)), ALPHAS)
    assert table.empty
    assert list(table) == ["series", "alpha", "test", "n", "statistic", "p_value", "message"]


def test_verdicts():
    assert verdict("coverage", 0.01) == "rejected: too many or too few hits"
    assert verdict("coverage", 0.5) == "not rejected"
    assert verdict("duration", np.nan, "needs two hits") == "not tested: needs two hits"

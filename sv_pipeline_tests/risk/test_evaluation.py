import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.risk.backtests import ZONES, rolling_backtests
from sv_pipeline.risk.validation.battery import TESTS
from sv_pipeline_tests.risk.known_forecasts import garch_t

KNOWN = garch_t(1, 250, [0.01, 0.05])
DAYS = pd.bdate_range("2020-01-01", periods=250)
RETURNS, VAR, ES, PIT = (pd.Series(x, DAYS) for x in (KNOWN.returns[0], KNOWN.var[0, 1], KNOWN.es[0, 1], KNOWN.pits[0]))


def test_the_worked_example_from_returns():
    returns = np.zeros(1043)
    returns[10:540:10] = returns[11:51:10] = -2
    result = sv.backtest(returns, 1.0, alpha=0.05)
    assert (result.n, result.hits, result.zone) == (1043, 57, "green")
    assert (result.uc_p, result.ind_p) == pytest.approx((0.49694, 0.61104), abs=1e-5)


@pytest.mark.parametrize("horizon", [1, 7])
def test_it_agrees_with_the_rolling_backtest(horizon):
    result = sv.backtest(RETURNS, VAR, 0.05, expected_shortfall=ES, horizon=horizon)
    rolled = rolling_backtests(RETURNS, VAR, ES, [0, 250], 0.05, horizon, 250, skip=249)._asdict()
    assert result.zone == ZONES[rolled.pop("zone")[0]]
    assert {name: getattr(result, name) for name in rolled} == pytest.approx({k: v[0] for k, v in rolled.items()})


def test_shortfall_and_pit_add_their_tests():
    plain = set(sv.backtest(RETURNS, VAR, 0.05).tests.index)
    with_es = set(sv.backtest(RETURNS, VAR, 0.05, expected_shortfall=ES).tests.index)
    assert with_es - plain == {"mcneil_frey", "acerbi_szekely_z1", "acerbi_szekely_z2"}
    assert list(sv.backtest(RETURNS, VAR, 0.05, expected_shortfall=ES, pit=PIT).tests.index) == list(TESTS)


def test_series_are_matched_by_date_and_missing_days_are_counted():
    result = sv.backtest(RETURNS[::-1], VAR[50:].sample(frac=1, random_state=0), 0.05)
    expected = sv.backtest(list(RETURNS[50:]), VAR[50:].to_numpy(), 0.05)
    pd.testing.assert_frame_equal(result.tests, expected.tests)
    assert "50 days with a missing value" in result.summary()


def test_several_levels_give_each_level_and_one_portmanteau():
    result = sv.backtest(RETURNS, pd.DataFrame(KNOWN.var[0].T, DAYS), [0.01, 0.05], expected_shortfall=KNOWN.es[0].T)
    alone = sv.backtest(RETURNS, VAR, 0.05, expected_shortfall=ES)
    assert list(result) == [0.01, 0.05]
    assert result[0.05].fz_loss == alone.fz_loss
    assert list(result.tests.query("alpha == 0.05").p_value) == list(alone.tests.p_value.drop("portmanteau"))
    assert list(result.tests[result.tests.alpha.isna()].test) == ["portmanteau"]
    assert "2 levels" in repr(result)


def test_the_summary_gives_verdicts_and_reasons_as_text_and_html():
    result = sv.backtest(np.zeros(250), np.ones(250), 0.05)
    for shown in (str(result.summary()), repr(result), result._repr_html_()):
        assert "rejected: too many or too few hits" in shown
        assert "not tested: needs two hits" in shown
    assert "<table" in result.summary()._repr_html_()


@pytest.mark.parametrize(("var", "doubt"), [(-VAR, "sign"), (VAR / 100, "units"), (VAR * 100, "units")])
def test_a_likely_mistake_is_pointed_out(var, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert doubt in sv.backtest(RETURNS, var, 0.05).summary()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"alpha": 0.99}, "give 0.01"),
        ({"alpha": "1%"}, "tail probability"),
        ({"alpha": [0.01, 0.01]}, "each level once"),
        ({"alpha": [0.01, 0.05]}, "a column for each"),
        ({"horizon": 0}, "horizon"),
        ({"returns": []}, "empty"),
        ({"returns": ["a"] * 250}, "must be numbers"),
        ({"returns": DAYS.to_series()}, "must be numbers"),
        ({"returns": np.ones((250, 2))}, "one series"),
        ({"value_at_risk": None}, "must be numbers"),
        ({"value_at_risk": np.ones(249)}, "249 values, but returns has 250"),
        ({"value_at_risk": VAR * np.inf}, "infinite"),
        ({"value_at_risk": VAR * np.nan}, "0 of 250 days"),
        ({"value_at_risk": VAR.reset_index(drop=True)}, "no day in common"),
        ({"value_at_risk": pd.concat([VAR, VAR[:1]])}, "twice"),
        ({"pit": 100 * PIT}, "probabilities"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.backtest(**{"returns": RETURNS, "value_at_risk": VAR} | changes)


def test_the_plot_marks_the_hits():
    result = sv.backtest(RETURNS, VAR, 0.05, expected_shortfall=ES)
    traces = {trace.name: trace for trace in result.plot().data}
    assert list(traces[f"hit ({result.hits})"].y) == list(RETURNS[RETURNS < -VAR])
    assert list(traces["−ES"].y) == list(-ES)


def test_the_plot_of_several_levels_has_a_line_for_each():
    result = sv.backtest(RETURNS, KNOWN.var[0].T, [0.01, 0.05])
    lines = [trace for trace in result.plot().data if trace.mode == "lines"]
    assert [list(line.y) for line in lines] == (-KNOWN.var[0]).tolist()


def test_columns_labelled_by_level_are_matched_by_label():
    by_level = pd.DataFrame({0.05: VAR, 0.01: KNOWN.var[0, 0]})
    assert sv.backtest(RETURNS, by_level, [0.01, 0.05])[0.05].hits == (RETURNS < -VAR).sum()


def test_dates_left_as_text_may_run_backwards():
    returns, value_at_risk = (x.set_axis(DAYS.strftime("%m/%d/%Y"))[::-1] for x in (RETURNS, VAR))
    assert sv.backtest(returns, value_at_risk, 0.05).days["outcome"].tolist() == RETURNS.tolist()

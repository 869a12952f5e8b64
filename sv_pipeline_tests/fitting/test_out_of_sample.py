"""`sv.rolling`, and how `sv.backtest` and `sv.compare` read it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.fitting import out_of_sample
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline.tables.volatility import Volatility
from sv_pipeline_tests.tables.markets import returns_of, rolling_spec, vix_of

FRAME = returns_of("AB")
FRAME.loc[:"2019-10-15", "B"] = np.nan  # it reaches 100 returns in March
FRAME.loc["2020-04-01", "A"] = np.nan
RETURNS, VIX = FRAME["A"].dropna(), vix_of(FRAME).drop(pd.date_range("2020-03-09", "2020-03-20", freq="B"))
CLOSES = 100 * np.exp(RETURNS.cumsum())
BARS = pd.DataFrame({"high": CLOSES * np.exp(RETURNS.abs()), "low": CLOSES * 0.99, "close": CLOSES, "ticker": "A"})
SERIES = {"implied": VIX, "bars": BARS, "earnings": pd.DataFrame({"date": ["2020-03-05"], "ticker": "B"})}
SMALL = {"window": 260, "min_window": 100, "alphas": (0.05, 0.2)}
RISKS = ["value_at_risk", "expected_shortfall"]


@pytest.mark.parametrize(
    ("model", "options", "reads", "refit", "horizon"),
    [
        ("garch", {}, [], "daily", 1),
        ("garch", {"method": "one_step"}, [], "quarterly", 1),
        ("gjr_t", {"fixed": {"nu": 6}, "floor": 0.9}, [], "weekly", 3),
        ("sv", {}, [], "monthly", 1),
        ("pooled", {}, list(SERIES), "monthly", 1),
        ("ensemble", {"members": ["gas_vix", "garch"]}, ["implied"], "yearly", 1),
    ],
)
def test_the_rows_are_the_pipelines(model, options, reads, refit, horizon, monkeypatch):
    monkeypatch.setattr(out_of_sample, "_RETURNS_AT_ONCE", 5000)
    series = {name: SERIES[name] for name in reads}
    settings = rolling_spec({model: (model, options)}, refit=refit, horizons=(horizon,))
    tables = walk_forward(FRAME, settings, [table().compute for table in (Fits, Volatility, RiskTable)], **series)
    ours = sv.rolling(FRAME, model, start="2020-02-24", refit=refit, horizon=horizon, **SMALL, **options, **series)
    for ticker, returns in FRAME.items():
        own, known = ours[ours["ticker"] == ticker], returns.dropna()
        day_for = pd.Series(known.index, known.index).shift(-horizon)
        risk, volatility = (
            rows.set_axis(day_for[rows["date"]]).loc[lambda x: x.index >= "2020-02-24"]
            for rows in (
                table[(table["ticker"] == ticker) & (table["model"] == model)]
                for table in (tables["risk"], tables["volatility"])
            )
        )
        assert_array_equal(own.index, risk.index)
        assert_allclose(own[["alpha", *RISKS]], risk[["alpha", *RISKS]], rtol=1e-9)
        assert own[["fit_date", "status"]].to_numpy().tolist() == risk[["fit_date", "status"]].to_numpy().tolist()
        assert_allclose(own["outcome"], known.rolling(horizon).sum()[own.index], atol=1e-15)
        if horizon == 1:
            assert_allclose(own["volatility"], volatility["forecast"].repeat(2), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "options"),
    [("garch", {}), ("garch", {"method": "symmetric"}), ("sv", {}), ("ensemble", {"members": ["garch", "historical"]})],
)
def test_one_fit_rolled_on_is_that_fit_updated(model, options):
    out = sv.rolling(RETURNS, model, start=300, refit="never", window=None, alphas=0.05, **options)
    fit = sv.fit(RETURNS[:300], model, **options).update(RETURNS[300:])
    expected = pd.concat([fit.volatility, fit.value_at_risk(0.05), fit.expected_shortfall(0.05)], axis="columns")
    assert_allclose(out[["volatility", *RISKS]], expected[300:], rtol=1e-9)
    assert_allclose(out["pit"], fit.pit[300:], atol=2e-3 if model == "ensemble" else 1e-9)


@pytest.mark.parametrize("window", [200, None])
def test_each_refit_is_the_fit_of_the_returns_before_it_in_any_unit(window):
    values = RETURNS.to_numpy()
    out, fits = sv.rolling(100 * values, start=-50, refit=20, window=window, fits=True)
    first = len(values) - 50
    assert out.index.tolist() == list(range(first, len(values)))
    assert fits.index.tolist() == out["fit_date"].unique().tolist() == [first - 1, first + 19, first + 39]
    fit = sv.fit(values[: first + 20][-(window or 0) :])
    assert_allclose(fits.loc[first + 19, ["omega", "alpha", "beta"]].astype(float), fit.params * [1e4, 1, 1], rtol=1e-7)
    assert out.loc[first + 20, "value_at_risk"] == pytest.approx(100 * fit.risk().value_at_risk, rel=1e-7)


def test_no_return_reaches_a_forecast_whose_horizon_holds_it():
    changed = RETURNS.mask(RETURNS.index >= "2020-03-02", -0.03)
    before, after = (sv.rolling(x, refit="daily", start="2020-02-25", horizon=3)[RISKS] for x in (RETURNS, changed))
    assert_array_equal(before[:"2020-03-04"], after[:"2020-03-04"])
    assert (before.loc["2020-03-05"] != after.loc["2020-03-05"]).all()


def test_over_several_days_a_constant_normal_model_has_its_closed_form():
    out, fits = sv.rolling(RETURNS, "historical", method="parametric", mean="zero", horizon=4, fits=True)
    assert_allclose(out["volatility"], 2 * fits["sigma"][out["fit_date"]])
    assert_allclose(out["pit"], stats.norm.cdf(out["outcome"] / out["volatility"]), atol=0.02)


def test_returns_within_a_day_are_refitted_at_each_days_first():
    hours = pd.date_range("2020-01-01", periods=len(RETURNS), freq="h", tz="Asia/Tokyo")
    out = sv.rolling(RETURNS.set_axis(hours), start="2020-01-13 06:00", refit="daily")
    assert out.index[0] == pd.Timestamp("2020-01-13 06:00", tz="Asia/Tokyo")
    assert out["fit_date"].unique().tolist() == hours[[288, 312, 336]].tolist()


def test_a_window_that_cannot_be_fitted_gives_rows_that_say_so():
    out, fits = sv.rolling(RETURNS.mask(RETURNS.index < "2020-03-03", 0), start="2020-03-10", fits=True)
    march = out[:"2020-03-31"]
    assert (march["status"] == "failed").all()
    assert march[["volatility", "pit", *RISKS]].isna().all(axis=None)
    assert fits["message"].iloc[0] == "the returns are constant"
    assert out["value_at_risk"].iloc[-1] > 0


def test_a_series_that_is_too_short_is_named_and_does_not_stop_the_others():
    with pytest.warns(UserWarning, match="no day to forecast for B"):
        assert set(sv.rolling(FRAME)["ticker"]) == {"A"}


@pytest.fixture(scope="module")
def rolled():
    return {model: sv.rolling(FRAME, model, **SMALL) for model in ("garch", "historical")}


def test_backtest_takes_the_result_as_it_is(rolled):
    rows = rolled["garch"].query("ticker == 'A'")
    level = rows.query("alpha == 0.2")
    by_hand = sv.backtest(
        RETURNS, level["value_at_risk"], 0.2, expected_shortfall=level["expected_shortfall"], pit=level["pit"]
    )
    for found in (sv.backtest(level), sv.backtest(rows, alpha=0.2), sv.backtest(rolled["garch"])["A"][0.2]):
        pd.testing.assert_frame_equal(found.days, by_hand.days, check_like=True, check_freq=False)
    assert sv.backtest(rows.reset_index(names="date"))[0.2].hits == by_hand.hits
    assert sv.backtest(level.assign(horizon=5)).n == -(-len(level) // 5)
    with pytest.raises(sv.UserError, match=r"no rows for alpha=0.01. Their levels are: 0.05, 0.2"):
        sv.backtest(rows, alpha=0.01)


def test_compare_takes_the_results_by_model_and_averages_over_series(rolled):
    rows = pd.concat(rolled, names=["model"]).query("alpha == 0.05")
    tick = (0.05 - (rows["outcome"] < -rows["value_at_risk"])) * (rows["outcome"] + rows["value_at_risk"])
    expected = tick.groupby(level=[1, 0]).mean().unstack()
    assert_allclose(sv.compare(rolled, alpha=0.05).losses["tick"], expected)
    weekly = {model: own.query("alpha == 0.05").assign(horizon=5) for model, own in rolled.items()}
    assert_allclose(sv.compare(weekly).losses["tick"], expected[::-5][::-1])
    with pytest.raises(sv.UserError, match="not for the same outcomes"):
        sv.compare(weekly | {"percent": weekly["garch"].eval("outcome = 100 * outcome")})


@pytest.mark.parametrize(
    ("returns", "arguments", "cause"),
    [
        (RETURNS, {"start": "2021-01-01"}, "the returns end on 2020-04-30"),
        (RETURNS, {"start": "soon"}, "start must be a date"),
        (RETURNS.to_numpy(), {"start": "2020-01-01"}, "must be a position"),
        (RETURNS[:250], {}, "no day to forecast"),
        (RETURNS, {"refit": "montly"}, "Did you mean 'monthly'"),
        (RETURNS, {"window": 100, "min_window": 200}, "min_window must be a whole number from 2 to 100"),
        (RETURNS, {"alphas": [0.99]}, "give 0.01"),
        (RETURNS, {"alpha": 0.01}, "Use alphas"),
        (RETURNS, {"horizon": 0}, "horizon must be"),
        (FRAME.assign(C=CLOSES), {}, "C: the values"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(returns, arguments, cause):
    with pytest.raises(sv.UserError, match=cause):
        sv.rolling(returns, **arguments)

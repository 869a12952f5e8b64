"""The pooled model in Python, on made-up stocks whose volatility is known."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.cli import main
from sv_pipeline_tests.models.pooled.markets import market, vintages

MARKET = market(first="2014-01-01")
RETURNS = MARKET.returns["A"]
BARS = MARKET.bars.query("ticker == 'A'")
REPORTS = pd.DatetimeIndex(MARKET.earnings.query("ticker == 'A'")["date"])
EVE = RETURNS.index[RETURNS.index.get_loc(REPORTS[-1]) - 1]


def fit(returns=RETURNS, **options):
    return sv.fit(returns, "pooled", **options)


def error(found):
    return np.log(found.volatility / MARKET.volatility["A"])[100:].std()


def test_bars_and_then_dates_bring_the_forecast_nearer_to_the_truth():
    dated = MARKET.earnings.query("ticker == 'A'")
    assert error(fit()) > error(fit(bars=BARS)) > error(fit(bars=BARS, earnings=dated))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((), "closes alone"),
        (("implied",), "closes and the VIX"),
        (("bars", "earnings"), "closes, bars and earnings dates"),
    ],
)
def test_fit_says_which_inputs_it_used(given, words):
    found = fit(**{name: MARKET.given[name] for name in given})
    assert (found.status, found.message) == ("ok", f"uses {words}, with the vintage of 2019-12-31")


def test_bars_that_stop_or_go_flat_leave_closes_alone():
    early = BARS["date"] < BARS["date"].iloc[-30]
    flat = BARS.assign(**{name: BARS[name].where(early, BARS["close"]) for name in ("open", "high", "low")})
    for bars in (BARS[:-30], flat):
        assert fit(bars=bars).details["inputs"] == ["closes"]
        assert fit(bars=bars).forecast()[0] == pytest.approx(fit().forecast()[0], rel=0.1)


def test_one_missing_or_impossible_bar_is_bridged():
    for value in (np.nan, 0.0, -1.0, np.inf, 1e9):
        bars = BARS.copy()
        bars.loc[bars.index[-1], ["open", "low"]] = value
        assert fit(bars=bars).details["inputs"] == ["closes", "bars"]
        assert fit(bars=bars).forecast()[0] == pytest.approx(fit(bars=BARS).forecast()[0], rel=0.2)


@pytest.mark.parametrize("copied", [BARS["close"].shift(), BARS["close"]], ids=["last close", "own close"])
def test_false_opens_count_as_no_opens(copied):
    false, absent = fit(bars=BARS.assign(open=copied)), fit(bars=BARS.drop(columns="open"))
    np.testing.assert_allclose(false.volatility, absent.volatility, rtol=1e-9)
    assert not np.allclose(absent.volatility, fit(bars=BARS).volatility, rtol=1e-3)


def test_units_of_returns_prices_and_volume_do_not_matter():
    prices = {name: BARS[name] / 7 for name in ("open", "high", "low", "close")}
    other = fit(100 * RETURNS, bars=BARS.assign(**prices, volume=7 * BARS["volume"]))
    assert other.risk() == pytest.approx([100 * loss for loss in fit(bars=BARS).risk()], rel=1e-8)


def test_risk_rises_on_the_eve_of_a_report_that_is_known():
    plain, dated = fit(RETURNS[:EVE], earnings=REPORTS[:-1]), pd.DataFrame({"date": REPORTS, "timing": "before"})
    assert fit(RETURNS[:EVE], earnings=dated).risk().value_at_risk > 2 * plain.risk().value_at_risk
    unannounced = pd.DataFrame({"date": REPORTS, "announced": [*[pd.NaT] * (len(REPORTS) - 1), REPORTS[-1]]})
    assert fit(RETURNS[:EVE], earnings=unannounced).risk() == plain.risk()


@pytest.mark.parametrize(("timing", "day"), [("before", 5), ("after", 6)])
def test_report_within_the_horizon_raises_its_own_day_and_the_longer_var(timing, day):
    past, dated = RETURNS[: EVE - pd.offsets.BDay(5)], pd.DataFrame({"date": REPORTS, "timing": "before"})
    dated.loc[dated.index[-1], "timing"] = timing
    known, unknown = fit(past, earnings=dated), fit(past, earnings=dated[:-1])
    ratios = known.forecast(10) / unknown.forecast(10)
    assert ratios[day] > 2
    assert np.delete(ratios, day) == pytest.approx(1, abs=0.02)
    assert known.risk(horizon=10).value_at_risk > 1.2 * unknown.risk(horizon=10).value_at_risk


def test_company_that_reports_after_the_close_is_recognised_without_timings():
    early = REPORTS - pd.offsets.BDay()  # so each reaction comes on the day after its date
    found = fit(RETURNS[: EVE - pd.offsets.BDay()], bars=BARS, earnings=early).forecast(2)
    assert found[1] > 1.5 * found[0]


def test_simulated_paths_have_the_forecast_variances_and_the_one_day_var():
    found = fit(RETURNS[: EVE - pd.offsets.BDay(3)], **MARKET.given)
    paths = found.simulate(8, paths=200_000)
    assert np.sqrt((paths**2).mean(axis=0)) == pytest.approx(found.forecast(8), rel=0.03)
    tail = np.sort(paths[:, 0])[:10_000]
    assert [-tail[-1], -tail.mean()] == pytest.approx(found.risk(0.05)[:2], rel=0.02)


def test_window_calibrates_the_tails():
    rng = np.random.default_rng(1)
    thin, fat = (fit(0.01 * draws).params for draws in (rng.standard_normal(3000), rng.standard_t(2.5, 3000)))
    assert thin["lower_tail"] < 0 < fat["lower_tail"]
    assert fit(0.01 * rng.standard_normal(3000)).volatility[500:].mean() == pytest.approx(0.01, rel=0.1)


def test_var_of_a_stock_that_trades_ever_less_follows_the_size_of_its_moves():
    rng = np.random.default_rng(2)
    trades = rng.random(3000) < np.where(np.arange(3000) < 2800, 1.0, 0.3)
    true = 0.01 * 1.834  # the normal quantile at 0.01 / 0.3
    assert fit(0.01 * rng.standard_normal(3000) * trades).risk().value_at_risk == pytest.approx(true, rel=0.3)


def test_twenty_returns_give_a_figure_whose_interval_narrows_with_history():
    young, old = fit(RETURNS[-20:].mask(np.arange(20) == 3, 0.0)), fit()
    assert (young.status, young.params.tolist()) == ("ok", pytest.approx([0, 0, 0], abs=1e-3))
    widths = [found.risk().value_at_risk_high / found.risk().value_at_risk_low for found in (young, old)]
    assert widths[0] > widths[1] > 1
    assert fit(RETURNS[-19:]).status == "failed"


def test_fit_uses_the_newest_vintage_that_ends_before_its_last_day():
    own = vintages("2018-06-29", "2019-06-28")
    used = [str(fit(RETURNS[:last], vintages=own).details["vintage"]) for last in ("2019-06-28", "2019-07-01")]
    assert used == ["2018-06-29", "2019-06-28"]
    early = fit(RETURNS[:"2018-06-29"], vintages=own)
    assert (early.status, early.used_model) == ("fallback", "beta_t_egarch")
    assert "its first vintage serves the days after 2018-06-29" in early.message


def test_undated_returns_use_the_newest_vintage_and_bars_by_position():
    found = fit(RETURNS.to_numpy(), bars=BARS.drop(columns="date"))
    assert found.message == "uses closes and bars, with the vintage of 2021-12-31"
    dated = fit(bars=BARS, vintages=vintages("2013-12-31"))
    assert found.drivers()[["ranges", "volume"]].tolist() == pytest.approx(
        dated.drivers()[["ranges", "volume"]].tolist()
    )


def test_weekly_returns_fall_back():
    assert "made for daily returns" in fit(RETURNS.resample("W").sum()).message


def test_drivers_multiply_to_the_forecast_and_name_the_report():
    found = fit(RETURNS[:EVE], **MARKET.given)
    assert found.drivers().prod() == pytest.approx(found.forecast()[0])
    assert found.drivers().idxmax() == "earnings"
    assert fit().drivers()[["VIX", "ranges", "volume", "earnings"]].tolist() == [1, 1, 1, 1]


def test_fit_many_gives_each_ticker_its_own_bars_and_dates():
    many = sv.fit_many(MARKET.returns, "pooled", **MARKET.given)
    for ticker, returns in MARKET.returns.items():
        alone = fit(returns, **MARKET.given)
        assert many.loc[ticker, alone.params.index].tolist() == pytest.approx(alone.params.tolist(), rel=1e-9)


def test_stock_that_a_list_of_reports_lacks_is_fitted_without_them():
    with pytest.warns(UserWarning, match="earnings is for A, B"):
        assert fit(RETURNS.rename("C"), earnings=MARKET.earnings).details["inputs"] == ["closes"]


def test_command_reads_the_bars_of_its_file(tmp_path, capsys):
    MARKET.bars.to_csv(tmp_path / "bars.csv", index=False)
    MARKET.earnings.to_csv(tmp_path / "dates.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(["fit", f"{tmp_path}/bars.csv", "--ticker=A", "--model=pooled", f"--earnings={tmp_path}/dates.csv"])
    assert "uses closes, bars and earnings dates" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("returns", "given", "words"),
    [
        (RETURNS, {"bars": BARS.drop(columns="high")}, "no column high"),
        (RETURNS, {"bars": pd.concat([BARS, BARS[-1:]])}, "two rows for 2020-04-30"),
        (RETURNS.rename("C"), {"bars": MARKET.bars}, "no series of returns has such a name"),
        (RETURNS.to_numpy(), {"bars": BARS[5:]}, "Give both a date index, or one length"),
        (RETURNS.to_numpy(), {"earnings": REPORTS}, "need returns with dates"),
        (RETURNS, {"earnings": ["soon"]}, "must be dates"),
        (RETURNS, {"earnings": pd.DataFrame({"date": REPORTS, "timing": "noon"})}, "not 'noon'"),
        (RETURNS, {"vintages": "nowhere.json"}, "cannot be read"),
        (RETURNS, {"vintages": __file__}, "not a file of vintages"),
    ],
)
def test_bad_input_is_named(returns, given, words):
    with pytest.raises(sv.UserError, match=words):
        fit(returns, **given)

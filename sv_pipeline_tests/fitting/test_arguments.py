"""Input that would give a plausible but wrong number is refused, matched or questioned, in every public function."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv

GARCH = {"omega": 2e-6, "alpha": 0.08, "beta": 0.9}
DAYS = pd.bdate_range("2019-01-01", periods=600)
RETURNS = pd.Series(sv.simulate("garch", GARCH, 600), DAYS, name="a")
OTHER = (0.8 * RETURNS + 0.6 * sv.simulate("garch", GARCH, 600, seed=1)).rename("b")
VAR = 2 * RETURNS.rolling(20).std().shift().bfill()
PRICES = 50 * np.exp(RETURNS.cumsum())

LABELS = {
    "naive": DAYS,
    "New York": DAYS.tz_localize("America/New_York"),
    "Tokyo": DAYS.tz_localize("Asia/Tokyo"),
    "London": DAYS.tz_localize("Europe/London"),
    "UTC": DAYS.tz_localize("UTC"),
    "closing time": DAYS + pd.Timedelta(hours=16),
    "periods": DAYS.to_period("D"),
    "dates": pd.Index(DAYS.date),
    "US text": DAYS.strftime("%m/%d/%Y"),
    "text with offsets": DAYS.tz_localize("Australia/Sydney").astype(str),
}

TAKING_RETURNS = {
    "fit": sv.fit,
    "fit_many": lambda returns: sv.fit_many(returns.to_frame()),
    "fit_portfolio": lambda returns: sv.fit_portfolio(returns.to_frame(), "ccc"),
    "monte_carlo_test": sv.monte_carlo_test,
    "select_order": sv.select_order,
    "backtest": lambda returns: sv.backtest(returns, 0.02),
    "compare": lambda returns: sv.compare(returns, {"low": 0.02, "high": 0.03}),
}


@pytest.mark.parametrize("first", ["naive", "London", "periods", "US text"])
@pytest.mark.parametrize("second", LABELS)
def test_series_are_matched_by_day_however_their_days_are_labelled(first, second):
    tested = sv.backtest(RETURNS.set_axis(LABELS[first]), VAR.set_axis(LABELS[second]).iloc[5:], 0.05)
    assert tested.days["value_at_risk"].tolist() == VAR.iloc[5:].tolist()
    assert tested.days["outcome"].tolist() == RETURNS.iloc[5:].tolist()


def test_comparisons_and_lead_lag_match_by_day_too():
    zoned = VAR.set_axis(LABELS["New York"])
    pd.testing.assert_frame_equal(sv.lead_lag(zoned, RETURNS.abs()), sv.lead_lag(VAR, RETURNS.abs()))
    assert sv.compare(RETURNS, {"x": zoned}).table.equals(sv.compare(RETURNS, {"x": VAR}).table)
    assert sv.rmsfe(VAR.to_period("D"), zoned) == 0


def test_a_series_converted_to_another_zone_keeps_its_days():
    tokyo = VAR.set_axis(LABELS["Tokyo"])
    assert sv.rmsfe(tokyo, tokyo.tz_convert("UTC").iloc[3:]) == 0
    with pytest.raises(sv.UserError, match="its market's own day"):  # in UTC each is dated a day early
        sv.rmsfe(VAR, tokyo.tz_convert("UTC"))


def test_months_are_matched_with_any_one_date_in_them():
    months = pd.Series(np.arange(24.0), pd.period_range("2020-01", periods=24, freq="M"))
    assert sv.rmsfe(months, months.to_timestamp().iloc[1:]) == 0


@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Tokyo", "Australia/Sydney"])
def test_a_portfolio_joined_across_time_zones_is_refused(zone):
    joined = pd.concat([RETURNS.tz_localize("America/New_York"), OTHER.tz_localize(zone)], axis=1, sort=True)
    with pytest.raises(sv.UserError, match=r"different time zones.*midnight at UTC-4"):
        sv.fit_portfolio(joined, "ccc")
    fit = sv.fit_portfolio(pd.concat([RETURNS, OTHER], axis=1).iloc[:-3], "ccc")
    with pytest.raises(sv.UserError, match="different time zones"):
        fit.filter(joined.iloc[-4:])


def test_a_portfolio_of_hourly_returns_is_fitted():
    hourly = pd.concat([RETURNS, OTHER], axis=1).set_axis(pd.date_range("2020-10-20", periods=600, freq="h", tz="CET"))
    undated = sv.fit_portfolio(hourly.reset_index(drop=True), "ccc")
    assert sv.fit_portfolio(hourly, "ccc").correlation.loc["a", "b"] == pytest.approx(undated.correlation.loc["a", "b"])


@pytest.mark.parametrize("labels", ["New York", "closing time", "periods", "dates"])
def test_further_returns_follow_the_fitted_ones_by_day(labels):
    frame = pd.concat([RETURNS, OTHER], axis=1)
    fit, relabelled = sv.fit_portfolio(frame.iloc[:500], "ccc"), frame.set_axis(LABELS[labels])
    assert fit.filter(relabelled.iloc[500:]).risk([0.5, 0.5]) == fit.filter(frame.iloc[500:]).risk([0.5, 0.5])
    with pytest.raises(sv.UserError, match="must begin after"):
        fit.filter(relabelled.iloc[499:])
    with pytest.raises(sv.UserError, match="look like prices"):
        fit.filter(50 + frame.iloc[500:502])


@pytest.mark.parametrize("function", TAKING_RETURNS)
@pytest.mark.parametrize(("mark", "every"), [(0, 1000), (-99, 1000), (0, 4)])
def test_prices_are_refused_even_with_marks_for_missing_ones(function, mark, every):
    with pytest.raises(sv.UserError, match="look like prices"):
        TAKING_RETURNS[function](PRICES.mask(np.arange(600) % every == 3, mark))


def test_the_returns_of_a_money_market_fund_are_not_taken_for_prices():
    closes = np.round(100 * np.exp(np.arange(600) * 6e-5), 2)
    assert sv.fit(np.diff(np.log(closes)), "historical").status != "failed"


@pytest.mark.parametrize("model", ["garch", "ensemble"])
def test_a_column_of_prices_fails_alone(model):
    table = sv.fit_many(pd.DataFrame({"returns": RETURNS, "prices": PRICES}), model)
    assert table.loc["prices", "status"] == "failed"
    assert "look like prices" in table.loc["prices", "message"]
    assert table.loc["returns", "status"] == sv.fit(RETURNS, model).status


@pytest.mark.parametrize("function", TAKING_RETURNS)
@pytest.mark.parametrize("labels", ["naive", "periods", "US text"])
def test_dates_that_come_twice_are_refused(function, labels):
    with pytest.raises(sv.UserError, match="twice"):
        TAKING_RETURNS[function](RETURNS.set_axis(LABELS[labels]).repeat(2))


def test_a_date_may_come_again_without_a_return():
    seam = pd.concat([RETURNS[:300], RETURNS[299:300] * np.nan, RETURNS[300:]])
    assert sv.fit(seam).loglik == sv.fit(RETURNS).loglik


@pytest.mark.parametrize("layout", ["%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y"])
def test_text_dates_in_alphabetical_order_are_never_taken_as_they_come(layout):
    in_order = RETURNS.set_axis(DAYS.strftime(layout))
    assert sv.fit(in_order).loglik == sv.fit(RETURNS).loglik
    for function in ("fit", "fit_many", "fit_portfolio", "select_order"):
        with pytest.raises(sv.UserError, match="oldest to the newest"):
            TAKING_RETURNS[function](in_order.sort_index())
    assert sv.diagnose(in_order.sort_index()).tests.equals(sv.diagnose(RETURNS).tests)


@pytest.mark.parametrize(
    ("index", "count"),
    [
        (pd.date_range("1970", periods=600, freq="W-FRI"), 52),
        (pd.date_range("1970", periods=600, freq="ME"), 12),
        (pd.date_range("1970", periods=600, freq="BMS").astype(str), 12),
        (pd.period_range("1870", periods=600, freq="Q"), 4),
        (pd.period_range("2020", periods=600, freq="D"), 365),
        (pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in DAYS[:100] for hour in range(10, 16)]), 6 * 252),
        (DAYS, 252),
        (pd.RangeIndex(600), 252),
    ],
)
def test_a_year_has_as_many_returns_as_their_dates_say(index, count):
    fit = sv.fit(RETURNS.set_axis(index))
    assert fit.days_a_year == count
    assert f"{fit.forecast(1)[0] * count**0.5:.4g} a year" in str(fit.summary())


def test_the_number_of_returns_in_a_year_can_be_stated():
    fit = sv.fit(RETURNS.to_numpy(), "egarch", days_a_year=52)
    assert "annualised by 52 weeks" in str(fit.summary())
    assert fit.diffusion().days_a_year == 52
    with pytest.raises(sv.UserError, match="days_a_year"):
        sv.fit(RETURNS, days_a_year=0)


def test_a_prior_for_mu_in_the_units_of_decimal_returns_draws_a_caution():
    fit = sv.fit(RETURNS[:200], "sv_mcmc", prior_mu=(-10, 1), chains=2, draws=20, warmup=10)
    assert fit.status == "boundary"
    assert "prior_mu centres mu on -10, but its units" in fit.message
    assert "prior_mu" not in sv.fit(RETURNS[:200], "sv_mcmc", prior_mu=(0, 1), chains=2, draws=20, warmup=10).message


def test_a_series_that_the_model_does_not_read_draws_a_warning(recwarn):
    vix = 20 + 100 * VAR
    sv.fit(RETURNS, "ensemble", implied=vix)
    assert not recwarn
    with pytest.warns(UserWarning, match="garch does not read implied"):
        sv.fit(RETURNS, "garch", implied=vix)
    with pytest.warns(UserWarning, match="ensemble does not read implied"):
        sv.fit_many(RETURNS.to_frame(), "ensemble", members=["garch", "ewma"], implied=vix)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sv.simulate("garch", GARCH, 10**10),
        lambda: sv.simulate("garch", GARCH, np.int32(10**6), paths=np.int32(10**6)),
        lambda: sv.fit(RETURNS).simulate(10**10),
        lambda: sv.fit(RETURNS).risk(horizon=10**5),
        lambda: sv.fit(RETURNS).spectral_risk("wang:0.5", horizon=10**5),
        lambda: sv.fit(RETURNS).bootstrap(replications=10**10),
        lambda: sv.fit(RETURNS, "sv_qml").autocorrelations(10**10),
        lambda: sv.fit(RETURNS, "egarch").diffusion().simulate(10**8),
        lambda: sv.fit(RETURNS, "sv_mcmc", draws=10**10),
        lambda: sv.fit(RETURNS, "sv_is", draws=10**10),
        lambda: sv.fit_portfolio(RETURNS.to_frame(), "ccc").simulate(10**10),
        lambda: sv.simulate_msv([{"mu": 0, "phi": 0.999}], [[1]], [[0.01]], 1, paths=10**7),
        lambda: sv.model_confidence_set({"a": RETURNS, "b": OTHER}, draws=10**10),
        lambda: sv.monte_carlo_test(RETURNS, draws=10**10),
        lambda: sv.study(replications=10**10),
        lambda: sv.backtest(RETURNS, VAR, np.linspace(0.01, 0.4, 10_000)),
    ],
)
def test_a_request_beyond_any_machine_is_refused_with_its_limit(call):
    with pytest.raises(sv.UserError, match=r"the limit is|from \d+ to \d+"):
        call()

"""Model-free implied volatility, against chains whose variance is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sv_pipeline as sv
from sv_pipeline_tests.made_up_chains import DAY, STRIKES, black, chain

QUOTES = ["call_bid", "call_ask", "put_bid", "put_ask"]


def reason(quotes, maturity=30):
    found = sv.model_free_volatility(quotes, maturity, details=True).iloc[0]
    assert np.isnan(found["implied"])
    return found["reason"]


def mixture(strikes=STRIKES, days=30):
    """Four parts of a calm lognormal and one of a crash. Returns the chain, and the volatility of its log contract."""
    years, parts = days / 365, ((0.8, 102.0, 0.15), (0.2, 92.0, 0.4))
    calls, puts = sum(weight * np.array(black(forward, strikes, years, sigma, 0)) for weight, forward, sigma in parts)
    variance = sum(weight * (sigma**2 - 2 * np.log(forward / 100) / years) for weight, forward, sigma in parts)
    quotes = chain(days=[days], strikes=strikes).assign(call_bid=calls, call_ask=calls, put_bid=puts, put_ask=puts)
    return quotes, 100 * np.sqrt(variance)


def test_the_white_papers_example_gives_its_figure(market_data):
    example = sv.read_chain(market_data / "chains" / "vix_worked_example.csv")
    assert sv.model_free_volatility(example) == pytest.approx(13.68582, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "vix"), [("spx_2022-02-04", 23.22), ("spx_2022-06-10", 27.75), ("spy_2023-09-14", 12.82)]
)
def test_cboes_downloads_give_the_official_close_of_the_vix(market_data, name, vix):
    quotes = sv.read_chain(market_data / "chains" / f"{name}.csv")
    assert set(quotes["date"]) == {pd.Timestamp(name[4:])}
    assert sv.model_free_volatility(quotes) == pytest.approx(vix, abs=0.05)


@pytest.mark.parametrize(
    ("volatility", "days", "maturity", "rate", "tick"),
    [
        (0.08, (23, 37), 30, 0.0, None),
        (0.25, (23, 37), 30, 0.05, 0.01),
        (0.25, (2, 9), 7, 0.05, None),
        (0.6, (65, 128), 91, -0.005, None),
        (0.2, (300, 400), 365, 0.12, 0.01),
    ],
)
def test_black_scholes_volatility_is_recovered_with_no_rate_given(volatility, days, maturity, rate, tick):
    quotes = chain(volatility, days, np.arange(20.0, 400), rate=rate, tick=tick)
    found = sv.model_free_volatility(quotes, maturity, details=True).iloc[0]
    assert found["implied"] == pytest.approx(100 * volatility, rel=0.005)
    assert found["at_the_money"] == pytest.approx(100 * volatility, rel=0.002)
    assert found["skew"] == pytest.approx(0, abs=0.05)


def test_parity_gives_the_rate_and_the_forward():
    terms = sv.implied_terms(chain(rate=0.05, dividends=0.02))
    assert terms["rate"].tolist() == pytest.approx([0.05, 0.05])
    assert terms["forward"].tolist() == pytest.approx(100 * np.exp(0.03 * np.array([23, 37]) / 365))


def test_a_rate_or_a_forward_that_is_given_is_used():
    quotes = chain(days=[365], strikes=np.arange(20.0, 400), rate=0.0, dividends=0.0)
    assert sv.model_free_volatility(quotes, 365, rate=0.1) == pytest.approx(25 * np.exp(0.05), rel=1e-3)
    only_out_of_the_money = quotes.copy()
    only_out_of_the_money.loc[quotes["strike"] <= 100, QUOTES[:2]] = np.nan
    only_out_of_the_money.loc[quotes["strike"] > 100, QUOTES[2:]] = np.nan
    assert "no forward" in reason(only_out_of_the_money, 365)
    assert sv.model_free_volatility(only_out_of_the_money.assign(forward=100.0), 365) == pytest.approx(25, rel=1e-3)


def test_a_skewed_chain_gives_the_variance_of_its_log_contract():
    quotes, volatility = mixture()
    assert sv.model_free_volatility(quotes) == pytest.approx(volatility, rel=0.003)


def test_the_skew_is_the_25_delta_puts_volatility_less_the_calls():
    def smile(strikes, _):
        return 0.25 - 0.3 * np.log(strikes / 100)

    fine = np.linspace(80, 120, 4001)
    deviations = smile(fine, 30) * np.sqrt(30 / 365)
    deltas = norm.cdf(np.log(100 / fine) / deviations + deviations / 2)
    call, put = np.interp([0.25, 0.75], deltas[::-1], smile(fine, 30)[::-1])
    term = sv.implied_terms(chain(smile, [30], rate=0, dividends=0)).iloc[0]
    assert (term["at_the_money"], term["skew"]) == pytest.approx((25, 100 * (put - call)), abs=0.01)


@pytest.mark.parametrize("is_skewed", [False, True])
def test_thinning_gives_a_refusal_before_the_error_passes_five_percent(is_skewed):
    whole, truth = mixture() if is_skewed else (chain(days=[30]), 25)
    strikes, random = whole["strike"], np.random.default_rng(0)
    thinned = [(strikes + shift) % step == 0 for step in range(2, 16) for shift in (0, 1)]
    thinned += [abs(strikes - 100) <= reach for reach in range(1, 40, 2)]
    thinned += [strikes >= lowest for lowest in range(70, 100, 3)]
    thinned += [random.random(len(strikes)) < share for share in np.linspace(0.05, 0.6, 30)]
    several = pd.concat([whole[kept].assign(ticker=str(place)) for place, kept in enumerate(thinned)])
    found = sv.model_free_volatility(several, details=True)
    assert (found["implied"] / truth - 1).abs().max() < 0.05
    assert 20 < found["implied"].count() < len(found) - 20
    assert found["reason"].dropna().str.startswith("too thin").all()


def test_a_real_chain_is_refused_before_its_missing_puts_cost_five_percent(market_data):
    quotes = sv.read_chain(market_data / "chains" / "spx_2022-06-10.csv").query("'2022-07-01' < expiry < '2022-07-20'")
    cut = pd.concat([quotes[quotes["strike"] >= low].assign(ticker=str(low)) for low in range(2000, 3800, 100)])
    found = sv.model_free_volatility(cut, details=True)["implied"]
    assert 5 < found.count() < len(found)
    assert found.min() > 0.95 * 27.75


def test_total_variance_is_interpolated_in_time():
    quotes = chain(lambda _, days: {16: 0.2, 44: 0.3}[days], (16, 44), np.arange(50, 200, 0.25))
    assert sv.model_free_volatility(quotes) == pytest.approx(100 * np.sqrt((16 * 0.04 + 44 * 0.09) / 60), rel=5e-4)


def test_end_of_week_expiries_come_first_and_on_one_day_the_mornings():
    quotes = chain(days=(26, 28, 31, 33), date=DAY + pd.Timedelta(days=2)).assign(settlement="pm")
    friday = chain(days=[35], date=DAY + pd.Timedelta(days=2))
    both = pd.concat([quotes, friday.assign(settlement="pm"), friday.assign(settlement="am")])
    used = ["near_days", "next_days"]
    assert sv.model_free_volatility(both, details=True).loc[0, used].tolist() == pytest.approx([28, 35 - 6.5 / 24])
    assert sv.model_free_volatility(quotes, details=True).loc[0, used].tolist() == [28, 31]


def test_a_thin_expiry_is_passed_over_only_for_one_nearby_or_if_it_hardly_counts():
    def with_thin(days, thin):
        return pd.concat([chain(days=days), chain(days=[thin], strikes=np.array([95.0, 100, 105]))])

    assert sv.model_free_volatility(with_thin((21, 37), 23)) == pytest.approx(25, rel=0.005)
    assert sv.model_free_volatility(with_thin([32], 4)) == pytest.approx(25, rel=0.005)
    assert "too thin" in reason(with_thin((2, 37), 23))


def test_strikes_beyond_two_zero_bids_in_a_row_do_not_count():
    quotes = chain(days=[30], tick=0.01)
    beyond = quotes.copy()
    beyond.loc[quotes["strike"] < 70, ["put_bid", "put_ask"]] = 0.01, 0.02
    assert sv.implied_terms(beyond)["strikes"][0] == sv.implied_terms(quotes)["strikes"][0]
    quotes.loc[quotes["strike"] == 90, "put_bid"] = 0.0
    assert sv.implied_terms(quotes)["strikes"][0] == sv.implied_terms(beyond)["strikes"][0] - 1


@pytest.mark.parametrize(
    ("strike", "quotes"),
    [
        (92, {"put_bid": 5.0}),  # crossed
        (92, {"put_ask": np.nan}),
        (92, {"put_bid": 45.0, "put_ask": 46.0}),  # with its decimal point lost
        (92, {"put_bid": 0.45, "put_ask": 46.0}),
        (100, dict.fromkeys(QUOTES, 0.0)),
        (110, {"put_bid": 0.33, "put_ask": 0.34}),  # stale, and so about equal to the call
    ],
)
def test_one_bad_quote_hardly_moves_the_figure(strike, quotes):
    spoiled = chain(days=[30], tick=0.01)
    spoiled.loc[spoiled["strike"] == strike, list(quotes)] = list(quotes.values())
    assert sv.model_free_volatility(spoiled) == pytest.approx(25, rel=0.005)


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda c: c.assign(call_bid=0.0, put_bid=0.0), "no option has a bid"),
        (lambda c: c.assign(put_bid=np.nan, put_ask=np.nan), "no forward"),
        (lambda c: c.assign(call_bid=c["call_ask"], call_ask=c["call_bid"]), "crossed"),
        (lambda c: c.rename(columns=dict(zip(QUOTES, QUOTES[2:] + QUOTES[:2], strict=True))), "put-call parity"),
        (lambda c: c.assign(strike=c["strike"] * 1000), "put-call parity"),
        (lambda c: c.assign(**{name: c[name] * 100 for name in QUOTES}), "put-call parity"),
        (lambda c: c.assign(call_ask=c["call_ask"] + 5, put_ask=c["put_ask"] + 5), "too far from the asks"),
        (lambda c: pd.concat([c, chain(0.3, tick=0.01)]), "listed twice"),
        (lambda c: c[c["expiry"] == c["expiry"].max()], "do not bracket"),
        (lambda c: c.assign(date=DAY + pd.Timedelta(days=40)), "all have expired"),
        (lambda c: chain(days=(9, 300)), "too far apart"),
    ],
)
def test_a_chain_that_cannot_be_right_gives_a_reason_and_no_number(spoil, why):
    with pytest.raises(sv.UserError, match=why):
        sv.model_free_volatility(spoil(chain(tick=0.01)))


def test_several_days_give_a_series_with_a_gap_where_one_is_refused():
    days = pd.bdate_range(DAY, periods=3)
    quotes = pd.concat([chain(0.2, date=days[0]), chain(days=[40], date=days[1]), chain(0.3, date=days[2])])
    with pytest.warns(UserWarning, match="No 30-day volatility for 2021-03-04"):
        found = sv.model_free_volatility(quotes.sample(frac=1, random_state=0))
    assert found.index.tolist() == days.tolist()
    assert found.tolist() == pytest.approx([20, np.nan, 30], rel=0.005, nan_ok=True)


def test_two_roots_that_nothing_tells_apart_are_averaged():
    assert sv.model_free_volatility(pd.concat([chain(0.25), chain(0.252)])) == pytest.approx(25.1, rel=0.003)


def test_the_units_of_the_prices_do_not_matter():
    quotes = chain(tick=0.01)
    in_cents = quotes.assign(**{name: quotes[name] * 100 for name in ["strike", *QUOTES]})
    assert sv.model_free_volatility(in_cents) == pytest.approx(sv.model_free_volatility(quotes), rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chain": [1, 2]}, "must be a DataFrame"),
        ({"chain": chain().drop(columns="put_ask")}, "lacks put_ask"),
        ({"chain": chain().assign(expiry=30)}, "must hold dates"),
        ({"chain": chain().assign(strike=-STRIKES[0])}, "strike must be positive"),
        ({"chain": chain(), "rate": 4}, "yearly fraction"),
        ({"chain": chain(), "maturity_days": 0}, "positive number"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(sv.UserError, match=message):
        sv.model_free_volatility(**arguments)

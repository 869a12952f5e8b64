"""Books of only cash or of no worth, weekend dates, pence, proxies, late benchmarks and settings that are taken out."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.home import Home
from sv_pipeline_tests.engine import homes
from sv_pipeline_tests.engine.books import (
    CLOSES,
    INSTRUMENTS,
    RATES,
    VIX,
    make_fund,
    price,
    rate,
    read,
    worth,
    write_file,
)
from sv_pipeline_tests.engine.homes import set_prices

LAST = "2020-03-31"
PRICES = CLOSES.assign(UK=10 * CLOSES["JP"].ffill(), YOUNG=CLOSES["US"]["2019-09-02":], OLD=CLOSES["DE"][:"2019-12-31"])
STRIKE = round(2 * CLOSES["DE"].iloc[-1])
TERMS = (
    INSTRUMENTS.replace("US,USD,stock,,,,,,", "US,USD,stock,,,,,^GSPC,")
    + f"PUT,EUR,put,DE,10,{STRIKE},2020-03-28,,\n"  # it expires on a Saturday
    + f"CALL,USD,call,^GSPC,10,{round(CLOSES['^GSPC'].iloc[-1])},2020-09-18,,\n"
    + "UK,GBX,stock,,,,,,\nYOUNG,USD,stock,,,,,^GSPC,\n"
)
HELD = {"US": 1000, "USFUT": -20, "DE": 100, "JP": 50_000, "PUT": 3, "EUR": 50_000}
FILES = {"2020-03-21": HELD}  # a Saturday
OTHER_FILES = {
    "late.csv": f"date,ticker,quantity\n{LAST},US,10\n",
    "euros.csv": "date,ticker,value,currency\n2020-03-20,CASH,1000,EUR\n",
    "dollars.csv": "date,ticker,value,currency\n2020-03-20,CASH,1000,USD\n",
    "future.csv": "date,ticker,quantity\n2020-03-20,ES,1\n",
    "mix.csv": "ticker,weight,country\nYOUNG,0.5,America\nDE,0.5,Germany\n",
    "pnl.csv": f"date,pnl\n{LAST},5\n",
}
BENCHMARK_AND_LIMITS = 'benchmark = "late"\nlimits = { value_at_risk = 0.001 }\npnl = "pnl.csv"\n'
KEYS = f"""models = "dcc"
{BENCHMARK_AND_LIMITS}
[portfolios.late]
positions = "late.csv"
models = "historical"

[portfolios.same]
weights = {{ US = 1.0 }}
currency = "EUR"
models = "historical"
benchmark = "late"

[portfolios.mix]
path = "mix.csv"
currency = "EUR"
value = 1000
models = "historical"
group_by = "country"
benchmark = "OLD"

[scenarios.early]
from = 2019-03-01
to = 2019-03-29

[scenarios.crash]
shocks = {{ "^GSPC" = -0.2 }}
""" + "".join(
    f'[portfolios.{name}]\npositions = "{name}.csv"\ncurrency = "EUR"\nmodels = "historical"\n'
    for name in ("euros", "dollars", "future")
)
update = partial(
    homes.update, tables=["portfolio_pnl", "stress_results", "portfolio_relative", "limit_usage", "group_contributions"]
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """It is run on two nights, the first of which is before the benchmark's first file."""
    home = make_fund(tmp_path_factory.mktemp("unusual"), FILES, PRICES[:"2020-03-30"], KEYS, TERMS, start="2020-03-27")
    RATES.assign(GBP=0.8 * RATES["USD"] ** 0.5).rename_axis("Date").to_csv(home.path / "rates.csv")
    for name, text in OTHER_FILES.items():
        (home.path / name).write_text(text)
    for closes in (PRICES[:"2020-03-30"], PRICES):
        set_prices(home, closes)
        run = update(home)
        assert (run.set_aside, [done.problems for done in run.updated.values() if done.problems]) == ({}, [])
    return home


@pytest.fixture
def copy(home, tmp_path):
    return Home.at(shutil.copytree(home.path, tmp_path / "home"))


def last(home, table, portfolio):
    return read(home, f"from {table} where date = '{LAST}' and portfolio = '{portfolio}' order by all")


def test_only_foreign_cash_has_risk(home):
    assert (last(home, "portfolio_risk", "euros")["value_at_risk"] == 0).all()
    assert (last(home, "portfolio_risk", "dollars")["value_at_risk"] > 0).all()


def test_a_book_that_is_worth_nothing_still_has_a_profit(home):
    expected = 50 * (price("ES", LAST) - price("ES", "2020-03-30")) * rate("USD", LAST)
    assert last(home, "portfolio_pnl", "future")["hypothetical"].item() == pytest.approx(expected)
    assert set(last(home, "portfolio_risk", "future")["status"]) == {"failed"}
    with pytest.raises(sv.UserError, match="has no VaR"):
        sv.what_if("future", {"ES": "-50%"}, home.path)


def test_an_option_that_expires_on_a_saturday_gains_nothing_from_mondays_move(home):
    monday = read(home, "from position_pnl where ticker = 'PUT' and date = '2020-03-30'")
    assert monday["pnl"].item() == pytest.approx(0, abs=1e-6)


def test_a_stock_with_a_proxy_and_its_future_share_one_risk_factor(home):
    pairs = last(home, "portfolio_correlations", "fund")
    assert (pairs["ticker"] != pairs["other"]).all()


def test_a_dated_benchmark_counts_from_its_first_file_and_in_the_portfolios_currency(home):
    rows = read(home, "from portfolio_relative where portfolio = 'fund' order by alpha")
    assert set(rows["date"]) == {pd.Timestamp(LAST)}
    same = last(home, "portfolio_relative", "same")
    np.testing.assert_allclose(same[["relative_var", "tracking_error", "beta"]], [[1, 0, 1]] * 2, atol=1e-9)


def test_a_benchmark_whose_prices_have_ended_gives_no_figure(home):
    assert last(home, "portfolio_relative", "mix").empty


def test_a_young_holding_of_a_constant_mix_follows_its_proxy(home):
    row = last(home, "stress_results", "mix").query("scenario == 'early' and ticker == 'YOUNG'").iloc[0]
    first, final = (price("^GSPC", day) * rate("USD", day) for day in ("2019-03-01", "2019-03-29"))
    assert (row["method"], row["pnl"]) == ("proxy", pytest.approx(500 * (final / first - 1), rel=1e-9))


def test_a_constant_mix_is_grouped_by_a_column_of_its_file(home):
    rows = last(home, "group_contributions", "mix").query("attribute == 'country'")
    assert set(rows["label"]) == {"America", "Germany", "Exchange rates"}


def test_what_if_in_new_derivatives_and_pence_and_with_a_holding_sold_out_equals_a_real_run(copy):
    trades = {"JP": "-100%", "ES": "-2 contracts", "CALL": "+5 contracts", "UK": "+1000sh"}
    after = sv.what_if("fund", trades, copy.path).after

    call = sv.black_scholes(
        price("^GSPC", LAST), round(price("^GSPC", LAST)), 171 / 365, VIX.iloc[-1] / 100, kind="call"
    )
    pounds = 1000 * PRICES["UK"].iloc[-1] / 100
    cost = 50 * call * rate("USD", LAST) + pounds / (0.8 * RATES["USD"].iloc[-1] ** 0.5) - worth({"JP": 50_000}, LAST)
    payoff = 30 * (STRIKE - price("DE", "2020-03-27"))
    kept = {"US": 1000, "USFUT": -20, "DE": 100, "EUR": 50_000 + payoff - cost}
    write_file(copy, LAST, kept | {"ES": -2, "CALL": 5, "UK": 1000})
    update(copy)
    real = sv.what_if("fund", {}, copy.path).before
    assert after.value_at_risk == pytest.approx(real.value_at_risk, rel=1e-6)
    weights = (side.portfolio_contributions[["ticker", "weight"]] for side in (after, real))
    pd.testing.assert_frame_equal(*weights, rtol=1e-6)


def test_what_if_refuses_while_a_new_scenario_has_not_been_run(copy):
    copy.settings_file.write_text(copy.settings_file.read_text() + "[scenarios.new]\nshocks = { DE = -0.1 }\n")
    with pytest.raises(sv.UserError, match="stress_results of portfolio mix is stale"):
        sv.what_if("mix", {"DE": "10%"}, copy.path)


def test_rows_go_with_the_settings_that_called_for_them(copy):
    assert set(last(copy, "limit_usage", "fund")["state"]) == {"breach"}
    copy.settings_file.write_text(copy.settings_file.read_text().replace(BENCHMARK_AND_LIMITS, ""))
    update(copy)
    assert read(copy, "from limit_usage").empty
    assert set(read(copy, "from portfolio_relative")["portfolio"]) == {"same"}
    assert read(copy, "from portfolio_pnl where actual is not null").empty

"""A real book: dated positions, currencies and derivatives."""

import signal
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline_tests.engine import books
from sv_pipeline_tests.engine.books import CLOSES, FILES, INSTRUMENTS, RATES, make_fund, read, write_file
from sv_pipeline_tests.engine.homes import set_prices, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same

NAMES = ["positions", "portfolio_returns", "portfolio_risk", "portfolio_contributions", "portfolio_pnl"]
DAYS = CLOSES["2020-02-14":].index
AGGREGATE = '{ model = "aggregate", univariate = "garch", paths = 1000 }'
KEYS = f'models = [{AGGREGATE}, {{ model = "dcc", paths = 1000 }}]\nhorizons = [1, 3]\nalphas = [0.01, 0.1]'
LAST_WEEK = {"start": "2020-03-25"}
KILLED_RUN = """
import signal, sys
from sv_pipeline.home import Home
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline_tests.engine.homes import update
PortfolioRisk.compute = lambda self, batch: signal.raise_signal(signal.SIGKILL)
update(Home.at(sys.argv[1]))
"""


def stored(home):
    tables = tables_of(home, NAMES)
    return tables | {"positions": tables["positions"].assign(ticker=lambda rows: rows["ticker"] + rows["currency"])}


def findings(home, kind):
    return [finding for finding in status_of(PipelineConfig.of(home)).findings if finding.kind == kind]


def var_of(home):
    """In money, on the last day."""
    select = (
        "select model, value * value_at_risk as loss from portfolio_risk where date = '2020-03-31' and alpha = 0.05"
    )
    return read(home, select).set_index("model")["loss"]


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    home = make_fund(tmp_path_factory.mktemp("fund"), keys=KEYS)
    run = update(home)
    assert (run.set_aside, [done.problems for done in run.updated.values() if done.problems]) == ({}, [])
    return home


def test_values_and_profits_equal_plain_arithmetic(fund):
    values = read(fund, "select date, sum(value) as value from positions group by date order by date")
    np.testing.assert_allclose(
        values["value"], [books.worth(books.held_on(day), day) for day in DAYS], atol=1e-6, rtol=0
    )
    risk = read(fund, "select distinct date, value, currency from portfolio_risk order by date")
    np.testing.assert_allclose(risk["value"], values["value"], rtol=1e-12)
    assert set(risk["currency"]) == {"EUR"}

    expected = [books.profit(books.held_on(before), before, day) for before, day in pairwise(DAYS)]
    np.testing.assert_allclose(
        read(fund, "from portfolio_pnl order by date")["hypothetical"], expected, atol=1e-6, rtol=0
    )
    by_position = read(fund, "select sum(pnl) as pnl from position_pnl group by date order by date")
    np.testing.assert_allclose(by_position["pnl"], expected, atol=1e-6, rtol=0)


def test_a_future_has_exposure_and_no_value(fund):
    row = read(fund, "from positions where ticker = 'ES' and date = '2020-02-20'").iloc[0]
    notional = -4 * 50 * books.price("ES", "2020-02-20") * books.rate("USD", "2020-02-20")
    assert (row["value"], row["exposure"]) == (0, pytest.approx(notional))


def test_currencies_have_their_own_contributions_and_all_add_up(fund):
    parts, keys = read(fund, "from portfolio_contributions"), ["date", "model", "alpha"]
    totals = read(fund, "from portfolio_risk where horizon = 1").set_index(keys).sort_index()
    for measure in ("value_at_risk", "expected_shortfall"):
        np.testing.assert_allclose(parts.groupby(keys)[measure].sum(), totals[measure], rtol=1e-9)
    assert set(parts.loc[parts["date"] == "2020-02-20", "ticker"]) == {"US", "JP", "DE", "ES", "USD/EUR", "JPY/EUR"}


def test_a_portfolios_own_levels_and_horizons_leave_the_tickers_alone(fund):
    for table, expected in (("portfolio_backtests", [[0.01, 0.1], [1, 3]]), ("risk", [[0.05, 0.2], [1]])):
        rows = read(fund, f"from {table}")
        assert [sorted(set(rows[column])) for column in ("alpha", "horizon")] == expected


def test_nights_equal_the_backfill_so_that_no_trade_changes_an_earlier_row(fund, tmp_path):
    home = make_fund(tmp_path, {}, keys=KEYS)
    for last in ("2020-02-17", "2020-03-03", "2020-03-04", "2020-03-31"):
        set_prices(home, CLOSES[:last])
        for date in (date for date in FILES if date <= last):
            write_file(home, date, FILES[date])
        update(home)
    assert_same(stored(home), stored(fund))


def test_a_corrected_file_makes_only_its_own_days_stale(tmp_path):
    corrected = FILES | {"2020-03-04": FILES["2020-03-04"] | {"US": 900}}
    home, clean = make_fund(tmp_path / "home"), make_fund(tmp_path / "clean", corrected)
    update(home)
    write_file(home, "2020-03-04", corrected["2020-03-04"])
    assert update(home).updated["portfolio_risk"].rows["portfolio_risk"] == 2 * len(CLOSES["2020-03-04":"2020-03-20"])
    update(clean)
    assert_same(stored(home), stored(clean))


def test_a_split_between_two_files_changes_no_value(tmp_path):
    home = make_fund(tmp_path, {"2020-03-02": {"DE": 100}}, CLOSES[:"2020-03-09"])
    update(home)
    set_prices(home, CLOSES.assign(DE=CLOSES["DE"] / 4))
    write_file(home, "2020-03-20", {"DE": 400})
    update(home)
    values = read(home, "select value from positions order by date")["value"]
    np.testing.assert_allclose(values, 100 * CLOSES["DE"]["2020-03-02":], rtol=1e-9)


def test_hedges_leave_next_to_no_risk(tmp_path):
    """One is the stock's own future. The other is a foreign stock whose price in euros is constant."""
    keys, closes = (
        'models = ["aggregate", "msv", "dcc", "historical"]',
        CLOSES.assign(JP=RATES["JPY"].reindex(DAYS.union(CLOSES.index)).ffill()),
    )
    dollars = 1000 * books.price("US", "2020-03-31")
    holdings = {
        "plain": {"US": 1000},
        "future": {"US": 1000, "USFUT": -100, "USD": -dollars, "EUR": 1e5},
        "constant": {"JP": 1e5},
    }
    found = {}
    for name, quantities in holdings.items():
        update(home := make_fund(tmp_path / name, {"2020-03-31": quantities}, closes, keys, **LAST_WEEK))
        found[name] = var_of(home)
    assert len(found["plain"]) == 4
    assert (found["future"].abs() < 1e-6 * found["plain"]).all()
    assert (found["constant"].abs() < 0.02 * found["plain"]).all()


def test_a_protective_put_lowers_var_from_its_first_day_as_plain_repricing_says(tmp_path):
    spot, vix = CLOSES["^GSPC"].iloc[-1], books.VIX / 100
    terms = INSTRUMENTS + f"^GSPC,EUR,stock,,,,,,\nPUT,EUR,put,^GSPC,100,{spot},2020-06-19,,\n"
    found = {}
    for name, quantities in {"plain": {"^GSPC": 1000}, "put": {"^GSPC": 1000, "PUT": 10}}.items():
        home = make_fund(
            tmp_path / name, {"2020-03-31": quantities}, keys='models = "historical"', instruments=terms, **LAST_WEEK
        )
        update(home)
        found[name] = var_of(home).item()

    growth, moves = ((series / series.shift())[-260:].to_numpy() for series in (CLOSES["^GSPC"], vix))
    today = sv.black_scholes(spot, spot, 80 / 365, vix.iloc[-1], kind="put")
    later = sv.black_scholes(spot * growth, spot, 80 / 365 - 1 / 252, vix.iloc[-1] * moves, kind="put")
    gains = 1000 * spot * (growth - 1) + 1000 * (later - today)
    assert found["put"] == pytest.approx(-np.quantile(gains, 0.05, method="inverted_cdf"), rel=0.1)
    assert found["put"] < 0.9 * found["plain"]


@pytest.mark.parametrize(("returns", "most"), [(1, 1.6), (8, 0.2)])
def test_a_new_hedge_never_takes_the_books_sign(tmp_path, returns, most):
    closes = CLOSES.assign(INVERSE=1e4 / CLOSES["DE"][-returns - 1 :])
    size = 100 * CLOSES["DE"].iloc[-1] / closes["INVERSE"].iloc[-1]
    found = {}
    for name, quantities in {"plain": {"DE": 100}, "hedged": {"DE": 100, "INVERSE": size}}.items():
        update(
            home := make_fund(tmp_path / name, {"2020-03-31": quantities}, closes, 'models = "historical"', **LAST_WEEK)
        )
        found[name] = var_of(home).item()
    assert found["hedged"] < most * found["plain"]  # with the book's sign it would be twice


def test_a_holding_without_prices_follows_its_proxy_or_else_needs_attention(tmp_path):
    home = make_fund(tmp_path, {}, instruments=INSTRUMENTS + "FUND,EUR,stock,,,,,DE,\n", **LAST_WEEK)
    (home.path / "custodian").mkdir()
    (home.path / "custodian/2020-03-25.csv").write_text("ticker,value\nFUND,7500\nUNKNOWN,2500\n")
    update(home)
    values = read(home, "from positions where date = '2020-03-31'").set_index("ticker")["value"]
    assert values.to_dict() == {
        "FUND": pytest.approx(7500 * CLOSES["DE"].iloc[-1] / CLOSES["DE"]["2020-03-25"]),
        "UNKNOWN": 2500,
    }
    assert var_of(home).item() > 0
    (finding,) = findings(home, "unpriced")
    assert finding.needs_attention
    assert f"{2500 / values.sum():.1%} of its gross value: UNKNOWN (there are no prices" in finding.what


def test_foreign_cash_has_currency_risk_and_a_stale_rate_is_a_warning(tmp_path):
    home = make_fund(tmp_path, {"2020-03-25": {"USD": 1000, "DE": 1e-6}}, keys='models = "historical"', **LAST_WEEK)
    RATES[:"2020-03-20"].rename_axis("Date").to_csv(home.path / "rates.csv")
    update(home)
    assert 0.003 < var_of(home).item() / (1000 * books.rate("USD", "2020-03-20")) < 0.015
    assert any("USD/EUR is stale. The last one known is of 2020-03-20" in one.what for one in findings(home, "warning"))


def test_money_is_never_added_across_currencies(tmp_path):
    home = make_fund(tmp_path, **LAST_WEEK)
    home.settings_file.write_text(home.settings_file.read_text().replace('\ncurrency = "EUR"', ""))
    assert "are in EUR, JPY, USD. Set currency" in update(home).set_aside["fund"]
    assert read(home, "from portfolio_risk").empty


def test_what_was_published_outlasts_a_correction_a_kill_a_changed_setting_and_an_upgrade(tmp_path, monkeypatch):
    home = make_fund(tmp_path, closes=CLOSES[:"2020-03-30"], **LAST_WEEK)
    update(home)
    set_prices(home, CLOSES)
    update(home)
    published = read(home, "from published order by all")
    assert published.groupby(["date", "kind"]).size().tolist() == [2, 4 * 2] * 2
    assert read(home, "from restatements").empty

    corrected = CLOSES.copy()
    corrected.loc["2020-03-31", "US"] *= 0.9
    set_prices(home, corrected)
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, home.path], check=False)
    assert killed.returncode == -signal.SIGKILL
    update(home)
    restated = read(home, "from restatements")
    assert (set(restated["name"]), set(restated["date"])) == ({"fund"}, {pd.Timestamp("2020-03-31")})
    home.settings_file.write_text(home.settings_file.read_text().replace("window = 260", "window = 200"))
    update(home)
    assert "US" in set(read(home, "from restatements")["name"])
    monkeypatch.setattr(PortfolioRisk, "version", PortfolioRisk.version + 1)
    update(home)
    pd.testing.assert_frame_equal(read(home, "from published order by all"), published)


def test_an_overshoot_stands_against_the_published_var_and_five_need_attention(tmp_path):
    closes, keys = CLOSES.copy(), 'models = "historical"\nalphas = [0.01]\npnl = "pnl.csv"'
    for date in ("2020-03-18", "2020-03-20", "2020-03-24", "2020-03-26", "2020-03-31"):
        closes.loc[date:, "DE"] *= 0.85
    closes.loc["2020-03-30":, "DE"] *= 1.05  # or that day would be an overshoot by chance
    home = make_fund(tmp_path, {"2020-03-16": {"DE": 100}}, closes[:"2020-03-30"], keys, start="2020-03-16")
    (home.path / "pnl.csv").write_text("date,pnl\n2020-03-17,-5000\n2020-03-18,1\n")
    update(home)
    assert not findings(home, "overshoots")
    set_prices(home, closes)
    update(home)

    rows = read(home, "from overshoots order by date")
    assert rows["date"].dt.day.tolist() == [17, 18, 20, 24, 26, 31]
    assert rows["basis"].tolist() == ["recomputed"] * 5 + ["published"]
    assert rows["by_actual"].tolist() == [True] + [False] * 5
    assert rows["hypothetical"].iloc[-1] == pytest.approx(100 * closes["DE"].diff().iloc[-1])
    assert findings(home, "overshoots")[0].needs_attention

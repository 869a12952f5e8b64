"""A real book: dated positions, currencies and derivatives."""

import shutil
import signal
import subprocess
import sys
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.home import Home
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline_tests.engine import books, homes
from sv_pipeline_tests.engine.books import CLOSES, FILES, make_fund, read, write_file
from sv_pipeline_tests.engine.homes import set_prices, tables_of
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
update(Home.at(sys.argv[1]), tables=["portfolio_risk"])
"""
update = partial(homes.update, tables=NAMES)


def stored(home):
    tables = tables_of(home, NAMES)
    return tables | {"positions": tables["positions"].assign(ticker=lambda rows: rows["ticker"] + rows["currency"])}


def findings(home, kind):
    return [finding for finding in status_of(PipelineConfig.of(home)).findings if finding.kind == kind]


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    home = make_fund(tmp_path_factory.mktemp("fund"), keys=KEYS)
    run = update(home, tables=[*NAMES, "portfolio_backtests"])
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


def test_a_corrected_file_makes_only_its_own_days_stale(fund, tmp_path):
    home, right = Home.at(shutil.copytree(fund.path, tmp_path / "home")), FILES["2020-03-04"]
    for quantities in (right | {"US": 900}, right):
        write_file(home, "2020-03-04", quantities)
        assert update(home).updated["portfolio_risk"].rows["portfolio_risk"] == 8 * len(
            CLOSES["2020-03-04":"2020-03-20"]
        )
        assert set(read(home, "from positions where ticker = 'US'")["quantity"]) == {1000, quantities["US"], 700}
    assert_same(stored(home), stored(fund))


def test_a_split_between_two_files_changes_no_value(tmp_path):
    home = make_fund(tmp_path, {"2020-03-02": {"DE": 100}}, CLOSES[:"2020-03-09"])
    update(home, tables=["positions"])
    set_prices(home, CLOSES.assign(DE=CLOSES["DE"] / 4))
    write_file(home, "2020-03-20", {"DE": 400})
    update(home, tables=["positions"])
    values = read(home, "select value from positions order by date")["value"]
    np.testing.assert_allclose(values, 100 * CLOSES["DE"]["2020-03-02":], rtol=1e-9)


def test_what_was_published_outlasts_a_correction_a_kill_a_changed_setting_and_an_upgrade(tmp_path, monkeypatch):
    update = partial(homes.update, tables=["portfolio_risk"])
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
    closes, keys = CLOSES.copy(), 'models = "historical"\nalphas = [0.01]\npnl = "pnl.csv"\n'
    keys += '[portfolios.mix]\nweights = { DE = 1 }\nvalue = 1000\nmodels = "historical"\nalphas = [0.01]'
    for date in ("2020-03-18", "2020-03-20", "2020-03-24", "2020-03-26", "2020-03-31"):
        closes.loc[date:, "DE"] *= 0.85
    closes.loc["2020-03-30":, "DE"] *= 1.05  # or that day would be an overshoot by chance
    home = make_fund(tmp_path, {"2020-03-16": {"DE": 100}}, closes[:"2020-03-30"], keys, start="2020-03-16")
    (home.path / "pnl.csv").write_text("date,pnl\n2020-03-17,-5000\n2020-03-18,1\n")
    update(home)
    assert not findings(home, "overshoots")
    set_prices(home, closes)
    update(home)

    rows = read(home, "from overshoots where portfolio = 'fund' order by date")
    assert rows["date"].dt.day.tolist() == [17, 18, 20, 24, 26, 31]
    assert rows["basis"].tolist() == ["recomputed"] * 5 + ["published"]
    assert rows["by_actual"].tolist() == [True] + [False] * 5
    assert rows["hypothetical"].iloc[-1] == pytest.approx(100 * closes["DE"].diff().iloc[-1])
    assert findings(home, "overshoots")[0].needs_attention

    select = "from overshoots where basis = 'published' order by portfolio"
    before = read(home, select)
    write_file(home, "2020-03-16", {"DE": 200})
    home.settings_file.write_text(home.settings_file.read_text().replace("value = 1000", "value = 50_000"))
    update(home)
    assert before["value"].tolist() == pytest.approx([100 * closes["DE"].iloc[-2], 1000])
    pd.testing.assert_frame_equal(read(home, select), before.assign(hypothetical=before["hypothetical"] * [2, 1]))

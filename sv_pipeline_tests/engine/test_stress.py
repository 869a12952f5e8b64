"""Shocks, young holdings, stressed VaR and tracking error, against closed forms on normal returns."""

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.portfolios.stress import worst_period
from sv_pipeline_tests.engine.books import read
from sv_pipeline_tests.engine.homes import make_home, update

DAYS = pd.bdate_range(end="2020-03-31", periods=3001)
NOISE = 0.01 * np.random.default_rng(0).standard_normal((len(DAYS), 4))
RETURNS = (
    pd.DataFrame({"M": NOISE[:, 0], "A": 1.5 * NOISE[:, 0] + 0.5 * NOISE[:, 1], "B": NOISE[:, 2]}, DAYS)
    .eval("YOUNG = 2 * A - B")
    .eval("HEIR = -M")
)
CLOSES = 100 * np.exp(RETURNS.cumsum())
CLOSES.loc[:"2015-01-01", ["YOUNG", "HEIR"]] = np.nan
SECTIONS = """
[instruments]
path = "instruments.csv"

[portfolios.old]
weights = { A = 0.6, B = 0.4 }
models = "historical"
benchmark = "M"

[portfolios.young]
positions = "held.csv"
models = "historical"

[scenarios.crash]
shocks = { M = -0.2 }

[scenarios.early]
from = 2010-01-04
to = 2010-06-30
"""
EARLY = np.log(CLOSES.loc["2010-06-30"] / CLOSES.loc["2010-01-04"])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    settings = {"models": '["historical"]', "start": "2020-03-30", "window": 1300, "alphas": "[0.01]"}
    home = make_home(tmp_path_factory.mktemp("normal"), CLOSES, sections=SECTIONS, **settings)
    (home.path / "instruments.csv").write_text("ticker,proxy\nHEIR,M\n")
    lines = "".join(f"2020-03-31,{ticker},1000\n" for ticker in ("A", "B", "YOUNG", "HEIR"))
    (home.path / "held.csv").write_text(f"date,ticker,value\n{lines}")
    update(home)
    return home


def last(home, table, where):
    return read(home, f"from {table} where date = '2020-03-31' and {where}")


def test_a_shock_to_a_ticker_that_is_not_held_moves_the_others_by_their_betas(home):
    rows = last(home, "stress_results", "portfolio = 'old' and scenario = 'crash'").set_index("ticker")
    assert rows["pnl"]["A"] == pytest.approx(0.6 * (0.8**1.5 - 1), rel=0.03)
    assert rows["pnl"]["B"] == pytest.approx(0, abs=0.4 * 0.2 * 3 / 1300**0.5)


def test_a_young_holding_follows_its_proxy_or_its_regression_and_is_marked(home):
    rows = last(home, "stress_results", "portfolio = 'young' and scenario = 'early'").set_index("ticker")
    assert rows["method"].to_dict() == {"A": "history", "B": "history", "HEIR": "proxy", "YOUNG": "conditional"}
    assert rows["pnl"]["HEIR"] == pytest.approx(1000 * np.expm1(EARLY["M"]), rel=1e-9)
    assert np.log1p(rows["pnl"]["YOUNG"] / 1000) == pytest.approx(2 * EARLY["A"] - EARLY["B"], abs=0.01)


def test_tracking_error_and_beta_agree_with_the_closed_form(home):
    row = last(home, "portfolio_relative", "true").iloc[0]
    assert row["beta"] == pytest.approx(0.9, abs=0.04)
    assert row["tracking_error"] == pytest.approx(0.01 * np.sqrt(252 * (0.1**2 + 0.3**2 + 0.4**2)), rel=0.06)
    assert row["relative_var"] == pytest.approx(np.sqrt(0.9**2 + 0.3**2 + 0.4**2), rel=0.12)


def test_stressed_risk_is_that_of_the_worst_250_days(home):
    book = np.expm1(RETURNS.iloc[1:][["A", "B"]]) @ [0.6, 0.4]
    row = last(home, "stressed_risk", "portfolio = 'old'").iloc[0]
    period = np.sort(book[row["first_date"] : row["last_date"]])
    assert len(period) == 250
    assert period[:6].sum() == pytest.approx(book.rolling(250).apply(lambda x: np.sort(x)[:6].sum(), raw=True).min())
    assert row["value_at_risk"] == pytest.approx(-period[2])
    assert row["expected_shortfall"] == pytest.approx(-(period[0] + period[1] + period[2] / 2) / 2.5)


@pytest.mark.parametrize("days", [250, 251, 700])
def test_the_worst_period_is_the_latest_of_those_that_a_plain_search_finds(days):
    for seed in range(20):
        returns = np.random.default_rng(seed).standard_t(3, days)
        sums = np.array([np.sort(returns[first : first + 250])[:6].sum() for first in range(days - 249)])
        assert worst_period(returns) == np.flatnonzero(sums == sums.min())[-1]

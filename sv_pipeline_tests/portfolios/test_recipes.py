"""The manual's recipes give the pipeline's numbers, also where the holdings have different holidays."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline_tests.engine.homes import make_home, market, update

MANUAL = (Path(__file__).parents[2] / "docs/portfolios.md").read_text(encoding="utf-8")
WEIGHTS = {"A": 0.6, "B": 0.4}
BOOK = '[portfolios.fund]\nweights = { A = 0.6, B = 0.4 }\nmodels = ["ccc", "dcc", "historical"]'
CLOSES, VIX = market(["^GSPC", *WEIGHTS])
CLOSES.loc[CLOSES.index[7::23], "A"] = np.nan
CLOSES.loc[[*CLOSES.index[3::17], pd.Timestamp("2020-03-02")], "B"] = np.nan  # also on the day of a refit


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipes")
    update(make_home(path, CLOSES, VIX, sections=BOOK, models='["garch"]', window=260, min_window=100))
    return path


def stored_returns(home):
    return sv.query("select * from returns", home).pivot(index="date", columns="ticker", values="log_return")


def test_the_manuals_returns_keep_the_move_after_a_holiday(home):
    prices = CLOSES.rename_axis(index="date", columns="ticker").stack().dropna().rename("close").reset_index()
    names = {"np": np, "prices": prices}
    exec(re.search(r"^prices = .*?\n(.*?^assets = .*?)$", MANUAL, re.DOTALL | re.MULTILINE)[1], names)
    np.testing.assert_allclose(names["assets"].dropna(how="all"), stored_returns(home), atol=1e-12)


@pytest.mark.parametrize("model", ["ccc", "dcc", "historical"])
@pytest.mark.parametrize("date", ["2020-03-02", "2020-03-17"])
def test_a_fit_on_the_pipelines_schedule_gives_the_stored_risk(home, model, date):
    select = f"select * from portfolio_risk where model = '{model}' and date = '{date}' and horizon = 1"
    row, returns = sv.query(select, home).iloc[0], stored_returns(home).loc[:date, list(WEIGHTS)].dropna(how="all")
    fit = sv.fit_portfolio(returns[: row.fit_date], model, window=260, refit="monthly", min_window=100)
    fit = fit.filter(returns[returns.index > row.fit_date]) if row.date > row.fit_date else fit
    assert fit.risk(WEIGHTS, row.alpha) == pytest.approx((row.value_at_risk, row.expected_shortfall), rel=1e-9)
    assert fit.margins["filled"].tolist() == returns[: row.fit_date].tail(260).isna().sum().tolist()
    assert fit.volatility.count().tolist() == [260 + (returns.index > row.fit_date).sum()] * 2

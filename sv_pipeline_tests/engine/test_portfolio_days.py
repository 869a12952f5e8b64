"""Halts, weekends and ruin: the days on which a portfolio's outcome and its forecast could part."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline_tests.engine import homes
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, tables_of
from sv_pipeline_tests.tables.markets import assert_same

NAMES = [f"portfolio_{name}" for name in ("returns", "risk", "contributions", "notes", "backtests")]
MODELS = '[{ model = "historical", paths = 1000 }, { model = "dcc", paths = 1000 }]'
CLOSES, VIX = market()
REOPENS = "2020-03-16"
update = partial(homes.update, tables=["portfolio_backtests"])


def new_home(path, closes, start, **books):
    sections = "".join(
        f"[portfolios.{name}]\nweights = {{ {held} }}\nmodels = {MODELS}\n" for name, held in books.items()
    )
    return make_home(path, closes, VIX, sections=sections, models='["garch"]', horizons="[1, 3]", start=start)


def rows(home, select):
    return home.warehouse.query(select)[1]


def halted(factor=0.4):
    """B and C have no price for three weeks, and reopen at that multiple of their last."""
    closes = CLOSES[:"2020-03-19"].copy()
    closes.loc[REOPENS:, "B"] *= factor * closes.loc["2020-02-21", "B"] / closes.loc[REOPENS, "B"]
    closes.loc["2020-02-24":"2020-03-13", "B"] = np.nan
    return closes.assign(C=closes["B"])


def halted_home(path, closes):
    books = {"book": "A = 0.7, B = 0.3", "alone": "B = 1", "book_of_c": "A = 0.7, C = 0.3", "c_alone": "C = 1"}
    update(home := new_home(path, closes, "2020-02-19", **books))
    return home


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    return halted_home(tmp_path_factory.mktemp("halted"), halted())


def test_the_move_across_a_halt_is_the_portfolios_on_the_day_it_reopens(backfilled):
    home, day = backfilled, f"date = '{REOPENS}' and portfolio in ('book', 'alone')"
    expected = {"alone": -0.6, "book": 0.7 * CLOSES["A"].pct_change()[REOPENS] - 0.3 * 0.6}
    assert dict(rows(home, f"select portfolio, simple_return from portfolio_returns where {day}")) == pytest.approx(
        expected
    )
    assert not rows(home, f"from returns where ticker = 'B' and date = '{REOPENS}'")
    assert rows(home, f"select bool_and(hit), count(*) from portfolio_outcomes where outcome_{day}") == [(True, 16)]
    assert rows(home, f"select min(hits), count(*) from portfolio_backtests where {day} and horizon = 1")[0] >= (1, 8)
    notes = dict(rows(home, f"select rule, message from portfolio_notes where ticker = 'B' and {day}"))
    assert "-60.0%" in notes["reopened"]
    assert "no_price" not in notes


def test_a_reopening_outlasts_a_restatement_and_follows_a_correction(backfilled, tmp_path):
    home = halted_home(tmp_path / "home", halted()[:"2020-03-13"])
    for last in (REOPENS, "2020-03-19"):
        set_prices(home, halted()[:last])
        update(home)
    assert_same(tables_of(home, NAMES), tables_of(backfilled, NAMES))

    set_prices(home, halted() * 0.97)
    assert not update(home, tables=["portfolio_returns"]).updated["portfolio_returns"].entities

    mended = halted(0.5).assign(C=CLOSES["B"])  # the correction of B changes no row of `returns`, and C's gap is filled
    set_prices(home, mended)
    update(home)
    assert_same(tables_of(home, NAMES), tables_of(halted_home(tmp_path / "mended", mended), NAMES))


@pytest.mark.parametrize("calendar", ["24/5", "24/7"])
def test_weekend_forecasts_hold_only_what_trades_then(tmp_path, calendar):
    closes = market(freq="D")[0][:"2020-03-09"]
    closes.loc[closes.index.day_of_week > 4, ["^GSPC", "A"]] = np.nan
    closes["PEG"] = 1.0
    nightly, whole = (
        new_home(tmp_path / name, closes, "2020-02-26", book="A = 0.9, B = 0.1", pegged="A = 0.9, PEG = 0.1")
        for name in "ab"
    )
    for home in (nightly, whole):
        home.settings_file.write_text(home.settings_file.read_text().replace("24/5", calendar))
    for last in ("2020-02-28", "2020-03-02", "2020-03-09"):
        set_prices(nightly, closes[:last])
        update(nightly)
    updater = update(whole)
    assert (updater.set_aside, [updated.problems for updated in updater.updated.values() if updated.problems]) == (
        {},
        [],
    )
    assert_same(tables_of(nightly, NAMES), tables_of(whole, NAMES))

    stock = sv.query("from portfolio_contributions where ticker = 'A'", whole.path)
    assert ((stock["value_at_risk"] == 0) == pd.to_datetime(stock["date"]).dt.day_of_week.isin([4, 5])).all()
    notes = "select distinct ticker, dayname(date) from portfolio_notes where rule = 'closed' order by all"
    assert rows(whole, notes) == [("A", "Friday"), ("A", "Saturday")]
    both = "portfolio_outcomes join portfolio_risk using (date, portfolio, model, alpha, horizon)"
    assert rows(whole, f"select bool_and(outcome_date = target_date) from {both}") == [(True,)]


def test_a_ruined_portfolio_stays_ruined_and_its_forecast_says_so(tmp_path):
    closes = CLOSES[:"2020-03-02"].copy()
    for day in ("2020-02-25", "2020-02-26"):
        closes.loc[day:, "B"] *= 3 / closes["B"].pct_change().add(1)[day]
    update(home := new_home(tmp_path, closes, "2020-02-12", short="B = -1"))
    outcome = "select distinct outcome, hit from portfolio_outcomes where date = '2020-02-24' and horizon = 3"
    assert rows(home, outcome) == [(pytest.approx(-2), True)]
    ((hits,),) = rows(home, "select min(hits) from portfolio_backtests where date = '2020-02-27' and horizon = 3")
    assert hits >= 1
    notes = "select ticker from portfolio_notes where rule = 'ruin' and model = 'historical' and date = '2020-03-02'"
    assert rows(home, notes) == [("B",)]

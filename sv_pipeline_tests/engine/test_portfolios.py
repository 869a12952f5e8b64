"""Portfolios through the warehouse: their numbers, the rules for awkward holdings, and the five promises."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.tables.portfolio_backtests import PortfolioBacktests
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline_tests.engine import homes
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, set_settings, tables_of
from sv_pipeline_tests.tables.markets import assert_same, day

NAMES = [name for name in schemas() if name.startswith("portfolio_")]
SETTINGS = {"models": '["garch"]', "horizons": "[1, 2]", "backtest_window": 20}
LAST_WEEK = SETTINGS | {"start": "2020-03-23"}
WEIGHTS = {"A": 0.6, "B": -0.3, "GAPS": 0.2, "YOUNG": 0.1, "NEW": 0.1, "FLAT": 0.1}
BOOKS = f"""
[portfolios.book]
weights = {{ {", ".join(f"{name} = {weight}" for name, weight in WEIGHTS.items())}, cash = 0.2 }}
value = 1000
models = [{", ".join(f'{{ model = "{name}", paths = 1000 }}' for name in ("msv", "ccc", "dcc", "historical"))}]

[portfolios.one]
weights = {{ A = 1 }}
models = ["ccc"]
"""
CLOSES, VIX = market(["^GSPC", *WEIGHTS])
CLOSES.loc[["2020-02-20", "2020-03-02", "2020-03-03"], "GAPS"] = np.nan  # also over a refit
CLOSES.loc[:"2019-10-25", "YOUNG"] = np.nan  # it has min_window returns in March
CLOSES.loc[:"2020-02-17", "NEW"] = np.nan
CLOSES["FLAT"] = 1.0
update = partial(homes.update, tables=NAMES)


def stored(home):
    return tables_of(home, NAMES)


def new_home(path, closes=CLOSES, books=None):
    """With other books than BOOKS, it has only the last week."""
    return make_home(path, closes, VIX, sections=books or BOOKS, **(LAST_WEEK if books else SETTINGS))


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("backfilled"))
    updater = update(home)
    assert (updater.set_aside, updater.updated["portfolio_risk"].problems) == ({}, [])
    return home


def test_returns_are_simple_and_a_holding_without_a_price_keeps_its_last(backfilled):
    expected = CLOSES.ffill().pct_change().fillna(0)[list(WEIGHTS)] @ pd.Series(WEIGHTS)
    rows = stored(backfilled)["portfolio_returns"].query("portfolio == 'book'").sort_values("date")
    np.testing.assert_allclose(rows["simple_return"], expected["2020-02-12":], atol=1e-14)


def test_one_ticker_has_the_var_of_its_stored_garch(backfilled):
    select = """
        select book.value_at_risk, 1 - exp(-risk.value_at_risk) from portfolio_risk as book
        inner join risk using (date, target_date, alpha, horizon)
        where portfolio = 'one' and ticker = 'A' and horizon = 1"""
    ours, theirs = np.array(backfilled.warehouse.query(select)[1]).T
    assert len(ours) == 35 * 2
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_contributions_name_every_holding_and_add_up(backfilled):
    tables, keys = stored(backfilled), ["date", "portfolio", "model", "alpha"]
    parts, measures = tables["portfolio_contributions"], ["value_at_risk", "expected_shortfall"]
    totals = tables["portfolio_risk"].query("horizon == 1").set_index(keys)[measures].sort_index()
    np.testing.assert_allclose(parts.groupby(keys)[measures].sum(), totals, rtol=1e-12)
    assert set(parts.query("portfolio == 'book'").groupby(keys)["ticker"].agg(frozenset)) == {frozenset(WEIGHTS)}


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("2020-02-12", {"FLAT cash", "NEW cash", "YOUNG stand_in", "YOUNG filled"}),
        ("2020-02-20", {"FLAT cash", "NEW proxy", "YOUNG stand_in", "YOUNG filled", "GAPS no_price"}),
        ("2020-03-31", {"FLAT cash", "NEW stand_in", "NEW filled", "YOUNG filled", "GAPS filled"}),
    ],
)
def test_each_awkward_holding_is_named_with_its_rule(backfilled, date, expected):
    notes = stored(backfilled)["portfolio_notes"].query("model == 'ccc'")
    notes = notes[notes["date"] == date]
    assert set(notes["ticker"] + " " + notes["rule"]) == expected


def test_model_that_only_a_portfolio_needs_is_fitted_to_its_holdings_alone(backfilled):
    tables = tables_of(backfilled)
    assert set(tables["fits"].query("model == 'sv'")["ticker"]) == set(WEIGHTS) - {"NEW"}
    assert set(tables["risk"]["model"]) == {"garch"}


@pytest.mark.parametrize("horizon", [1, 2])
def test_backtests_and_tests_are_those_of_the_compounded_outcomes(backfilled, horizon):
    tables, keys = stored(backfilled), "portfolio == 'book' and model == 'dcc' and alpha == 0.2 and horizon == @horizon"
    returns = tables["portfolio_returns"].query("portfolio == 'book'").set_index("date")["simple_return"].sort_index()
    outcomes = (1 + returns).rolling(horizon).apply(np.prod)[horizon:] - 1
    mart = sv.query("from portfolio_outcomes order by date", backfilled.path).query(keys)
    np.testing.assert_allclose(mart["outcome"], outcomes, atol=1e-14)

    window = mart[:-21:-horizon][::-1]
    expected = sv.backtest(window["outcome"], window["value_at_risk"], alpha=0.2)
    last = tables["portfolio_backtests"].query(keys).sort_values("date").iloc[-1]
    assert (last["n"], last["hits"], last["cc_p"]) == (expected.n, expected.hits, pytest.approx(expected.cc_p))
    tests = tables["portfolio_validation"].query(keys).query("date > '2020-03-01'").dropna(subset="p_value")
    assert tests["test"].str.contains("escanciano").any() == (horizon == 1)


def test_nights_and_short_batches_equal_the_backfill_which_has_no_look_ahead(backfilled, tmp_path, monkeypatch):
    monkeypatch.setattr(PortfolioRisk, "longest_batch", lambda self, config: 16)
    home = new_home(tmp_path)
    for last in ("2020-02-19", "2020-02-28", "2020-03-02", "2020-03-03", "2020-03-31"):
        set_prices(home, CLOSES[:last].dropna(axis="columns", how="all"))
        update(home)
    assert_same(stored(home), stored(backfilled))


def test_correction_and_new_weights_recompute_just_their_portfolio(tmp_path):
    books = '[portfolios.a]\nweights = {{ A = {} }}\nmodels = "ccc"\n[portfolios.b]\npath = "b.csv"\nmodels = "dcc"\n'
    corrected = CLOSES.copy()
    corrected.loc["2020-03-25", "B"] *= 1.02
    home, clean = (
        new_home(tmp_path / "home", books=books.format(1)),
        new_home(tmp_path / "clean", corrected, books.format(2)),
    )
    for folder in (home, clean):
        (folder.path / "b.csv").write_text("ticker,value\nB,300\nGAPS,100\n")
    update(home)

    set_prices(home, corrected)
    updated = update(home).updated["portfolio_risk"]
    assert (updated.entities, updated.rows["portfolio_risk"]) == ({"b"}, 5 * 4)
    set_settings(home, books.format(2), **LAST_WEEK)
    assert update(home).updated["portfolio_risk"].entities == {"a"}
    update(clean)
    assert_same(stored(home), stored(clean))
    assert set(stored(home)["portfolio_risk"].query("portfolio == 'b'")["value"]) == {400}


def test_a_new_value_rescales_the_amounts_and_computes_nothing(tmp_path):
    book = '[portfolios.a]\nweights = {{ A = 1 }}\nmodels = "historical"\n{}'
    home, clean = (
        new_home(tmp_path / "home", books=book.format("")),
        new_home(tmp_path / "clean", books=book.format("value = 7")),
    )
    homes.update(home)
    for value in (300, 7):
        set_settings(home, book.format(f"value = {value}"), **LAST_WEEK)
        assert not any(done.rows for done in homes.update(home).updated.values())
    update(clean)
    assert_same(stored(home), stored(clean))


def test_an_unknown_ticker_and_a_refused_holdings_file_stop_only_their_portfolios_until_they_are_mended(tmp_path):
    books = '[portfolios.file]\npath = "b.csv"\nmodels = "ccc"\n[portfolios.sound]\nweights = { A = 1 }\nmodels = "ccc"'
    home = new_home(tmp_path, books=f'{books}\n[portfolios.typo]\nweights = {{ GAP = 1 }}\nmodels = "ccc"')
    set_aside = update(home).set_aside
    assert "b.csv: no such file" in set_aside["file"]
    assert "Unknown ticker 'GAP'. Did you mean 'GAPS'?" in set_aside["typo"]
    assert set(stored(home)["portfolio_risk"]["portfolio"]) == set(stored(home)["portfolio_backtests"]["portfolio"])
    assert set(stored(home)["portfolio_risk"]["portfolio"]) == {"sound"}
    (home.path / "b.csv").write_text("ticker,value\nB,300\n")
    set_settings(home, books, **LAST_WEEK)
    assert update(home).set_aside == {}
    before = stored(home)
    assert set(before["portfolio_risk"]["portfolio"]) == {"file", "sound"}

    (home.path / "b.csv").write_text("ticker,currency,value\nA,USD,300\nB,JPY,9000\n")
    assert "gives no rate" in update(home).set_aside["file"]
    assert_same(stored(home), before)


def test_each_breach_is_an_alert(backfilled):
    with backfilled.warehouse.read() as connection:
        alerts = list(
            PortfolioBacktests().alerts(
                connection, PipelineConfig.of(backfilled), Span(day("2020-03-01"), day("2020-03-31"))
            )
        )
    hits = sv.query("from portfolio_outcomes where hit and outcome_date >= '2020-03-01'", backfilled.path)
    assert sum(alert.kind == "breach" for alert in alerts) == len(hits) > 0
    assert {alert.entity for alert in alerts} == {"portfolio book", "portfolio one"}


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("weights = { A = 60, B = 40 }", "as fractions"),
        ('weights = { A = 1 }\npnl = "pnl.csv"', "pnl is money"),
        ("value = 5", "give either weights"),
        ('weights = { A = 1 }\nmodels = ["mvs"]', "Did you mean 'msv'"),
        ("wieghts = { A = 1 }", "Did you mean 'weights'"),
        ('weights = { A = 1 }\nmodels = [{ model = "dcc", margins = "ensemble" }]', "cannot have margins"),
    ],
)
def test_mistake_in_the_settings_is_explained(tmp_path, section, words):
    with pytest.raises(sv.UserError, match=words):
        PipelineConfig.of(new_home(tmp_path, books=f"[portfolios.x]\n{section}"))

"""Whatever changes, just the affected rows are computed again, and the tables then equal a clean run's."""

import shutil

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.home import Home
from sv_pipeline.models.table import model_class
from sv_pipeline_tests.engine.homes import (
    clean_run,
    days_between,
    make_home,
    market,
    set_prices,
    set_settings,
    tables_of,
    update,
)
from sv_pipeline_tests.tables.markets import assert_same

DAYS = days_between("2020-02-12", "2020-03-31")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("finished"))
    update(home)
    return home


@pytest.fixture
def home(finished, tmp_path):
    return Home.at(shutil.copytree(finished.path, tmp_path / "home"))


def written(updater):
    return {name: done.rows[name] for name, done in updater.updated.items() if done.rows[name]}


def states(home):
    return {asset.asset: asset.state for asset in status_of(PipelineConfig.of(home)).assets}


def test_backfill_equals_the_same_days_run_one_at_a_time(tmp_path):
    closes, vix = market(last="2020-03-04")
    closes.loc[:"2019-10-10", "A"] = np.nan  # it reaches min_window on the way
    closes.loc[["2020-02-26", "2020-03-02"], "B"] = np.nan
    models = '["garch", "gas_vix", { name = "mix", model = "ensemble", members = ["gas_vix", "historical"] }]'
    settings = {"start": "2020-02-25", "models": models, "horizons": "[1, 2]", "backtest_window": 3}
    home = make_home(tmp_path / "home", closes, vix, batch_size=2, spectral='["wang:1"]', **settings)
    for day in pd.bdate_range("2020-02-25", "2020-03-04"):
        set_prices(home, closes[:day], vix[:day])
        update(home)

    set_settings(home, spectral='["wang:1"]', **settings)
    tables = tables_of(home)
    assert_same(tables, clean_run(home))
    assert tables["fits"].query("ticker == 'A'")["date"].min() == pd.Timestamp("2020-02-28")


def test_second_run_has_nothing_to_do(home):
    assert set(states(home).values()) == {"fresh"}
    assert written(update(home)) == {}


def test_corrected_price_recomputes_its_ticker_from_that_day_on(home):
    closes, _ = market()
    closes.loc["2020-03-18", "A"] *= 1.05
    set_prices(home, closes)
    assert status_of(PipelineConfig.of(home)).needs_attention

    updater, days = update(home), days_between("2020-03-18", "2020-03-31")
    assert updater.updated["risk"].entities == {"A"}
    assert [written(updater).get(name) for name in ("fits", "risk", "backtests", "vrp")] == [
        None,
        4 * days,
        4 * days,
        None,
    ]
    assert_same(tables_of(home), clean_run(home))


def test_correction_before_start_replaces_the_fit_in_force(home):
    closes, _ = market()
    closes.loc["2019-12-02", "B"] *= 1.05
    set_prices(home, closes)
    assert written(update(home))["fits"] == 2 * 2
    assert_same(tables_of(home), clean_run(home))


def test_late_price_takes_over_its_periods_refit(tmp_path):
    closes, _ = market()
    late = closes.copy()
    late.loc["2020-03-02", "A"] = np.nan
    update(home := make_home(tmp_path / "home", late))
    set_prices(home, closes)
    update(home)
    assert_same(tables_of(home), clean_run(home))


def test_dropped_last_day_takes_its_rows_with_it(home):
    drops = "".join(f"2020-03-31,{ticker},\n" for ticker in ("^GSPC", "A", "B"))
    (home.path / "corrections.csv").write_text("date,ticker,close\n" + drops)
    update(home)
    assert tables_of(home)["risk"]["date"].max() == pd.Timestamp("2020-03-30")


def test_new_ticker_leaves_the_others_alone(home):
    closes, _ = market()
    set_prices(home, closes.assign(C=market(["C"], seed=5)[0]["C"]))
    assert set().union(*(done.entities for done in update(home).updated.values())) == {"C"}
    assert_same(tables_of(home), clean_run(home))


def test_new_ensemble_fits_only_the_member_that_is_new(home):
    set_settings(home, models='["historical", "garch", { model = "ensemble", members = ["garch", "ewma"] }]')
    rows = written(update(home))
    assert (rows["fits"], rows["volatility"]) == (3 * 2 * 2, 3 * 2 * DAYS)
    assert_same(tables_of(home), clean_run(home))


def test_late_vix_recomputes_the_models_that_read_it_and_the_premium(tmp_path):
    closes, vix = market()
    update(home := make_home(tmp_path / "home", closes, vix[:"2020-03-27"], models='["garch", "gas_vix"]'))
    set_prices(home, vix=vix)
    rows = written(update(home))
    assert (rows.get("fits"), rows["volatility"], rows["vrp"]) == (None, 3 * 2, 3 * 2)
    assert_same(tables_of(home), clean_run(home))


@pytest.mark.parametrize(
    ("setting", "affected"),
    [
        ({"backtest_window": 5}, {"backtests"}),
        ({"horizons": "[2]"}, {"risk", "backtests"}),
        ({"refit": '"yearly"'}, {"fits", "volatility", "risk", "backtests", "vrp"}),
        ({"start": "2020-03-10"}, {"fits", "volatility", "risk", "backtests", "vrp"}),
    ],
)
def test_changed_setting_makes_just_the_affected_assets_stale(home, setting, affected):
    set_settings(home, **setting)
    assert {name for name, state in states(home).items() if state == "stale"} - {"validation"} == affected
    assert written(update(home)).keys() - {"validation"} == affected
    assert_same(tables_of(home), clean_run(home))


def test_earlier_start_adds_only_the_earlier_forecasts(home):
    set_settings(home, start="2020-01-20")
    assert written(update(home))["volatility"] == 3 * 2 * days_between("2020-01-20", "2020-02-11")
    assert_same(tables_of(home), clean_run(home))


def test_new_version_of_a_model_recomputes_that_model(home, monkeypatch):
    monkeypatch.setattr(model_class("garch"), "version", 99)
    assert written(update(home))["volatility"] == 3 * DAYS


def test_part_of_a_range_under_new_settings_leaves_no_row_of_the_old(home):
    set_settings(home, window=150)
    update(home, last="2020-02-20")
    tables = tables_of(home)
    assert set(tables["fits"]["n_obs"]) == {150}
    assert tables["risk"]["date"].max() == pd.Timestamp("2020-02-20")


def test_removed_model_keeps_its_rows_and_catches_up_when_it_is_back(home):
    before = tables_of(home)
    set_settings(home, models='["historical"]')
    update(home)
    assert_same(tables_of(home), before)

    closes, _ = market()
    closes.loc["2020-03-18", "A"] *= 1.05
    set_prices(home, closes)
    update(home)
    set_settings(home)
    assert written(update(home))["volatility"] == days_between("2020-03-18", "2020-03-31")
    assert_same(tables_of(home), clean_run(home))


def test_price_on_a_closed_day_belongs_to_the_next_partition(tmp_path):
    closes, vix = market(freq="D", first="2019-06-01", last="2020-02-24")
    home = make_home(tmp_path / "home", closes, vix)
    update(home, last="2020-02-14")
    assert tables_of(home)["risk"]["date"].max() == pd.Timestamp("2020-02-14")
    update(home)
    tables = tables_of(home)
    assert set(tables["risk"].query("date.dt.strftime('%F') == '2020-02-15'")["target_date"]) == {
        pd.Timestamp("2020-02-17")
    }
    assert_same(tables, clean_run(home))


def test_ticker_that_seldom_trades_still_gets_its_whole_windows(tmp_path):
    closes, vix = market(first="2014-01-01")
    closes["A"] = closes["A"].iloc[::4]
    home = make_home(tmp_path / "home", closes, vix, start="2019-10-01")
    update(home, last="2020-02-25")
    update(home)
    tables = tables_of(home)
    assert set(tables["fits"]["n_obs"]) == {260}
    assert_same(tables, clean_run(home))

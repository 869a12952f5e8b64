"""The promises with bars, earnings dates and vintages: in memory, and in a home."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline_tests.engine.homes import make_home, set_settings, tables_of, update
from sv_pipeline_tests.models.pooled.markets import market, vintages
from sv_pipeline_tests.tables.markets import assert_same, rolling_spec

MARKET = market(first="2019-01-01", last="2020-03-20")
CUT = pd.Timestamp("2020-03-04")
PRICES = ["open", "high", "low"]


def run(returns=MARKET.returns, own=None, start="2020-02-24", settings=None, **given):
    models = {"pooled": ("pooled", {"vintages": own, "paths": 1000}), "ewma": ("ewma", {"paths": 1000})}
    rolling = rolling_spec(models, start=start, **({"horizons": (1, 10)} | (settings or {})))
    return walk_forward(returns, rolling, **(MARKET.given | given))


def until(tables, date):
    return {
        name: rows[rows["date"] <= date].drop(columns="settings_hash", errors="ignore") for name, rows in tables.items()
    }


def forecasts(tables, ticker="A"):
    return tables["volatility"].query("model == 'pooled' and ticker == @ticker").set_index("date")["forecast"]


def test_later_bars_dates_not_yet_known_and_later_vintages_change_no_row():
    bars = MARKET.bars.copy()
    bars.loc[bars["date"] > CUT, ["high", "volume"]] *= 1.5
    news = pd.DataFrame({"date": [CUT + pd.Timedelta(days=5)], "ticker": "A", "announced": CUT + pd.Timedelta(days=1)})
    plain = run(own=vintages("2019-12-31"))
    for changed in (
        run(own=vintages("2019-12-31"), bars=bars),
        run(own=vintages("2019-12-31"), earnings=pd.concat([MARKET.earnings, news])),
        run(own=vintages("2019-12-31", CUT, shifts=[0, 1])),
    ):
        assert_same(until(changed, CUT), until(plain, CUT))
        assert not np.allclose(forecasts(changed), forecasts(plain))


def test_vintage_that_ends_between_two_refits_serves_from_the_next_day():
    ratios = forecasts(run(own=vintages("2019-12-31", CUT, shifts=[0, 0.5]))) / forecasts(
        run(own=vintages("2019-12-31"))
    )
    assert ratios.to_numpy() == pytest.approx(np.where(ratios.index > CUT, np.exp(0.5), 1))


def test_row_is_the_same_without_its_neighbours_and_the_days_around_it():
    whole, alone = run(), run(MARKET.returns.loc[:CUT, ["B"]], start=CUT)
    for name in ("volatility", "risk"):
        assert_same({name: alone[name]}, {name: whole[name].query("ticker == 'B' and date == @CUT")})


def test_new_listing_has_rows_and_backtests_from_twenty_returns_while_other_models_wait():
    returns = MARKET.returns.assign(B=MARKET.returns["B"][-32:])
    dates = returns["B"].dropna().index
    tables = run(returns, settings={"horizons": (1,), "min_window": 30})
    first = {
        name: rows.query("ticker == 'B'").groupby("model")["date"].min().to_dict() for name, rows in tables.items()
    }
    assert first["risk"] == first["fits"] == {"pooled": dates[19], "ewma": dates[29]}
    assert first["backtests"] == {"pooled": dates[20], "ewma": dates[30]}
    assert tables["backtests"].query("ticker == 'B' and model == 'pooled'")["n"].max() == 12
    assert set(tables["risk"].query("model == 'pooled'")["status"]) == {"ok"}


EARNINGS = '[earnings]\nsource = "files"\npath = "earnings.csv"\n'
SETTINGS = {"start": "2020-02-24", "models": '[{ model = "pooled", paths = 1000 }]', "horizons": "[1, 10]"}
NAMES = ("fits", "parameters", "volatility", "risk", "backtests")


def home_with(path, bars=MARKET.bars, earnings=MARKET.earnings):
    home = make_home(path, vix=MARKET.implied)
    set_settings(home, EARNINGS, **SETTINGS)
    bars.to_parquet(home.path / "prices.parquet")
    earnings.to_csv(home.path / "earnings.csv", index=False)
    return home


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    home = home_with(tmp_path_factory.mktemp("pooled"))
    update(home)
    return tables_of(home, NAMES)


def test_home_gives_the_figures_of_python(backfilled):
    refit = pd.Timestamp("2020-03-02")
    stored = backfilled["risk"].query("date == @refit and ticker == 'A' and horizon == 1 and alpha == 0.05")
    found = sv.fit(MARKET.returns["A"][:refit][-260:], "pooled", vix_lag=1, **MARKET.given)
    assert stored[list(sv.Risk._fields)].iloc[0].tolist() == pytest.approx(found.risk(0.05), rel=1e-9)
    assert set(backfilled["fits"]["message"]) == {found.message}
    assert found.details["inputs"] == ["closes", "the VIX", "bars", "earnings dates"]


def test_nights_across_a_split_equal_a_backfill(backfilled, tmp_path):
    early = MARKET.bars[MARKET.bars["date"] <= CUT]
    prices = {name: 2 * early[name] for name in (*PRICES, "close")}
    update(home_with(tmp_path, early.assign(**prices, volume=early["volume"] / 2)))
    update(home_with(tmp_path, MARKET.bars[MARKET.bars["date"] <= "2020-03-05"]))
    update(home := home_with(tmp_path))
    assert_same(tables_of(home, NAMES), backfilled)


def test_moved_date_and_other_vintages_make_rows_stale(backfilled, tmp_path):
    extra = pd.DataFrame({"date": [pd.Timestamp("2020-03-17")], "ticker": "A", "timing": "after"})
    update(home_with(tmp_path, earnings=pd.concat([MARKET.earnings, extra])))
    done = update(home := home_with(tmp_path)).updated
    assert done["volatility"].rows["volatility"] == len(backfilled["volatility"]) / 2
    assert_same(tables_of(home, NAMES), backfilled)

    set_settings(home, EARNINGS, **SETTINGS | {"models": '[{ model = "pooled", vintages = "own.json", paths = 1000 }]'})
    for shift, rewritten in ((0.0, True), (0.0, False), (0.3, True)):
        vintages("2019-12-31", shifts=[shift]).write(home.path / "own.json")
        done = update(home).updated
        assert bool("risk" in done and done["risk"].rows["risk"]) == rewritten


def test_as_margins_it_brings_a_holdings_report_into_the_portfolios_risk(tmp_path):
    book = '[portfolios.one]\nweights = { A = 1.0 }\nmodels = [{ model = "ccc", margins = "pooled", paths = 1000 }]\n'
    dates = pd.DataFrame({"date": [pd.Timestamp("2020-03-17")], "ticker": "A", "timing": "before"})
    home = home_with(tmp_path, earnings=pd.concat([MARKET.earnings, dates]))
    set_settings(home, EARNINGS + book, **SETTINGS | {"start": "2020-03-12", "models": '["historical"]'})
    update(home)
    rows = tables_of(home, ["portfolio_risk"])["portfolio_risk"].query("alpha == 0.05")
    risk = rows.pivot(index="date", columns="horizon", values="value_at_risk")
    assert risk.loc["2020-03-16", 1] > 2 * risk.loc["2020-03-13", 1]
    assert risk.loc["2020-03-13", 10] > 1.2 * risk.loc["2020-03-19", 10]

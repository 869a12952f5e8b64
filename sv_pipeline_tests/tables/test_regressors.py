"""The promises for models with a mean equation and the pipeline's own regressors: in memory, and in a home."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import ModelCovariates
from sv_pipeline.fitting.spec import specify
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline_tests.engine.homes import make_home, set_settings, tables_of, update
from sv_pipeline_tests.models.pooled.markets import market
from sv_pipeline_tests.tables.markets import assert_same, rolling_spec

MARKET = market(first="2019-01-01", last="2020-03-13")
IMPLIED = 100 * np.sqrt(252) * MARKET.volatility.shift(-1).ffill()
REFIT, CUT = pd.Timestamp("2020-03-02"), pd.Timestamp("2020-03-04")
OPTIONS = {"ar_lags": 1, "variance_x": ["own_implied", "range"], "implied_days": 91, "paths": 1000}
NAMES = ("fits", "parameters", "volatility", "risk")


def run(returns=MARKET.returns, start="2020-02-24", **given):
    rolling = rolling_spec({"own": ("garch", OPTIONS)}, start=start, horizons=(1, 5))
    tables = walk_forward(returns, rolling, **{"bars": MARKET.bars, "own_implied": IMPLIED} | given)
    return {name: tables[name] for name in ("volatility", "risk")}


def where(tables, condition):
    return {name: rows.query(condition) for name, rows in tables.items()}


@pytest.fixture(scope="module")
def whole():
    return run()


def test_later_regressors_change_no_row(whole):
    bars = MARKET.bars.assign(high=MARKET.bars["high"] * np.where(MARKET.bars["date"] > CUT, 1.1, 1))
    changed = run(bars=bars, own_implied=IMPLIED.mul(np.where(IMPLIED.index > CUT, 2, 1), axis="index"))
    assert_same(where(changed, "date <= @CUT"), where(whole, "date <= @CUT"))
    after = [where(tables, "date > @CUT")["volatility"]["forecast"] for tables in (changed, whole)]
    assert (after[0] > after[1]).all()


def test_a_row_is_the_same_without_its_neighbours_and_the_days_around_it(whole):
    assert_same(run(MARKET.returns.loc[:CUT, ["B"]], start=CUT), where(whole, "ticker == 'B' and date == @CUT"))


def test_percent_returns_give_the_same_rows_rescaled(whole):
    columns = list(sv.Risk._fields)
    np.testing.assert_allclose(run(100 * MARKET.returns)["risk"][columns], 100 * whole["risk"][columns], rtol=1e-8)


def test_a_day_without_a_bar_is_served_by_the_model_without_regressors():
    risk = run(bars=MARKET.bars.query("date != @CUT or ticker != 'A'"))["risk"].query("horizon == 1 and alpha == 0.05")
    (row,) = risk.query("status == 'fallback'").itertuples()
    plain = sv.fit(MARKET.returns["A"][:REFIT][-260:], "garch", ar_lags=1).update(MARKET.returns["A"][REFIT:CUT][1:])
    assert (row.ticker, row.date) == ("A", CUT)
    assert row.value_at_risk == pytest.approx(plain.risk(0.05).value_at_risk, rel=1e-9)


def home_with(path, last="2020-03-13", implied=IMPLIED, **settings):
    home = make_home(path, vix=MARKET.implied)
    model = 'model = "garch", ar_lags = 1, variance_x = ["own_implied", "range"], implied_days = 91, paths = 1000'
    section = '[[implied]]\nsource = "files"\npath = "own.parquet"\nmaturity_days = 91\n' + settings.pop("sections", "")
    set_settings(home, section, start="2020-02-24", horizons="[1, 5]", models=f'[{{ name = "own", {model} }}]')
    MARKET.bars.query("date <= @last").to_parquet(home.path / "prices.parquet")
    rows = implied.rename_axis(index="date", columns="ticker").stack().reset_index(name="close")
    rows.to_parquet(home.path / "own.parquet")
    return home


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    update(home := home_with(tmp_path_factory.mktemp("regressors")))
    return tables_of(home, NAMES)


def test_a_home_gives_the_figures_of_python(backfilled):
    returns, given = MARKET.returns["A"], {"bars": MARKET.bars, "own_implied": IMPLIED["A"]}
    found = sv.fit(returns[:REFIT][-260:], "garch", **OPTIONS, **given)
    stored = backfilled["parameters"].query("date == @REFIT and ticker == 'A'").set_index("parameter")["estimate"]
    assert stored.to_dict() == pytest.approx(found.params.to_dict(), rel=1e-7, abs=1e-12)
    assert found.params["variance_x_own_implied"] == pytest.approx(1, abs=0.3)  # it is tomorrow's true variance
    both = sv.fit_many(MARKET.returns[:REFIT][-260:], "garch", **OPTIONS, **given | {"own_implied": IMPLIED})
    assert both.loc["A", found.params.index].tolist() == pytest.approx(found.params.tolist())
    later = found.update(returns[REFIT:CUT][1:])
    for horizon, row in backfilled["risk"].query("date == @CUT and ticker == 'A' and alpha == 0.05").groupby("horizon"):
        assert row[list(sv.Risk._fields)].iloc[0].tolist() == pytest.approx(later.risk(0.05, horizon), nan_ok=True)


def test_nights_equal_a_backfill_and_a_corrected_regressor_makes_its_tickers_rows_stale(backfilled, tmp_path):
    wrong = IMPLIED.copy()
    wrong.loc[CUT, "A"] *= 1.5
    update(home_with(tmp_path, "2020-03-05", wrong))
    update(home_with(tmp_path, implied=wrong))
    done = update(home := home_with(tmp_path)).updated
    assert done["volatility"].rows["volatility"] == len(pd.bdate_range(CUT, "2020-03-13"))
    assert_same(tables_of(home, NAMES), backfilled)
    assert ModelCovariates().assets(PipelineConfig.of(home)) == ["bars", "implied_volatility"]


def test_each_term_has_a_fingerprint_of_its_own_and_no_term_leaves_the_plain_one():
    own = {"variance_x": "own_implied"}
    choices = [
        {},
        {"ar_lags": 1},
        {"ar_lags": 2},
        {"in_mean": True},
        {"in_mean": "variance"},
        {"x": "own_implied"},
        own,
    ]
    choices += [own | {"implied_days": 91}, own | {"variance_x_lag": 2}, {"variance_x": "range"}, {"asymmetry_lags": 2}]
    assert len({specify("gjr", **options).fingerprint for options in choices}) == len(choices)
    assert specify("gjr", ar_lags=0, in_mean=False, x=None).fingerprint == specify("gjr").fingerprint


def test_settings_that_would_look_ahead_or_lose_the_mean_are_refused(tmp_path):
    with pytest.raises(sv.UserError, match="With x_lag=0"):
        rolling_spec({"own": ("garch", {"x": "range", "x_lag": 0})})
    home = make_home(tmp_path)
    book = '[portfolios.book]\nweights = { A = 1 }\nmodels = [{ model = "aggregate", univariate = "own" }]\n'
    set_settings(home, book, models='[{ name = "own", model = "garch", ar_lags = 1 }]')
    with pytest.raises(sv.UserError, match="constant mean"):
        assert PipelineConfig.of(home).rolling

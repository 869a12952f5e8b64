import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sv_pipeline as sv
from sv_pipeline.calendars import Calendar
from sv_pipeline.tables.backtests import BacktestsTable
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline.tables.validation import Validation, month_ends
from sv_pipeline_tests.tables.markets import assert_same, returns_of, rolling_spec

ALPHAS = [0.05, 0.2]
MODELS = {
    "historical": ("historical", {}),
    "garch": ("garch", {}),
    "mix": ("ensemble", {"members": ["garch", "historical"]}),
}
ROLLING = rolling_spec(MODELS, horizons=(1, 3), backtest_window=30)
RETURNS = returns_of("ABC")
RETURNS.loc[["2020-03-10", "2020-03-31"], "B"] = np.nan
RETURNS.loc[:"2019-10-31", "C"] = np.nan  # it reaches min_window in March


def tables_from(returns):
    return walk_forward(returns, ROLLING, [table().compute for table in (Fits, RiskTable, BacktestsTable, Validation)])


@pytest.fixture(scope="module")
def tables():
    return tables_from(RETURNS)


def test_month_ends_are_the_exchanges_own():
    sessions = Calendar("XNYS").days("2021-04-01", "2021-08-15").astype(np.int64)
    expected = ["2021-04-30", "2021-05-28", "2021-06-30", "2021-07-30"]
    assert month_ends(sessions).astype("M8[D]").astype(str).tolist() == expected


def test_it_covers_the_windows_of_the_backtests_of_each_months_last_day(tables):
    keys = ["date", "ticker", "model", "alpha", "horizon"]
    counts = tables["validation"].query("test == 'binomial'").rename(columns={"statistic": "hits"})
    rolled = tables["backtests"][
        tables["backtests"]["date"].dt.is_month_end | (tables["backtests"]["date"] == "2020-02-28")
    ]
    ours, theirs = (rows[[*keys, "n", "hits"]].astype({"n": int, "hits": int}) for rows in (counts, rolled))
    assert_same({"counts": ours}, {"counts": theirs})
    assert counts.groupby("ticker")["date"].nunique().to_dict() == {"A": 3, "B": 2, "C": 2}


@pytest.mark.parametrize("horizon", [1, 3])
def test_rows_are_those_of_a_backtest_of_the_stored_forecasts(tables, horizon):
    chosen = f"ticker == 'B' and model == 'garch' and horizon == {horizon}"
    forecasts = tables["risk"].query(chosen).pivot(index="date", columns="alpha")
    outcomes = RETURNS["B"].dropna().rolling(horizon).sum().shift(-horizon).dropna()[-30:]
    expected = sv.backtest(
        outcomes,
        forecasts["value_at_risk"],
        ALPHAS,
        expected_shortfall=forecasts["expected_shortfall"],
        horizon=horizon,
    ).tests
    ours = tables["validation"].query(f"{chosen} and date >= '2020-04-30' and not test.str.startswith('du_')")
    np.testing.assert_allclose(ours[["alpha", "statistic", "p_value"]], expected[["alpha", "statistic", "p_value"]])
    assert ours["message"].fillna("").tolist() == expected["message"].tolist()


def test_each_pit_comes_from_the_fit_in_force_when_the_forecast_was_made(tables):
    series, chosen = RETURNS["A"], "ticker == 'A' and model == 'historical' and horizon == 1 and alpha == 0.2"
    made = tables["risk"].query(chosen).set_index("date")["fit_date"][-31:-1]
    below = [stats.percentileofscore(series[:fit][-260:], series.shift(-1)[day]) * 2.6 for day, fit in made.items()]
    cumulative_hits = np.maximum(0.2 - (np.array(below) + 0.5) / 261, 0) / 0.2
    row = tables["validation"].query(f"{chosen} and date >= '2020-04-30' and test == 'du_escanciano'")
    assert made.nunique() == 2
    assert row["statistic"].item() == pytest.approx((cumulative_hits.mean() - 0.1) * np.sqrt(30 / 0.2 / (1 / 3 - 0.05)))


def test_an_ensemble_and_a_longer_horizon_have_no_pit_and_say_so(tables):
    rows = tables["validation"].query("test == 'du_escanciano'")
    lacking = (rows["model"] == "mix") | (rows["horizon"] > 1)
    assert rows["message"][lacking].str.contains("probability integral transform").all()
    assert rows["message"][~lacking].isna().all()


def test_later_data_other_tickers_and_units_change_nothing(tables):
    alone = tables_from(100 * RETURNS.loc[:"2020-03-31", ["C"]])["validation"]
    together = tables["validation"].query("ticker == 'C' and date <= '2020-03-31'")
    assert pd.Timestamp("2020-03-31") in set(alone["date"])
    assert_same({"validation": alone}, {"validation": together}, tolerance=1e-6)

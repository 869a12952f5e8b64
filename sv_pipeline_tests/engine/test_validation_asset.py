import numpy as np
import pandas as pd
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.tables.validation import validation_on
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same, day

MODELS = '["garch", { name = "mix", model = "ensemble", members = ["garch", "historical"] }]'
SETTINGS = {"models": MODELS, "backtest_window": 25, "horizons": "[1, 2]"}
CLOSES, VIX = market(last="2020-05-05")
CLOSES.loc["2020-03-20":, "A"] = np.nan
CLOSES.loc[:"2019-11-15", "B"] = np.nan


def stored(home):
    return tables_of(home, ["validation"])


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("backfilled"), CLOSES, VIX, **SETTINGS)
    update(home)
    return home


def test_nights_and_small_batches_equal_the_backfill_and_only_month_ends_write(backfilled, tmp_path):
    home, wrote = make_home(tmp_path, CLOSES, VIX, batch_size=1, **SETTINGS), []
    for last in ("2020-04-29", "2020-04-30", "2020-05-05"):
        set_prices(home, CLOSES[:last], VIX[:last])
        updated = update(home).updated["validation"]
        assert (updated.problems, updated.set_aside) == ([], {})
        wrote.append(updated.rows["validation"])
    assert wrote[1:] == [2 * 3 * 2 * 25, 0]  # tickers, models, horizons and tests
    assert_same(stored(home), stored(backfilled))


def test_any_day_can_be_tested_on_request(backfilled):
    config, rows = PipelineConfig.of(backfilled), stored(backfilled)["validation"]
    with backfilled.warehouse.read() as connection:
        month_end, other, untraded = (
            validation_on(connection, config, [ticker], day(date))
            for ticker, date in (("^GSPC", "2020-03-31"), ("^GSPC", "2020-04-15"), ("A", "2020-04-15"))
        )
    expected = rows.query("ticker == '^GSPC' and '2020-03-01' <= date <= '2020-03-31'")
    assert_same({"validation": month_end.astype(expected.dtypes)}, {"validation": expected})
    assert set(other["date"]) == {pd.Timestamp("2020-04-15")}
    assert len(other) == len(month_end)
    assert untraded.empty


def test_the_premium_in_hindsight_is_against_the_next_21_returns(backfilled):
    with backfilled.warehouse.read() as connection:
        rows = connection.sql("from vrp_hindsight order by date").df().set_index("date")
    returns = np.log(CLOSES["^GSPC"]).diff().dropna()
    realized = (100 * np.sqrt(252 * (returns**2).rolling(21).mean())).shift(-21).dropna()
    assert list(rows.index) == list(realized.index)
    assert list(rows["outcome_date"]) == list(returns.index[21:])
    np.testing.assert_allclose(rows["premium"], VIX[realized.index] - realized, atol=1e-8)
    np.testing.assert_allclose(rows["variance_premium"], VIX[realized.index] ** 2 - realized**2, atol=1e-6)

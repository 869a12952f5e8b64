"""No look-ahead, one answer and unit-free, for every model in the table: a new model inherits these tests."""

from functools import cache

import numba
import numpy as np
import pandas as pd
import pytest

from sv_pipeline.models.table import model_names
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline_tests.tables.markets import assert_same, returns_of, rolling_spec, vix_of

pytestmark = pytest.mark.parametrize("model", model_names())

DATES = pd.bdate_range("2020-02-24", "2020-03-06")  # across a refit


def run(model, returns, vix, start=DATES[0]):
    return walk_forward(returns, rolling_spec([model], start=start, horizons=(1, 2)), implied=vix)


@cache
def case(model):
    """Two tickers of different lengths, with gaps and zeros, their tables, and a day on which to cut them."""
    rng = np.random.default_rng(seed_of(model))
    returns = returns_of("AB", last=DATES[-1], seed=rng.integers(1 << 32))
    returns.iloc[rng.choice(280, 8), 0] = 0.0
    returns.iloc[rng.choice(280, 8), 0] = np.nan
    returns.iloc[:80, 1] = np.nan
    vix = vix_of(returns)
    return returns, vix, run(model, returns, vix), DATES[rng.integers(1, len(DATES) - 1)]


def only(tables, keep):
    return {name: rows[keep(rows)] for name, rows in tables.items()}


def test_later_data_changes_no_row(model):
    returns, vix, tables, cut = case(model)
    later = returns.index > cut
    changed = run(model, returns.mul(np.where(later, -3.0, 1.0), axis=0), vix * np.where(later, 2.0, 1.0))

    assert tables["risk"]["value_at_risk"].notna().all()
    assert_same(only(changed, lambda rows: rows["date"] <= cut), only(tables, lambda rows: rows["date"] <= cut))
    assert not np.allclose(changed["backtests"]["tick_loss"], tables["backtests"]["tick_loss"])


def test_row_is_the_same_from_another_batch_range_and_thread_count(model, monkeypatch):
    returns, vix, tables, cut = case(model)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", numba.config.NUMBA_NUM_THREADS % 3 + 1)
    alone = run(model, returns.loc[:cut, ["B"]], vix, start=cut)

    for name in ("volatility", "risk"):  # backtests begin at `start`, which has moved
        expected = tables[name].query("ticker == 'B' and date == @cut")
        assert_same({name: alone[name]}, {name: expected})
    expected = tables["fits"].query("ticker == 'B' and date == @alone['fits']['date'].max()")
    assert_same({"fits": alone["fits"]}, {"fits": expected})


def test_percent_returns_give_the_same_results_rescaled(model):
    returns, vix, tables, _ = case(model)
    percent = run(model, 100 * returns, vix)

    assert percent["fits"]["status"].tolist() == tables["fits"]["status"].tolist()
    for name, columns in {
        "volatility": ["filtered", "forecast"],
        "risk": ["value_at_risk", "expected_shortfall"],
    }.items():
        np.testing.assert_allclose(percent[name][columns], 100 * tables[name][columns], rtol=1e-5)

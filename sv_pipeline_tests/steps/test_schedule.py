from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.steps.days import date_of, period_start
from sv_pipeline.steps.frames import panel_of
from sv_pipeline.steps.panel import runs
from sv_pipeline.steps.schedule import in_force, owned_refits
from sv_pipeline.steps.vix import Vix
from sv_pipeline_tests.steps.markets import day, returns_of, rules_of

PERIODS = {"daily": "D", "weekly": "W-SUN", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def refit_dates(returns, rules, first=None):
    panel = panel_of(returns)
    rows = owned_refits(panel, np.full(returns.shape[1], first or rules.start), rules)
    return [str(date_of(found)) for found in panel.days[rows]]


@pytest.mark.parametrize("refit", PERIODS)
def test_periods_start_where_pandas_starts_them(refit):
    dates = pd.date_range("1968-11-20", "1971-03-01")
    ours = period_start(dates.to_numpy().astype("M8[D]").astype(int), refit).astype("M8[D]")
    assert (ours == dates.to_period(PERIODS[refit]).start_time).all()


def test_first_partition_owns_the_fit_in_force_on_start():
    assert refit_dates(returns_of("A"), rules_of(["historical"])) == ["2020-02-03", "2020-03-02", "2020-04-01"]


def test_later_range_owns_only_its_own_refits():
    assert refit_dates(returns_of("A"), rules_of(["historical"]), day("2020-03-03")) == ["2020-04-01"]


def test_ticker_that_misses_the_first_day_is_refitted_on_its_own_first():
    returns = returns_of("A").drop(pd.to_datetime(["2020-03-02", "2020-03-03"]))
    assert refit_dates(returns, rules_of(["historical"]))[1] == "2020-03-04"


def test_young_ticker_is_first_fitted_on_the_day_that_it_has_min_window_returns():
    returns = returns_of("A", first="2020-02-20")
    assert refit_dates(returns, rules_of(["historical"], min_window=15)) == ["2020-03-11", "2020-04-01"]


@pytest.mark.parametrize("refit", PERIODS)
def test_fit_in_force_is_the_newest_refit(refit):
    returns = returns_of("ABC").mask(np.random.default_rng(1).random((348, 3)) < 0.4)
    rules = rules_of(["historical"], start="2019-01-01", refit=refit, min_window=30)
    panel = panel_of(returns)
    refits = np.sort(owned_refits(panel, np.full(3, rules.start), rules))
    rows = np.flatnonzero(panel.age(np.arange(len(panel))) >= 30)
    assert (in_force(panel, rows, rules) == refits[np.searchsorted(refits, rows, side="right") - 1]).all()


def test_returns_that_are_not_in_the_panel_still_count_towards_min_window():
    rules = rules_of(["historical"], start="2020-03-02", min_window=100)
    panel = replace(panel_of(returns_of("A", first="2020-03-02")), skipped=np.array([97]))
    assert date_of(panel.days[owned_refits(panel, np.array([rules.start]), rules)[0]]).isoformat() == "2020-03-04"


def test_runs_are_padded_with_zeros():
    assert runs(np.arange(1.0, 6), np.array([0, 4, 5]), np.array([3, 1, 0])).tolist() == [
        [1, 2, 3],
        [5, 0, 0],
        [0, 0, 0],
    ]


@pytest.mark.parametrize(
    ("lag", "expected"), [(0, [np.nan, 20, 30, 30, 30, np.nan]), (1, [np.nan, np.nan, 20, 30, 30, np.nan])]
)
def test_vix_is_the_last_one_published_and_at_most_five_days_old(lag, expected):
    vix = Vix(np.array([10, 11]), np.array([20.0, 30.0]))
    np.testing.assert_array_equal(vix.known_on(np.array([9, 10, 11, 12, 16, 17]), lag), expected)

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.days import date_of, period_start
from sv_pipeline.fitting.covariates import aligned_to_panel
from sv_pipeline.fitting.panel import Panel, runs
from sv_pipeline.fitting.schedule import in_force, owned_refits
from sv_pipeline.models.covariates import LOG_VIX
from sv_pipeline_tests.tables.markets import day, returns_of, rolling_spec

PERIODS = {"daily": "D", "weekly": "W-SUN", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def refit_dates(returns, rolling, first=None):
    panel = Panel.of_frame(returns)
    rows = owned_refits(panel, np.full(returns.shape[1], first or rolling.start), rolling)
    return [str(date_of(found)) for found in panel.days[rows]]


@pytest.mark.parametrize("refit", PERIODS)
def test_periods_start_where_pandas_starts_them(refit):
    dates = pd.date_range("1968-11-20", "1971-03-01")
    ours = period_start(dates.to_numpy().astype("M8[D]").astype(int), refit).astype("M8[D]")
    assert (ours == dates.to_period(PERIODS[refit]).start_time).all()


def test_first_partition_owns_the_fit_in_force_on_start():
    assert refit_dates(returns_of("A"), rolling_spec(["historical"])) == ["2020-02-03", "2020-03-02", "2020-04-01"]


def test_later_range_owns_only_its_own_refits():
    assert refit_dates(returns_of("A"), rolling_spec(["historical"]), day("2020-03-03")) == ["2020-04-01"]


def test_ticker_that_misses_the_first_day_is_refitted_on_its_own_first():
    returns = returns_of("A").drop(pd.to_datetime(["2020-03-02", "2020-03-03"]))
    assert refit_dates(returns, rolling_spec(["historical"]))[1] == "2020-03-04"


def test_young_ticker_is_first_fitted_on_the_day_that_it_has_min_window_returns():
    returns = returns_of("A", first="2020-02-20")
    assert refit_dates(returns, rolling_spec(["historical"], min_window=15)) == ["2020-03-11", "2020-04-01"]


@pytest.mark.parametrize("refit", PERIODS)
def test_fit_in_force_is_the_newest_refit(refit):
    returns = returns_of("ABC").mask(np.random.default_rng(1).random((348, 3)) < 0.4)
    rolling = rolling_spec(["historical"], start="2019-01-01", refit=refit, min_window=30)
    panel = Panel.of_frame(returns)
    refits = np.sort(owned_refits(panel, np.full(3, rolling.start), rolling))
    rows = np.flatnonzero(panel.age(np.arange(len(panel))) >= 30)
    assert (in_force(panel, rows, rolling) == refits[np.searchsorted(refits, rows, side="right") - 1]).all()


def test_returns_that_are_not_in_the_panel_still_count_towards_min_window():
    rolling = rolling_spec(["historical"], start="2020-03-02", min_window=100)
    panel = replace(Panel.of_frame(returns_of("A", first="2020-03-02")), skipped=np.array([97]))
    assert date_of(panel.days[owned_refits(panel, np.array([rolling.start]), rolling)[0]]).isoformat() == "2020-03-04"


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
    vix = Panel.of_one("^GSPC", np.array([10, 11]), np.array([20.0, 30.0]))
    returns = Panel.of_one("A", np.array([9, 10, 11, 12, 16, 17]), np.zeros(6))
    np.testing.assert_array_equal(aligned_to_panel(LOG_VIX, vix, returns, lag), np.log(expected))

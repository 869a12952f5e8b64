"""The expected variance of a model that reads no earnings dates, on returns whose reports have a known size."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.fitting.covariates import with_sessions_ahead
from sv_pipeline.fitting.earnings import aligned_earnings, reports_of_user
from sv_pipeline.fitting.earnings_variance import reports_ahead
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.rolling import measure
from sv_pipeline.models.covariates import EARNINGS
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline.tables.vrp import REPORTS, expected_variances
from sv_pipeline_tests.tables.markets import returns_of, rolling_spec

DAYS = pd.bdate_range("2015-01-01", periods=1300)
ORDINARY, SIZE = 1e-4, 6
HORIZONS = np.array([21, 63, 126])


def ahead_of(rows, gap=63, timing="before", first=0, notice=None, last=1300):
    """Every day moves by 1%, and a report adds the variance of six such days."""
    returns, reports = pd.Series(ORDINARY**0.5, DAYS), DAYS[9:last:gap]
    returns[reports] *= (1 + SIZE) ** 0.5
    panel, dates = Panel.of_frame(returns[first:].to_frame("A")), pd.DataFrame({"date": reports, "timing": timing})
    if notice:
        dates["announced"] = reports - pd.Timedelta(days=notice)
    ahead = aligned_earnings(reports_of_user(dates, panel), panel, with_sessions_ahead(panel.days))
    return reports_ahead(panel, ahead, np.array(rows) - first, HORIZONS, np.full(len(rows), 252))


@pytest.mark.parametrize("timing", ["before", None])
@pytest.mark.parametrize("gap", [63, 126])
def test_the_average_variance_is_moved_to_the_months_that_hold_a_report(timing, gap):
    report = 9 + 1008
    found = ahead_of([report - 10, report + 10], gap, timing)
    average = np.full((2, 3), ORDINARY * (1 + SIZE / gap))
    assert found.adjusted(average, HORIZONS)[:, 0] == pytest.approx([ORDINARY * (1 + SIZE / 21), ORDINARY])


def test_reports_that_are_not_yet_known_are_expected_each_quarter():
    assert ahead_of([1017 - 10, 1017 + 10, 1017 + 30]).counts.tolist() == [[1, 1, 2], [0, 1, 2], [0, 1, 2]]


def test_a_report_that_is_announced_late_is_expected_before_it_is_known():
    assert ahead_of([1017 - 15], notice=7).counts[0, 0] == 1


def test_a_report_counts_until_the_close_that_it_moves():
    assert ahead_of([1016, 1017]).counts[:, 0].tolist() == [1, 0]
    assert ahead_of([1016, 1017, 1018], timing="after").counts[:, 0].tolist() == [1, 1, 0]
    assert ahead_of([1016, 1017, 1018], timing=None).counts[:, 0].tolist() == [1, 0.5, 0]


def test_dates_that_have_stopped_leave_the_forecast_as_it_is():
    found = ahead_of([1200], last=1000)
    assert np.isnan(found.counts).all()
    assert found.adjusted(np.ones((1, 3)), HORIZONS).tolist() == [[1, 1, 1]]


def test_a_row_is_the_same_however_far_back_the_batch_reaches():
    rows = list(range(1100, 1200))
    for whole, cut in zip(ahead_of(rows, timing=None), ahead_of(rows, timing=None, first=1100 - 756), strict=True):
        assert cut == pytest.approx(whole, rel=1e-12)


def test_a_model_that_reads_the_dates_does_not_count_a_report_twice():
    found = {}

    def step(batch):
        for name, dates in (("plain", {}), ("counted", {REPORTS: batch.covariates[EARNINGS]})):
            given = replace(batch, covariates=batch.covariates | dates)
            for each in measure(given, partial(expected_variances, given, horizons=HORIZONS[:1]), with_windows=True):
                found[name, each.model] = each.values
        return {}

    dates = pd.DataFrame({"date": ["2019-12-10", "2020-03-10"], "ticker": "A"})
    walk_forward(returns_of("A"), rolling_spec(["pooled", "ewma"]), (Fits().compute, step), earnings=dates)
    assert (found["counted", "pooled"] == found["plain", "pooled"]).all()
    assert (found["counted", "ewma"] != found["plain", "ewma"]).all()

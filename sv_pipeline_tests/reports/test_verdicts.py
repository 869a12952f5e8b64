"""Verdicts and wording that a reader would agree with."""

import pandas as pd
import pytest
from scipy.stats import binom

from sv_pipeline import labels
from sv_pipeline.reports import backtesting
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.results import Level, Rows


def verdict(hits, n, zone):
    row = {"model": "m", "alpha": 0.01, "horizon": 1, "n": n, "hits": hits, "zone": zone}
    return backtesting.trust(Rows(pd.DataFrame([row])), Rows([]), "m", Level(0.01, 1))


@pytest.mark.parametrize(
    ("hits", "n", "zone", "opening", "label"),
    [
        (8, 180, None, "No:", "too many hits"),
        (4, 180, None, "With care:", ""),
        (2, 180, None, "Too early to say:", ""),
        (0, 20, None, "Too early to say:", ""),
        (0, 250, "green", "With care:", "green, no hit"),
        (2, 250, "green", "Yes:", "green"),
        (5, 250, "yellow", "With care:", "yellow"),
        (10, 250, "red", "No:", "red"),
        (2, 1000, "green", "With care:", "green, few hits"),
    ],
)
def test_verdict_follows_the_hits_whether_or_not_the_window_is_full(hits, n, zone, opening, label):
    assert verdict(hits, n, zone).text.startswith(opening)
    assert labels.zone_label(zone, hits, n, 0.01) == label


def test_no_hit_is_said_to_suggest_a_var_that_is_too_high():
    assert "the VaR is too high" in verdict(0, 250, "green").text


@pytest.mark.parametrize(("hits", "n", "alpha"), [(0, 250, 0.01), (8, 180, 0.01), (950, 5000, 0.2)])
def test_chance_of_so_few_hits_is_the_binomial_one(hits, n, alpha):
    assert labels.chance_of_at_most(hits, n, alpha) == pytest.approx(binom.cdf(hits, n, alpha), rel=1e-9)


def test_a_list_never_ends_in_one_more():
    assert (say.listed([*"abcdef"]), say.listed([*"abcdefg"])) == ("a, b, c, d, e and f", "a, b, c, d, e and 2 more")


def test_a_level_is_also_named_as_risk_managers_do():
    assert [*map(labels.level_label, (0.01, 0.025, 1e-7))] == [
        "1% (99% VaR)",
        "2.5% (97.5% VaR)",
        "1e-05% (99.99999% VaR)",
    ]

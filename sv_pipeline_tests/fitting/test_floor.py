"""The option `floor`, on a price that a takeover offer has pinned."""

import numpy as np
import pytest

import sv_pipeline as sv
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline_tests.tables.markets import returns_of, rolling_spec

FREE = returns_of("A", last="2020-03-06")["A"]
PINNED = FREE * np.where(np.arange(len(FREE)) < len(FREE) - 90, 1, 0.05)


def historical(returns, alpha):
    """VaR and ES, where alpha of the returns are a whole number."""
    tail = np.sort(returns)[: round(alpha * len(returns))]
    return np.array([-tail[-1], -tail.mean()])


@pytest.mark.parametrize("model", ["ewma", "garch", "pooled", "ensemble"])
def test_risk_stays_at_its_share_of_the_historical_one(model):
    window, least = PINNED[-300:], 0.8 * historical(PINNED[-300:], 0.05)
    assert sv.fit(window, model).risk(0.05).value_at_risk < least[0]
    found = sv.fit(window, model, floor=0.8, paths=1000)
    assert found.risk(0.05)[:2] == pytest.approx(least)
    assert found.risk(0.05, horizon=4)[:2] == pytest.approx(2 * least)


def test_floor_that_does_not_bind_changes_nothing():
    assert sv.fit(FREE, "garch", floor=0.1).risk() == sv.fit(FREE, "garch").risk()


def test_stored_rows_are_held_to_the_window_of_their_fit():
    models = {
        "ewma": ("ewma", {"paths": 1000}),
        "held": ("ewma", {"floor": 0.5, "paths": 1000}),
        "mix": ("ensemble", {"members": ["ewma"], "floor": 0.5}),
    }
    risk = walk_forward(PINNED.to_frame(), rolling_spec(models, start="2020-03-03", horizons=(1, 4)))["risk"]
    rows = risk.query("alpha == 0.05").assign(daily=lambda rows: rows["value_at_risk"] / np.sqrt(rows["horizon"]))
    least = 0.5 * historical(PINNED[:"2020-03-02"][-260:], 0.05)[0]
    assert rows.query("model in ['held', 'mix']")["daily"].tolist() == pytest.approx([least] * 16)
    assert rows.query("model == 'ewma'")["daily"].max() < least
    assert (rows.query("model == 'held' and horizon == 1")["value_at_risk_low"] >= least).all()


@pytest.mark.parametrize("floor", [-0.1, 50, "half", True])
def test_floor_is_a_share(floor):
    with pytest.raises(sv.UserError, match="from 0 to 1"):
        sv.fit(FREE, floor=floor)

"""Settings at their limits either work or are refused at once."""

import pandas as pd
import pytest

from sv_pipeline.errors import UserError
from sv_pipeline_tests.engine.homes import make_home, market, tables_of, update


def test_the_longest_windows_give_what_any_window_longer_than_the_history_gives(tmp_path):
    def risk_and_backtests(window):
        settings = {"start": "2020-03-24", "models": '["historical"]', "window": window, "backtest_window": window}
        fund = "[portfolios.fund]\nweights = { A = 0.5, B = 0.5 }\nmodels = ['historical']"
        home = make_home(tmp_path / str(window), market(["A", "B"])[0], sections=fund, **settings)
        assert update(home).set_aside == {}
        tables = tables_of(home, ["risk", "backtests", "portfolio_risk"]).values()
        return [rows.sort_values(list(rows.columns[:5]), ignore_index=True) for rows in tables]

    for longest, long in zip(risk_and_backtests(1_000_000), risk_and_backtests(5_000), strict=True):
        assert len(longest)
        pd.testing.assert_frame_equal(longest, long)


def test_ten_thousand_levels_are_refused_with_the_limit(tmp_path):
    home = make_home(tmp_path, alphas=[n / 30_000 for n in range(1, 10_001)])
    with pytest.raises(UserError, match=r"alphas has 10,000 entries, and the limit is 500\.$"):
        home.settings()


def test_a_start_centuries_before_the_prices_is_refused_with_the_day_to_set(tmp_path):
    closes = market(["A"])[0]
    with pytest.raises(UserError, match=f"more than 100 years .* set start = {closes.index[1].date()}"):
        update(make_home(tmp_path, closes, start="1800-01-01", models='["historical"]'))

"""Settings at their limits either work or are refused at once."""

import pandas as pd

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

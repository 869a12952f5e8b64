"""Made-up markets, and settings small enough for a test."""

import numpy as np
import pandas as pd

from sv_pipeline.days import day_of
from sv_pipeline.fitting.schedule import RollingSpec, models_of


def day(text):
    return day_of(pd.Timestamp(text).date())


def returns_of(tickers="AB", first="2019-01-01", last="2020-04-30", seed=0, freq="B"):
    """Stochastic volatility of about 1% a day."""
    dates = pd.date_range(first, last, freq=freq)
    rng = np.random.default_rng(seed)
    log_variance = np.zeros((len(dates), len(tickers)))
    for t in range(1, len(dates)):
        log_variance[t] = 0.95 * log_variance[t - 1] + 0.3 * rng.standard_normal(len(tickers))
    return pd.DataFrame(0.01 * np.exp(log_variance / 2) * rng.standard_normal(log_variance.shape), dates, list(tickers))


def vix_of(returns):
    """Follows the first ticker's recent volatility."""
    return 5 + 100 * np.sqrt(252 * (returns.iloc[:, 0].fillna(0) ** 2).ewm(alpha=0.1).mean())


def rolling_spec(models=("garch",), start="2020-02-12", freq="B", **settings):
    """`models` has names, or is a dict from name to model and options."""
    choices = models if isinstance(models, dict) else {name: (name, {}) for name in models}
    sessions = pd.date_range(start, periods=1500, freq=freq).to_numpy().astype("M8[D]").astype(np.int64)
    defaults = {"alphas": (0.05, 0.2), "window": 260, "min_window": 100, "backtest_window": 20}
    return RollingSpec(*models_of(choices), day(start), sessions, **(defaults | settings))


def assert_same(ours, theirs, tolerance=1e-9):
    """The same tables with the same rows, in any order."""
    assert ours.keys() == theirs.keys()
    for name in ours:
        pd.testing.assert_frame_equal(
            _ordered(ours[name]), _ordered(theirs[name]), rtol=tolerance, atol=1e-15, obj=name
        )


def _ordered(rows):
    rows = rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))
    known = ("date", "ticker", "model", "parameter", "level", "alpha", "horizon", "measure", "maturity_days", "test")
    keys = [name for name in rows.columns if name in known or name == "portfolio"]
    return rows.sort_values(keys or list(rows.columns)).reset_index(drop=True)

"""Made-up stocks with bars and quarterly reports."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.models.pooled.vintages import Tables, Vintages, shipped
from sv_pipeline_tests.tables.markets import day, vix_of

REACTION = 4.0  # the volatility on a report's day, over the usual one


class Market(NamedTuple):
    returns: pd.DataFrame
    volatility: pd.DataFrame
    implied: pd.Series
    bars: pd.DataFrame
    earnings: pd.DataFrame

    @property
    def given(self):
        return {"implied": self.implied, "bars": self.bars, "earnings": self.earnings}

    def until(self, date):
        return self._replace(returns=self.returns[:date])


def market(tickers="AB", first="2018-01-01", last="2020-04-30", seed=0):
    """Each day is a night and twelve steps of a random walk, with stochastic volatility. Reports come before the
    open."""
    dates, rng = pd.bdate_range(first, last), np.random.default_rng(seed)
    shape = (len(dates), len(tickers))
    logs = np.zeros(shape)
    for t in range(1, len(dates)):
        logs[t] = 0.97 * logs[t - 1] + 0.09 * rng.standard_normal(len(tickers))
    reports = (np.arange(len(dates))[:, None] + 7 * np.arange(len(tickers))) % 65 == 30
    usual = 0.015 * np.exp(logs)
    steps = usual[..., None] * np.sqrt(0.8 / 12) * rng.standard_normal((*shape, 13))
    steps[..., 0] = usual * np.sqrt(0.2 + (REACTION**2 - 1) * reports) * rng.standard_normal(shape)
    paths = steps.cumsum(axis=2)
    before = paths[..., -1].cumsum(axis=0) - paths[..., -1]
    fields = {"open": paths[..., 0], "high": paths.max(axis=2), "low": paths.min(axis=2), "close": paths[..., -1]}
    columns = {name: 50 * np.exp(before + path) for name, path in fields.items()}
    columns["volume"] = 1e6 * np.exp(logs + 1.2 * reports + 0.2 * rng.standard_normal(shape))
    keys = pd.MultiIndex.from_product([dates, list(tickers)], names=["date", "ticker"])
    bars = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, keys).reset_index()
    returns, volatility = (
        pd.DataFrame(values, dates, list(tickers)).iloc[1:]
        for values in (paths[..., -1], usual * np.where(reports, REACTION, 1))
    )
    earnings = bars.loc[reports.ravel(), ["date", "ticker"]].assign(timing="before")
    return Market(returns, volatility, vix_of(returns), bars, earnings)


def vintages(*ends, shifts=None):
    """The newest shipped vintage under other dates, each with its volatility multiplied by exp(shift)."""
    tables = Tables(np.array([day(end) for end in ends]), *(part[[-1] * len(ends)] for part in shipped().tables[1:]))
    tables.coefficients[..., 0] += np.reshape(shifts or [0.0] * len(ends), (-1, 1, 1))
    return Vintages(tables)

"""Made-up prices, and ways to write them down."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2021-03-08", periods=30)
CLOSES = np.round(1200 * np.exp(np.random.default_rng(7).normal(0, 0.012, len(DAYS)).cumsum()), 2)


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def lines(template, days=DAYS, closes=CLOSES, newest_first=False):
    """`template` once a day, with d the day and o, h, l, c its prices; O, H, L, C have a decimal comma."""
    rows = []
    for index, (day, close) in enumerate(zip(days, closes, strict=False)):
        start = round(closes[max(index - 1, 0)] + 0.25, 2)
        bar = {"o": start, "h": round(max(start, close) + 3, 2), "l": round(min(start, close) - 3, 2), "c": close}
        bar |= {name.upper(): european(value) for name, value in bar.items()}
        bar |= {"x": round(2 * close, 2), "v": 150_000 + 37 * index, "n": index, "unix": int(day.timestamp())}
        rows.append(template.format(d=day, serial=(day - pd.Timestamp("1899-12-30")).days, **bar) + "\n")
    return "".join(reversed(rows) if newest_first else rows)


def assert_series(prices, expected, days=DAYS):
    """`expected` gives each ticker's closes."""
    assert list(prices["ticker"].unique()) == sorted(expected)
    for ticker, closes in expected.items():
        rows = prices[prices["ticker"] == ticker]
        assert list(rows["date"]) == list(days)
        np.testing.assert_allclose(rows["close"], closes, rtol=1e-12)

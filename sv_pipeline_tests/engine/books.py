"""A small euro fund of made-up prices, with dated holdings, and its valuation worked out with pandas alone."""

import numpy as np
import pandas as pd

import sv_pipeline as sv
from sv_pipeline_tests.engine.homes import make_home, market

CLOSES, VIX = market(["^GSPC", "US", "JP", "DE"])
CLOSES.loc["2020-03-04", "JP"] = np.nan  # a holiday
RATES = market(["USD", "JPY"], seed=5)[0] ** 0.5 * [0.11, 12]  # units for one euro
RATES = RATES.drop(pd.Timestamp("2020-03-11"))
INSTRUMENTS = """ticker,currency,kind,underlying,multiplier,strike,expiry,proxy,sector
US,USD,stock,,,,,,Technology
JP,JPY,stock,,,,,,Technology
DE,EUR,stock,,,,,,Energy
ES,USD,future,^GSPC,50,,,,Hedges
USFUT,USD,future,US,10,,,,Hedges
"""
CURRENCIES = {"US": "USD", "JP": "JPY", "DE": "EUR", "ES": "USD"}
FILES = {
    "2020-02-14": {"US": 1000, "JP": 90_000, "DE": -300, "ES": -4, "USD": 20_000, "EUR": 50_000},
    "2020-03-04": {"US": 700, "JP": 120_000, "DE": -300, "ES": -2, "USD": 45_000, "EUR": 10_000},
    "2020-03-20": {"US": 700, "DE": 200, "USD": 45_000, "EUR": 30_000},
}
SECTIONS = """
[fx]
source = "files"
path = "rates.csv"
base = "EUR"

[instruments]
path = "instruments.csv"

[portfolios.fund]
positions = "custodian"
currency = "EUR"
"""


def write_file(home, date, quantities):
    """A currency's code stands for cash in it."""
    lines = [
        f"{date},CASH,,{amount},{name}" if name in ("USD", "EUR") else f"{date},{name},{amount},,"
        for name, amount in quantities.items()
    ]
    (home.path / "custodian").mkdir(exist_ok=True)
    (home.path / f"custodian/{date}.csv").write_text("\n".join(["date,ticker,quantity,value,currency", *lines, ""]))


def make_fund(path, files=FILES, closes=CLOSES, keys='models = ["ccc"]', instruments=INSTRUMENTS, **settings):
    home = make_home(path, closes, VIX, sections=SECTIONS + keys, **({"models": '["historical"]'} | settings))
    RATES.rename_axis("Date").to_csv(home.path / "rates.csv")
    (home.path / "instruments.csv").write_text(instruments)
    for date, quantities in files.items():
        write_file(home, date, quantities)
    return home


def rate(currency, date):
    """Euros for one unit."""
    return 1.0 if currency == "EUR" else 1 / RATES[currency].asof(pd.Timestamp(date))


def price(ticker, date):
    return CLOSES["^GSPC" if ticker == "ES" else ticker].asof(pd.Timestamp(date))


def held_on(date):
    return FILES[max(first for first in FILES if pd.Timestamp(first) <= date)]


def worth(quantities, date):
    """A future has no value."""
    return sum(
        count * price(name, date) * rate(CURRENCIES[name], date) if name in CURRENCIES else count * rate(name, date)
        for name, count in quantities.items()
        if name != "ES"
    )


def profit(quantities, before, date):
    future = 50 * quantities.get("ES", 0) * (price("ES", date) - price("ES", before)) * rate("USD", date)
    return worth(quantities, date) - worth(quantities, before) + future


def read(home, sql):
    return sv.query(sql, home.path)

"""A real book: python -m benchmarks.fund [valuation] [coverage] [closing_hours] [trading]

The euro fund holds US, Japanese and German stocks, cash in two currencies, a short position and a future on the S&P
500.
"""

import re
import shutil
import sys
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import sv_pipeline as sv
from benchmarks.commands import NIGHTS, closes, cost, make_home, nights, run, scratch
from benchmarks.harness import market_data, print_table
from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.table import Work
from sv_pipeline.home import Home

MARKETS = {"USD": "us_20.parquet", "JPY": "japan_bars.parquet", "EUR": "germany_bars.parquet"}
STOCKS, MULTIPLIER = 5, 50  # of each market; of the future
PACK_TABLES = ("portfolio_changes", "stress_results", "portfolio_relative", "limit_usage", "group_contributions")
PACK = """
[portfolios.fund]
positions = "custodian"
models = ["aggregate", "dcc", "historical"]
benchmark = "{0}"
group_by = "sector"
limits = {{ value_at_risk = 0.2, relative = 2.0 }}

[scenarios]  # five, with the two built-in ones that have ended
taper = {{ from = 2013-05-21, to = 2013-06-24 }}
fall = {{ shocks = {{ "{1}" = -0.2 }} }}
rise = {{ shocks = {{ "{2}" = 0.2 }} }}
"""
SECTIONS = """
[fx]
source = "files"
path = "rates.parquet"
base = "EUR"

[instruments]
path = "instruments.csv"

[portfolios.fund]
positions = "custodian"
currency = "EUR"
"""


class Fund:
    """Its prices, rates and trades, as frames with a row for each weekday."""

    def __init__(self, first: str, last: str, trades: str) -> None:
        frames, self.currencies = [closes(name="sp500.parquet").assign(ticker="^GSPC")], {"ES": "USD"}
        for currency, name in MARKETS.items():
            rows = closes(name=name)
            spans = rows.groupby("ticker", observed=True)["date"].agg(["min", "max"])
            whole = sorted(spans.index[(spans["min"] < "2014") & (spans["max"] >= last)])[:STOCKS]
            assert len(whole) == STOCKS, f"{name} ends before {last}"
            frames.append(rows[rows["ticker"].isin(whole)])
            self.currencies |= dict.fromkeys(whole, currency)
        self.rows = pd.concat(
            rows[["date", "ticker", "close"]].astype({"ticker": str, "close": float}) for rows in frames
        )
        self.rows, days = self.rows[self.rows["date"].between("2004", last)], pd.bdate_range("2013", last)
        prices = self.rows.pivot(index="date", columns="ticker", values="close").rename(columns={"^GSPC": "ES"})
        quoted = closes(name="fx_ecb.parquet").pivot(index="date", columns="ticker", values="close").astype(float)
        self.prices = prices.ffill().reindex(days, method="ffill")[list(self.currencies)]
        self.euros = (1 / quoted).ffill().reindex(days, method="ffill").assign(EUR=1.0)  # for one unit
        self.unit_values = self.prices * self.euros[list(self.currencies.values())].to_numpy()

        dates, rng = pd.date_range(first, last, freq=trades), np.random.default_rng(0)
        self.shares = (rng.uniform(4e5, 9e5, (len(dates), len(self.currencies))) / self.unit_values.loc[dates]).round()
        self.shares.iloc[:, 1] *= -1
        self.shares["ES"] = -rng.integers(5, 12, len(dates))
        self.cash = pd.DataFrame(rng.uniform(2e5, 6e5, (len(dates), 2)).round(2), dates, ["EUR", "USD"])

    def home(self, folder: Path, settings: str, keys: str) -> Home:
        home = make_home(
            folder, f'calendar = "24/5"\n{settings}{SECTIONS}{keys}', self.rows, closes(name="vix.parquet")
        )
        shutil.copy(market_data("fx_ecb.parquet"), home.path / "rates.parquet")
        listed = (
            pd.Series(self.currencies)
            .rename_axis("ticker")
            .to_frame("currency")
            .assign(sector=lambda x: x["currency"] + " stocks")
        )
        listed.loc["ES", ["kind", "underlying", "multiplier", "sector"]] = "future", "^GSPC", MULTIPLIER, "Hedges"
        listed.to_csv(home.path / "instruments.csv")
        (home.path / "custodian").mkdir()
        for date, shares in self.shares.iterrows():
            cash = self.cash.loc[date].rename_axis("currency").reset_index(name="value").assign(ticker="CASH")
            lines = pd.concat([shares.rename_axis("ticker").reset_index(name="quantity"), cash])
            lines.to_csv(home.path / f"custodian/{date:%Y-%m-%d}.csv", index=False)
        return home

    def worth(self, held: pd.Timestamp, day: pd.Timestamp) -> float:
        """Of the holdings of one day at the close of another."""
        stocks = (self.shares.asof(held) * self.unit_values.loc[day]).drop("ES").sum()
        return stocks + (self.cash.asof(held) * self.euros.loc[day, ["EUR", "USD"]]).sum()

    def profit(self, before: pd.Timestamp, day: pd.Timestamp) -> float:
        points = self.prices.at[day, "ES"] - self.prices.at[before, "ES"]
        future = self.shares.asof(before)["ES"] * MULTIPLIER * points * self.euros.at[day, "USD"]
        return self.worth(before, day) - self.worth(before, before) + future


def valuation() -> None:
    """A year of weekly trades, beside plain arithmetic on the files."""
    fund = Fund("2018-01-05", "2018-12-28", "W-FRI")
    with scratch() as folder:
        run(home := fund.home(folder, 'start = 2018-01-05\nmodels = "historical"\n', 'models = "historical"'))
        values = sv.query("select date, sum(value) as value from positions group by 1 order by 1", home.path)
        profits = sv.query("from portfolio_pnl order by date", home.path)["hypothetical"]
    worth = [fund.worth(day, day) for day in values["date"]]
    gaps = (
        (values["value"] - worth).abs().max(),
        (profits - [fund.profit(*days) for days in pairwise(values["date"])]).abs().max(),
    )
    print_table(["days", "mean value", "largest gap in value", "in profit"], [[len(values), np.mean(worth), *gaps]])


def coverage() -> None:
    """With monthly trades, from 2016 to July 2019, when the German prices end."""
    settings = 'start = 2016-01-01\nmodels = "historical"\nrefit = "quarterly"\n'
    with scratch() as folder:
        keys = 'models = ["aggregate", "dcc", "historical"]\nalphas = [0.01, 0.05]'
        run(home := Fund("2015-12-31", "2019-07-11", "BME").home(folder, settings, keys))
        outcomes = sv.query("from portfolio_outcomes order by date", home.path)
    rows = []
    for model, own in outcomes.groupby("model"):
        low, high = (
            sv.backtest(part["outcome"].to_numpy(), part["value_at_risk"].to_numpy(), alpha)
            for alpha, part in own.groupby("alpha")
        )
        rows.append([model, low.n, f"{low.hits / low.n:.2%}", low.uc_p, f"{high.hits / high.n:.2%}"])
    print_table(["model", "days", "hit at 1%", "coverage p", "hit at 5%"], rows)


def closing_hours() -> None:
    """The deviation of returns over several days, over what same-day returns imply, for equal weights in euros."""
    fund = Fund("2019-01-04", "2019-07-11", "BME")
    returns = fund.unit_values.drop(columns="ES").pct_change()["2014":]
    rows = []
    for currencies in (["USD"], ["USD", "EUR"], ["USD", "JPY"], ["USD", "EUR", "JPY"]):
        book = returns[[name for name in returns if fund.currencies[name] in currencies]].mean(axis="columns")
        rows.append(
            [" and ".join(currencies), *(book.rolling(h).sum().std() / book.std() / h**0.5 for h in (2, 10, 20))]
        )
    print_table(["stocks in", "2 days", "10 days", "20 days"], rows)


def write_holdings(home: Home, tickers: Sequence[str], day: pd.Timestamp) -> None:
    """The custodian's file of a book that trades all its stocks every day."""
    lines = pd.DataFrame({"ticker": tickers, "sector": [f"Sector {place % 11}" for place in range(len(tickers))]})
    lines["quantity"] = np.random.default_rng(day.toordinal()).integers(100, 999, len(tickers))
    lines.to_csv(home.path / f"custodian/{day:%Y-%m-%d}.csv", index=False)


def traded_book(folder: Path, prices: pd.DataFrame, vix: pd.DataFrame) -> Home:
    """A book of all the stocks, with the whole morning pack, on the eve of NIGHTS."""
    tickers = prices["ticker"].unique()
    settings = f"start = 2021-12-15\n{PACK.format(*tickers[:3])}"
    home = make_home(folder, settings, *(rows[rows["date"] < NIGHTS[0]] for rows in (prices, vix)))
    (home.path / "custodian").mkdir()
    for day in pd.bdate_range("2021-12-15", NIGHTS[0], inclusive="left"):
        write_holdings(home, tickers, day)
    run(home)
    return home


def pack_cost(home: Home) -> float:
    """The CPU time of reading and computing the newest day of the morning pack's tables, after `portfolio_risk`."""
    config = PipelineConfig.of(home)
    with home.warehouse.read() as connection:
        last, costs = day_of(config.last_price(connection)), []
        for table in map(config.tables.get, ["portfolio_risk", *PACK_TABLES]):
            began = time.process_time()
            table.rows(connection, config, Work.on(last, ["fund"], table.entities(connection, config)))
            costs.append(time.process_time() - began)
    return sum(costs[1:])


def compare_nights(home: Home, plain: Home, prices: pd.DataFrame, vix: pd.DataFrame, days: pd.DatetimeIndex) -> None:
    """The night of least CPU time in the home with the book and in that without. Each brings its own holdings file."""
    tickers, costs = prices["ticker"].unique(), []
    for place, day in enumerate(days):
        write_holdings(home, tickers, day)
        costs.append(nights([plain, home], prices, vix, days[place : place + 1]))
    alone, night = (min(own, key=lambda one: one.cpu) for own in zip(*costs, strict=True))
    trial, pack = cost(home, "what-if", "fund", "--trade", f"{tickers[0]}=-50%"), pack_cost(home)
    ratios = [after / before for after, before in zip(night, alone, strict=True)]
    rows = [["a night", *alone], ["with the book", *night], ["ratio", *ratios], ["of which the pack", "", pack, ""]]
    print_table(["500 stocks", "wall s", "CPU s", "peak GB"], [*rows, ["what-if", *trial]])


def trading() -> None:
    """A night of 500 stocks and the default models, with and without that book, and `what-if` on it."""
    prices, vix = closes(500), closes(name="vix.parquet")
    with scratch() as folder:
        home = traded_book(folder / "book", prices, vix)
        plain = Home.at(shutil.copytree(home.path, folder / "plain"))
        plain.settings_file.write_text(re.sub(r"(?s)\[portfolios.*(?=\[prices)", "", home.settings_file.read_text()))
        compare_nights(home, plain, prices, vix, NIGHTS)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("valuation", "coverage", "closing_hours", "trading"):
        globals()[part]()

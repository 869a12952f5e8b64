"""Small homes with made-up prices, and ways to look into them."""

import itertools
import os
import tempfile
from functools import cache

import numpy as np
import pandas as pd

from sv_pipeline.calendars import calendar_of
from sv_pipeline.data import ingestion
from sv_pipeline.home import Home
from sv_pipeline.warehouse import changes

DAYS = calendar_of("XNYS").days(np.datetime64("2019-01-02"), np.datetime64("2021-12-31")).tolist()
FILES = 'source = "files"\npath = "prices"'

_clock = itertools.count(1_700_000_000)


def walk(ticker="A", days=DAYS[:60], seed=0):
    steps = np.random.default_rng([seed, *ticker.encode()]).normal(0, 0.01, len(days))
    return pd.DataFrame({"date": days, "ticker": ticker, "close": (100 * np.exp(steps.cumsum())).round(4)})


def configure(home, prices=FILES, top="", more=""):
    home.settings_file.write_text(f"start = 2019-01-02\n{top}\n[prices]\n{prices}\n{more}\n")


@cache
def empty_warehouse():
    """The bytes of a new warehouse, which take far less time to copy than to make."""
    with tempfile.TemporaryDirectory() as folder:
        warehouse = Home.at(folder).warehouse
        warehouse.prepare()
        return warehouse.path.read_bytes()


def make_home(folder, files=None, **settings):
    home = Home.at(folder)
    (home.path / "prices").mkdir(parents=True)
    configure(home, **settings)
    home.warehouse.path.write_bytes(empty_warehouse())
    for name, rows in (files or {}).items():
        save(home, f"prices/{name}", rows)
    return home


def save(home, name, rows):
    """With a time of its own, however coarse the file system's clock."""
    (home.path / name).write_text(rows if isinstance(rows, str) else rows.to_csv(index=False))
    os.utime(home.path / name, (next(_clock),) * 2)


def select(home, sql):
    with home.warehouse.read() as connection:
        return connection.execute(sql).fetchall()


def column(home, sql):
    return [row[0] for row in select(home, sql)]


def returns_of(home, ticker="A"):
    return column(home, f"select log_return from returns where ticker = '{ticker}' order by date")


def log_differences(closes):
    return np.diff(np.log(np.asarray(closes, dtype=float)))


def ingest_changes(home, table="returns"):
    """Ingest, and give what the change log gained."""
    with home.warehouse.read() as connection:
        seen = changes.revision(connection)
    ingestion.ingest(home)
    with home.warehouse.read() as connection:
        return changes.since(connection, table, seen)


def contents(home, tables=("prices", "returns", "tickers", "implied_volatility", "quarantine", "warnings")):
    with home.warehouse.read() as connection:
        return {table: connection.execute(f"from {table} order by all").fetchall() for table in tables}

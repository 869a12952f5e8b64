"""Small homes of made-up prices, and ways to run and read them."""

import datetime as dt
import tempfile
from functools import lru_cache

import numpy as np
import pandas as pd

from sv_pipeline.data import ingestion
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.home import Home
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline_tests.data.ingestion.homes import empty_warehouse
from sv_pipeline_tests.tables.markets import returns_of, vix_of

RESULTS = ("fits", "parameters", "volatility", "risk", "spectral_risk", "backtests", "validation", "vrp")
SETTINGS = {
    "start": "2020-02-12",
    "calendar": '"24/5"',
    "models": '["historical", "garch"]',
    "alphas": "[0.05, 0.2]",
    "window": 260,
    "min_window": 100,
    "backtest_window": 10,
}
SOURCES = """
[prices]
source = "files"
path = "prices.parquet"

[[implied]]
underlying = "^GSPC"
source = "files"
path = "vix.parquet"
"""


def market(tickers=("^GSPC", "A", "B"), **options):
    """Closes, and the VIX."""
    returns = returns_of(tickers, **({"last": "2020-03-31"} | options))
    return 100 * np.exp(returns.cumsum()), vix_of(returns)


def make_home(path, closes=None, vix=None, **settings):
    home = Home.at(path)
    home.path.mkdir(parents=True, exist_ok=True)
    set_prices(home, market()[0] if closes is None else closes, market()[1] if vix is None else vix)
    set_settings(home, **settings)
    return home


def set_settings(home, sections="", **settings):
    keys = "".join(f"{key} = {value}\n" for key, value in (SETTINGS | settings).items())
    home.settings_file.write_text(keys + SOURCES + sections)


def set_prices(home, closes=None, vix=None):
    for name, frame in (("prices", closes), ("vix", None if vix is None else vix.to_frame("^VIX"))):
        if frame is not None:
            rows = frame.rename_axis(index="date", columns="ticker").stack().dropna().reset_index(name="close")
            rows.to_parquet(home.path / f"{name}.parquet")


def ensure_warehouse(home):
    if not home.warehouse.exists():
        home.warehouse.path.write_bytes(empty_warehouse())


def update(home, last=None, tables=None):
    """What a plain run does, without Dagster; with `tables`, only for those and what they need. Returns the updater."""
    ensure_warehouse(home)
    updater = PipelineRun(PipelineConfig.of(home))
    wanted = set(tables or updater.config.tables)
    for name, table in reversed(updater.config.tables.items()):
        wanted.update(table.upstream(updater.config) if name in wanted else ())
    with updater.session():
        for step in ingestion.enabled_steps(updater.config.settings):
            updater.ingest(step)
        days = updater.planner.days
        if last:
            days = updater.config.days_of(updater.config.first_partition, dt.date.fromisoformat(last))
        for name in filter(wanted.__contains__, updater.planner):
            updater.update(name, days)
    return updater


def tables_of(home, names=RESULTS):
    with home.warehouse.read() as connection:
        return {name: connection.sql(f"from {name}").df() for name in names if name in schemas()}


def clean_run(home):
    """The tables of a new home with the same files."""
    files = tuple(
        (name, (home.path / name).read_bytes()) for name in ("prices.parquet", "vix.parquet", "pipeline.toml")
    )
    return {name: table.copy() for name, table in _tables_from(files).items()}


@lru_cache(maxsize=8)
def _tables_from(files):
    with tempfile.TemporaryDirectory() as folder:
        home = Home.at(folder)
        for name, content in files:
            (home.path / name).write_bytes(content)
        update(home)
        return tables_of(home)


def days_between(first, last):
    return len(pd.bdate_range(first, last))

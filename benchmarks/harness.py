"""What the benchmarks share: the market data, clocks and a table."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd


def market_data(name: str) -> Path:
    folder = os.environ.get("SV_PIPELINE_TEST_DATA")
    if not folder or not (Path(folder) / name).exists():
        raise SystemExit(f"Set SV_PIPELINE_TEST_DATA to a folder that holds {name}; docs/benchmarks.md describes it.")
    return Path(folder) / name


@cache
def log_returns(name: str) -> pd.DataFrame:
    """A Parquet file of closes as log returns, a column for each ticker."""
    closes = pd.read_parquet(market_data(name)).pivot(index="date", columns="ticker", values="close")
    closes.index = pd.to_datetime(closes.index)
    return np.log(closes.astype(float)).diff().iloc[1:]


def stocks(count: int, days: int = 3000) -> pd.DataFrame:
    """The last percent returns of `count` stocks, evenly spread over those with no gap."""
    returns = 100 * log_returns("us_1489.parquet").iloc[-days:].dropna(axis="columns")
    return returns.iloc[:, np.linspace(0, returns.shape[1] - 1, min(count, returns.shape[1])).astype(int)]


def seconds(work: Callable[[], object], repeats: int = 1, clock: Callable[[], float] = time.process_time) -> float:
    """The least of `repeats` timings, in CPU time unless `clock` says otherwise."""
    timings = []
    for _ in range(repeats):
        before = clock()
        work()
        timings.append(clock() - before)
    return min(timings)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")

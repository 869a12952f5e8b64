"""What ingestion costs for 1,489 stocks: a first load, a night that adds a day, and a night with nothing new.

Each load runs in a process of its own, after its imports. The yardstick is pandas reading the same files.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.harness import market_data, print_table, seconds
from sv_pipeline.data import ingestion
from sv_pipeline.home import Home

SETTINGS = 'start = 2021-01-04\n[prices]\nsource = "files"\npath = "prices"\n'


def write_prices(folder: Path, layout: str, days_short: int) -> None:
    prices = pd.read_parquet(market_data("us_1489.parquet"))
    days = sorted(prices["date"].unique())
    prices = prices[prices["date"] <= days[-1 - days_short]]
    folder.mkdir(exist_ok=True)
    if layout == "parquet":
        prices.to_parquet(folder / "all.parquet", index=False)
        return
    for ticker, rows in prices.groupby("ticker"):
        path = folder / f"{ticker}.csv"
        is_new = not path.exists()
        (rows if is_new else rows.tail(1))[["date", "close"]].to_csv(path, mode="a", header=is_new, index=False)


def read_with_pandas(folder: Path) -> float:
    def read() -> None:
        for path in folder.iterdir():
            pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, parse_dates=["date"])

    return seconds(read)


def load(home: Home) -> tuple[int, float, float, float]:
    """New returns, CPU seconds, wall seconds and the peak in GB."""
    wall, cpu = time.perf_counter(), time.process_time()
    changed = ingestion.ingest(home)["returns"].changed
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return changed, time.process_time() - cpu, time.perf_counter() - wall, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", default=["parquet", "csv"])
    rows = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for layout in parser.parse_args().layouts:
            with tempfile.TemporaryDirectory() as folder:
                home = Home.at(folder)
                home.create(SETTINGS)
                for case, days_short in (("first load", 1), ("one more day", 0), ("nothing new", None)):
                    if days_short is not None:
                        pool.submit(write_prices, home.path / "prices", layout, days_short).result()
                    rows.append((layout, case, *pool.submit(load, home).result()))
                rows.append(
                    (
                        layout,
                        "pandas reads it",
                        "",
                        pool.submit(read_with_pandas, home.path / "prices").result(),
                        "",
                        "",
                    )
                )
    print_table(["files", "case", "new returns", "CPU s", "wall s", "peak GB"], rows)


if __name__ == "__main__":
    main()

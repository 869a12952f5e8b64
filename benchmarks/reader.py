"""The file reader beside pandas, in CPU time: many small files, ten times the rows, and big files."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import sv_pipeline as sv
from benchmarks.harness import market_data, print_table, seconds

REPEATS = 2


def plain_loop(folder: Path, **options: object) -> list[pd.DataFrame]:
    return [pd.read_csv(path, parse_dates=["Date"], **options) for path in sorted(folder.iterdir())]


def write_each(prices: pd.DataFrame, folder: Path, header: str, row: str, date_format: str) -> Path:
    """A file for each ticker. In `row`, {0} is the date and {1} the close."""
    folder.mkdir()
    spelled = {day: day.strftime(date_format) for day in prices["date"].unique()}
    for ticker, rows in prices.groupby("ticker"):
        lines = map(row.format, rows["date"].map(spelled).tolist(), rows["close"].tolist())
        (folder / f"{ticker}.csv").write_text("\n".join([header, *lines, ""]))
    return folder


def beside(name: str, path: Path, peer: Callable[[], object], rows: int) -> tuple[str, float, float, float]:
    if len(sv.read_prices(path)) != rows:
        raise SystemExit(f"{name}: rows were lost.")
    ours, theirs = seconds(partial(sv.read_prices, path), REPEATS), seconds(peer, REPEATS)
    return name, ours, theirs, ours / theirs


def main() -> None:
    parquet = market_data("us_1489.parquet")
    prices = pd.read_parquet(parquet)
    count, results = prices["ticker"].nunique(), []
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for name, header, row, date_format in (
            ("date and close", "Date,Close", "{0},{1}", "%Y-%m-%d"),
            ("Yahoo's columns", "Date,Open,High,Low,Close,Adj Close,Volume", "{0}" + 5 * ",{1}" + ",1500", "%Y-%m-%d"),
            ("US dates and $", "Date,Close/Last,Open", "{0},${1},${1}", "%m/%d/%Y"),
        ):
            folder = write_each(prices, root / name, header, row, date_format)
            results.append(beside(f"{count:,} files, {name}", folder, partial(plain_loop, folder), len(prices)))

        whole, tenth = root / "whole.csv", root / "tenth.csv"
        prices.to_csv(whole, index=False)
        prices.head(len(prices) // 10).to_csv(tenth, index=False)
        for path, rows in ((tenth, len(prices) // 10), (whole, len(prices))):
            peer = partial(pd.read_csv, path, parse_dates=["date"])
            results.append(beside(f"one CSV, {rows:,} rows", path, peer, rows))
        growth = results[-1][1] / results[-2][1]
    results.append(beside(f"Parquet, {len(prices):,} rows", parquet, partial(pd.read_parquet, parquet), len(prices)))
    print_table(["input", "read_prices (s)", "pandas (s)", "ratio"], results)
    print(f"\nTen times the rows take {growth:.1f} times as long.")


if __name__ == "__main__":
    main()

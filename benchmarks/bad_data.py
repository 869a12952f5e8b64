"""How often real prices are taken for bad ones, and whether a file that is cut short can move a VaR unnoticed."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import market_data, print_table
from sv_pipeline.data import ingestion
from sv_pipeline.data.sources.base import StoredFeed
from sv_pipeline.data.sources.files import Files
from sv_pipeline.home import Home
from sv_pipeline.warehouse import suspect_figures as marks

LAYOUTS = {
    "date, close": lambda rows: rows[["date", "close"]].to_csv(index=False, float_format="%.3f"),
    "trailing zeros left out": lambda rows: rows[["date", "close"]].round({"close": 2}).to_csv(index=False),
    "decimal comma": lambda rows: rows[["date", "close"]].to_csv(
        index=False, sep=";", decimal=",", float_format="%.2f", date_format="%d.%m.%Y", lineterminator="\r\n"
    ),
    "date, ticker, close": lambda rows: rows[["date", "ticker", "close"]].to_csv(index=False, float_format="%.4f"),
    "date, close, ticker": lambda rows: rows[["date", "close", "ticker"]].to_csv(index=False, float_format="%.4f"),
    "newest first": lambda rows: rows[["date", "close"]][::-1].to_csv(index=False, float_format="%.2f"),
}


def home_of(folder: str, path: Path | str) -> Home:
    home = Home.at(folder)
    home.create(f"start = 2010-01-04\n[prices]\nsource = 'files'\npath = '{path}'\n")
    return home


def on_real_prices(name: str) -> list[object]:
    """The mark is counted as if nobody ever confirmed a price, from each move that can raise it until it lapses."""
    with tempfile.TemporaryDirectory() as folder:
        home = home_of(folder, market_data(name))
        outcomes, settings = ingestion.ingest(home), home.settings()
        with home.warehouse.read() as connection:
            returns = connection.sql("pivot returns on ticker using first(log_return) order by date").df()
            spikes = connection.execute("select count(*) from quarantine where reason like 'off by%'").fetchall()[0][0]
            last = returns["date"].iloc[-1].date()
            found = {figure.name for figure in marks.suspect_figures(connection, settings, last)}
    counts = []
    for ticker, own in returns.set_index("date").items():
        marked, raised = marked_days(own.dropna(), settings.window, settings.min_window)
        assert own.last_valid_index().date() < last or marked[-1] == (ticker in found), ticker
        counts.append((raised, marked.sum()))
    years = (len(returns) - settings.min_window) / 252
    return [name, outcomes["prices"].rows, spikes, *(np.sum(counts, axis=0) / years).tolist()]


def marked_days(returns: pd.Series, window: int, min_window: int) -> tuple[np.ndarray, int]:
    """The rule of `suspect_figures` for every day at once, and how many suspect moves were marked on their own day."""
    squares, is_large = returns**2, returns.abs() >= marks.LARGE_MOVE
    warned = returns.abs() >= math.log(1.8)
    usual = squares.mask(is_large).rolling(60, min_periods=1).mean().shift()
    suspect = warned | (is_large & (squares >= marks.OUTLIER**2 * usual))
    decayed = (squares * suspect).ewm(alpha=1 - marks.DECAY).mean() / squares.ewm(alpha=1 - marks.DECAY).mean()
    equal = (squares * warned).rolling(window, min_periods=1).sum() / squares.rolling(window, min_periods=1).sum()
    marked = (np.fmax(decayed, equal) >= 0.5).to_numpy() & (np.arange(len(returns)) >= min_window - 1)
    return marked, int((marked & suspect).sum())


def var_of(closes: np.ndarray) -> float:
    """RiskMetrics' VaR, but for its constant."""
    return float(pd.Series(np.diff(np.log(closes)) ** 2).ewm(alpha=0.06).mean().iloc[-1] ** 0.5)


def cuts(text: bytes) -> Iterator[bytes]:
    first = len(text) - sum(map(len, text.splitlines(keepends=True)[-2:]))
    return (text[:size] for size in range(first, len(text) + 1))


def on_cut_files(layout: str) -> list[object]:
    """Each cut is compared with the same days of the whole file."""
    prices = pd.read_parquet(market_data("us_20.parquet")).astype({"date": "M8[s]"})
    tried, warned, wrong, worst = 0, 0, 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        home = home_of(folder, "ABCD.csv")
        settings = home.settings()
        for place, (_, rows) in enumerate(list(prices.groupby("ticker"))[::4]):
            text = LAYOUTS[layout](rows.iloc[1500 * place :][:300].assign(ticker="ABCD")).encode()
            whole = None
            for part in reversed(list(cuts(text))):
                (home.path / "ABCD.csv").write_bytes(part)
                ((delivery,),) = Files(home, settings, [settings.prices]).deliveries(StoredFeed({}, {}, {}))
                tried += 1
                if any(warning.kind in ("cut", "unread") for warning in delivery.warnings):
                    warned += 1
                    continue
                (series,) = (one.valid() for one in delivery.series)
                whole = whole or series
                right = whole.values[np.isin(whole.days, series.days)]
                wrong += not np.array_equal(right, series.values)
                worst = max(worst, abs(var_of(series.values) / var_of(right) - 1))
    return [layout, tried, warned, wrong, worst]


def main() -> None:
    header = ["layout", "cuts", "needing attention", "wrong close, unwarned", "its largest effect on VaR"]
    print_table(header, map(on_cut_files, LAYOUTS))
    header = ["prices", "closes", "quarantined as spikes", "marks raised a year", "ticker-days marked a year"]
    print_table(header, map(on_real_prices, ("us_1489.parquet", "us_illiquid.parquet", "sp500.parquet")))


if __name__ == "__main__":
    main()

"""Read option chains as they were downloaded: Cboe's file, yfinance's frames, and long or wide tables."""

import warnings
from dataclasses import fields
from typing import Any

import pandas as pd

from sv_pipeline.data.reader.chains.reading import read_chain_file
from sv_pipeline.data.reader.finding import Paths, find_files
from sv_pipeline.errors import UserError, require_choice, some_of
from sv_pipeline.read_options import ChainOptions
from sv_pipeline.risk.implied.chains import QUOTES

_KEY = ["ticker", "date", "expiry", "settlement", "strike"]


def read_chain(paths: Paths, **options: Any) -> pd.DataFrame:
    """Read option quotes from files as they were downloaded, inferring each file's layout.

    A file that was saved at a weekend, or before the open, belongs to the last close. Rows that cannot be quotes are
    left out with a warning. docs/options.md lists the formats and the rules.

    Parameters
    ----------
    paths : str, path or list of them
        Files, folders or globs. The calls and the puts may be in separate files.
    **options
        What a file leaves open: `date` and `expiry` (as 2024-03-28), `ticker` (which also picks one of several
        underlyings), `calendar` (by default "XNYS"), `date_column`, `ticker_column`, `dayfirst`, `date_format`,
        `date_zone`, `decimal`, `separator`, `encoding` or `sheet`.

    Returns
    -------
    pandas.DataFrame
        A row for each underlying, date, expiry, settlement and strike. The columns are date, expiry, strike, call_bid,
        call_ask, put_bid, put_ask, ticker and settlement ("am" or "pm"). It also has rate and forward if a file does,
        and `minutes` to expiry if a file gives them or was quoted during the session.

    Raises
    ------
    UserError
        If a file cannot be read with certainty. The message says what would settle it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "2024-03-09.csv"  # a Saturday
    >>> _ = path.write_text("symbol,bid,ask\\nACME240419C00050000,2.1,2.3\\nACME240419P00050000,1.8,1.9\\n")
    >>> sv.read_chain(path)[["date", "expiry", "strike", "call_bid", "put_ask", "ticker"]]
            date     expiry  strike  call_bid  put_ask ticker
    0 2024-03-08 2024-04-19    50.0       2.1      1.9   ACME
    """
    for name in options:
        require_choice("option", name, [field.name for field in fields(ChainOptions)])
    chosen, frames = ChainOptions(**options), []
    for path in find_files(paths):
        reading = read_chain_file(path, chosen)
        frames.append(reading.quotes)
        for message in reading.warnings():
            warnings.warn(f"{path}: {message}", stacklevel=2)
    quotes = frames[0] if len(frames) == 1 else _joined(frames)
    return of_ticker(quotes, chosen.ticker) if chosen.ticker else quotes


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """One frame from those of several files. An option on which they differ is left out."""
    quotes = pd.concat(frames, ignore_index=True)
    key = [*_KEY, "minutes"] if quotes["expiry"].isna().any() else _KEY
    groups = quotes.groupby(key, dropna=False)
    joined, most = groups.min(), groups[list(QUOTES)].max()
    for side in (list(QUOTES[:2]), list(QUOTES[2:])):
        if (differs := (joined[side] < most[side]).any(axis=1)).any():
            joined.loc[differs, side] = float("nan")
            what = (
                f"{differs.sum():,} {side[0].partition('_')[0]}s have different quotes for one day, and were left out"
            )
            warnings.warn(f"Across files: {what}. Read one download of each day.", stacklevel=3)
    joined = joined.reset_index()[list(quotes)]
    if key is _KEY and "minutes" in joined:
        joined["minutes"] = joined.groupby(_KEY[:-1], dropna=False)["minutes"].transform("min")
    return joined


def of_ticker(quotes: pd.DataFrame, ticker: str) -> pd.DataFrame:
    """The quotes on one of several underlyings. If there is only one, it takes that name."""
    names = quotes["ticker"].dropna().unique().tolist()
    if len(names) <= 1:
        return quotes.assign(ticker=ticker)
    if ticker not in names:
        raise UserError(f"There are no options on {ticker}, only on {some_of(names)}.")
    return quotes[quotes["ticker"] == ticker].reset_index(drop=True)

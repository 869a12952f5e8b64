"""`sv.read_prices`: the prices of several files in one frame."""

import warnings
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.data.reader import rows
from sv_pipeline.data.reader.finding import Paths, find_files
from sv_pipeline.data.reader.reading import read_file
from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.read_options import ReadOptions


def read_prices(paths: Paths, *, bars: bool = False, **options: Any) -> pd.DataFrame:
    """Read daily prices from files as they were downloaded, inferring each file's layout.

    The adjusted close is read where a file has one. Values that cannot be prices are left out with a warning, as is a
    last line that seems cut short. docs/files.md lists the formats and the rules.

    Parameters
    ----------
    paths : str, path or list of them
        Files, folders or globs. A file may be delimited text, a workbook or Parquet.
    bars : bool, default False
        Also read the open, high, low and volume, adjusted as the close is. They are NaN where a file lacks them.
    **options
        What a file leaves open: `ticker`, `date_column`, `ticker_column`, `close_column`, `dayfirst`, `date_format`,
        `date_zone`, `decimal`, `separator`, `encoding` or `sheet`.

    Returns
    -------
    pandas.DataFrame
        One row for each ticker and day, sorted by both. The columns are date, ticker and close, or with `bars` date,
        ticker, open, high, low, close and volume.

    Raises
    ------
    UserError
        If a file cannot be read with certainty. The message names the option that settles it, if one does.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "ACME.csv"
    >>> _ = path.write_text("Date,Open,Close,Adj Close,Volume\\n2024-03-14,19.5,20.0,10.0,1.2M\\n")
    >>> sv.read_prices(path)
            date ticker  close
    0 2024-03-14   ACME   10.0
    >>> sv.read_prices(path, bars=True)
            date ticker  open  high  low  close     volume
    0 2024-03-14   ACME  9.75   NaN  NaN   10.0  1200000.0
    """
    for name in options:
        require_choice("option", name, [field.name for field in fields(ReadOptions)])
    if not isinstance(bars, bool | np.bool_):
        raise UserError(f"bars must be True or False, not {bars!r}.")
    settled = ReadOptions(**options)
    readings = [read_file(path, settled, bars=bars) for path in find_files(paths)]
    messages = [f"{reading.path}: {warning}" for reading in readings for warning in reading.warnings()]
    prices = _joined([reading.prices for reading in readings], messages)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return prices


def _joined(frames: list[pd.DataFrame], messages: list[str]) -> pd.DataFrame:
    """One sorted frame. Where files overlap, equal closes are merged, and different ones are left out with a
    message."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if len(frames) == 1:
        return frames[0]
    prices, ends = pd.concat(frames, ignore_index=True), np.cumsum([0, *map(len, frames)])
    spans = zip(prices["ticker"].take(ends[:-1]), prices["ticker"].take(ends[1:] - 1), range(len(frames)), strict=True)
    firsts, lasts, order = zip(*sorted(spans), strict=True)
    if all(last < first for last, first in zip(lasts, firsts[1:], strict=False)):
        in_order = list(order) == sorted(order)
        return prices if in_order else pd.concat([frames[index] for index in order], ignore_index=True)
    fullest_first = prices.iloc[np.argsort(prices.isna().sum(axis=1).to_numpy(), kind="stable")]
    prices = fullest_first.drop_duplicates(["date", "ticker", "close"]).sort_values(
        ["ticker", "date"], ignore_index=True
    )
    disputed = prices.duplicated(["ticker", "date"], keep=False)
    rejected = prices[disputed].rename(columns={"close": "value"}).assign(reason=rows.CONFLICT)
    messages += [f"Across files: {sentence}" for sentence in rows.describe_rejected(rejected)]
    return prices[~disputed].reset_index(drop=True)

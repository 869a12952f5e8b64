"""Each evening's option quotes from Yahoo, saved as files of the home.

Yahoo has only the present quotes. So they are kept outside the warehouse, from where a new warehouse can read them too,
and a file that was saved is never written again.
"""

import datetime as dt
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sv_pipeline.data.sources import yahoo_client
from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.data.sources.symbols import closed_session
from sv_pipeline.errors import SourceUnavailable
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings

SOURCE = "yahoo"
SUFFIX = ".parquet"
_OPTIONS_UNDER = {"^GSPC": "^SPX"}  # where Yahoo lists an index's options under another symbol than its prices


def file_of(home: Home, ticker: str, day: dt.date) -> Path:
    return home.yahoo_chains / str(day) / f"{quote(ticker, safe='^=')}{SUFFIX}"


def ticker_of(file: Path) -> str:
    return unquote(file.stem)


def download(home: Home, settings: Settings, is_wanted: Callable[[str, dt.date], bool]) -> list[DataWarning]:
    """Save the last close's quotes of each underlying that lacks them. Returns what could not be had."""
    symbols, warnings = _symbols(settings), list[DataWarning]()
    if not symbols:
        return warnings
    with yahoo_client.Client(home.path / ".yfinance") as client:
        for place, (ticker, (symbol, is_named)) in enumerate(symbols.items()):
            day = closed_session(symbol, client.now())
            if (
                not day
                or day > (settings.end or day)
                or not is_wanted(ticker, day)
                or file_of(home, ticker, day).exists()
            ):
                continue
            try:
                quotes, lacking = _quotes_of(client, symbol)
            except yahoo_client.NoData as refusal:
                warnings.append(DataWarning("unread" if is_named else "note", str(refusal), ticker, source=SOURCE))
                continue
            except SourceUnavailable as failure:
                waiting = f"The chains of {len(symbols) - place:,} ticker(s) wait for a run before the next open."
                return [*warnings, DataWarning("unread", f"{failure} {waiting}", source=SOURCE)]
            if not (quotes["bid"] > 0).any():
                message = "Yahoo shows no bid for any option, as it often does overnight. Run soon after the close."
                warnings.append(DataWarning("unread", message, ticker, day, SOURCE))
            elif closed_session(symbol, client.now()) == day:
                save(file_of(home, ticker, day), quotes.assign(date=day))
                if lacking:
                    message = f"Yahoo did not give the expiries of {', '.join(lacking)}."
                    warnings.append(DataWarning("note", message, ticker, day, SOURCE))
    return warnings


def _quotes_of(client: yahoo_client.Client, symbol: str) -> tuple[pd.DataFrame, list[str]]:
    if symbol in _OPTIONS_UNDER:
        with suppress(yahoo_client.NoData):
            return client.option_quotes(_OPTIONS_UNDER[symbol])
    return client.option_quotes(symbol)


def _symbols(settings: Settings) -> dict[str, tuple[str, bool]]:
    """Each underlying's symbol at Yahoo, and whether an entry names it. An entry that names none is for every
    ticker."""
    symbols = {}
    for entry in sorted(settings.chains, key=lambda entry: bool(entry.underlying or entry.ticker)):
        if entry.source == SOURCE:
            named = entry.underlying or entry.ticker
            for ticker in [named] if named else settings.prices.tickers:
                symbols[ticker] = entry.ticker or ticker, bool(named)
    return symbols


def save(path: Path, quotes: pd.DataFrame) -> None:
    """Write the file whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    table = pa.Table.from_pandas(quotes, preserve_index=False).replace_schema_metadata()
    with draft.open("wb") as file:
        pq.write_table(
            table,
            file,
            compression="zstd",
            compression_level=9,
            use_dictionary=["date", "expiry", "type", "strike"],
            column_encoding={"contract": "DELTA_BYTE_ARRAY"},
            store_schema=False,
        )
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)

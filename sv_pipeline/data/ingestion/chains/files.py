"""The files of option quotes that are new or changed, and the chains in each."""

import datetime as dt
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.data.ingestion.chains import FEED
from sv_pipeline.data.ingestion.chains.naming import Naming
from sv_pipeline.data.reader import find_files
from sv_pipeline.data.reader.chains.reading import OPTIONAL, ChainReading, read_chain_file
from sv_pipeline.data.reader.spellings import NO_DAY
from sv_pipeline.data.sources import yahoo_chains
from sv_pipeline.data.sources.base import DataWarning, SeenFile
from sv_pipeline.data.sources.files import as_text
from sv_pipeline.days import date_of, day_of
from sv_pipeline.errors import UserError, some_of
from sv_pipeline.home import Home
from sv_pipeline.read_options import ChainOptions
from sv_pipeline.settings import Implied, Settings
from sv_pipeline.warehouse import Connection

DOWNLOADS = f"{FEED}:yahoo"  # in `_files`, the feed of the files that were saved from Yahoo
DOWNLOAD_DAYS = f"{FEED}:days"  # and that of their folders


@dataclass
class ChainFile:
    source: str
    path: Path
    size: int
    saved: int  # in nanoseconds since 1970
    entries: list[Implied] = field(default_factory=list)  # none for a file that was saved from Yahoo
    options: str = ""

    @classmethod
    def at(cls, path: Path, home: Home) -> "ChainFile":
        status, source = path.stat(), as_text(os.path.normpath(path).removeprefix(f"{home.path}{os.sep}"))
        return cls(source, path, status.st_size, status.st_mtime_ns)

    @property
    def stamp(self) -> str:
        return f"{self.size} {self.saved}"

    def has_changed(self, seen: Mapping[str, SeenFile]) -> bool:
        return self.source not in seen or seen[self.source][:2] != (self.stamp, self.options)

    def is_due(self, seen: Mapping[str, SeenFile]) -> bool:
        return self.has_changed(seen) or seen[self.source].again


class SourceChain(NamedTuple):
    """What one file holds of an underlying on a day."""

    ticker: str
    date: dt.date
    quotes: pd.DataFrame
    is_stand_in: bool
    minutes_early: int

    def digest(self) -> str:
        columns = self.quotes.drop(columns=["date", "ticker"])
        return hashlib.sha256(pd.util.hash_pandas_object(columns, index=False).to_numpy().data).hexdigest()[:32]


@dataclass
class FileChains:
    file: ChainFile
    chains: list[SourceChain] = field(default_factory=list)
    rejected: list[dict[str, Any]] = field(default_factory=list)  # date, ticker, value and reason
    warnings: list[DataWarning] = field(default_factory=list)
    again: bool = False  # whether it must be read again though it has not changed

    def warn(self, kind: str, message: str) -> None:
        self.warnings.append(DataWarning(kind, as_text(f"{self.file.source}: {message}"), source=self.file.source))


def seen_files(connection: Connection, feed: str, prefix: str = "") -> dict[str, SeenFile]:
    select = "select source, stamp, options, ending, again from _files where feed = ? and source ^@ ?"
    return {source: SeenFile(*rest) for source, *rest in connection.execute(select, [feed, prefix]).fetchall()}


def naming_of(connection: Connection, settings: Settings) -> Naming:
    priced = connection.execute("select distinct ticker from _series where feed = 'prices'").fetchall()
    return Naming({*settings.prices.tickers, *(ticker for (ticker,) in priced)}, settings.chains)


def users_files(home: Home, settings: Settings, naming: Naming) -> tuple[list[ChainFile], list[DataWarning]]:
    """The files that the entries name, and a warning for each path that has none."""
    files: dict[Path, ChainFile] = {}
    warnings = []
    entries = {entry.model_copy(update={"maturity_days": 1, "rate": None}): None for entry in settings.chains}
    for entry in entries:
        chosen = entry.model_dump_json(exclude={"path", "maturity_days"}, exclude_defaults=True)
        options = f"{chosen} {settings.calendar} {'' if entry.underlying else naming.respelled()}"
        digest = hashlib.sha256(options.encode()).hexdigest()[:16]
        for name in entry.path:
            try:
                for path in find_files(name, home.path):
                    file = files.get(path) or files.setdefault(path, ChainFile.at(path, home))
                    file.entries.append(entry)
                    file.options += digest
            except (UserError, OSError) as refusal:
                warnings.append(DataWarning("unread", as_text(str(refusal))))
    return list(files.values()), warnings


def downloaded_files(connection: Connection, home: Home) -> tuple[list[ChainFile], list[ChainFile]]:
    """The files from Yahoo that are to be read, and their folders. Only the newest day and changed days are listed."""
    paths = sorted(home.yahoo_chains.glob("????-??-??")) if home.yahoo_chains.is_dir() else []
    seen = seen_files(connection, DOWNLOAD_DAYS)
    folders = [one for path in paths if (one := ChainFile.at(path, home)).is_due(seen) or path == paths[-1]]
    files = []
    for folder in folders:
        seen = seen_files(connection, DOWNLOADS, folder.source)
        found = (ChainFile.at(path, home) for path in sorted(folder.path.glob(f"*{yahoo_chains.SUFFIX}")))
        files += [file for file in found if file.is_due(seen)]
    return files, folders


def read_chains(file: ChainFile, settings: Settings, naming: Naming) -> FileChains:
    """The chains in a file. One that is refused gives none, and a warning that says why."""
    found = FileChains(file)
    ways: dict[ChainOptions, list[Implied]] = {} if file.entries else {ChainOptions(): []}
    for entry in file.entries:
        options = ChainOptions.of(entry.read_options, calendar=settings.calendar, ticker=None)
        ways.setdefault(options, []).append(entry)
    try:
        for options, entries in ways.items():
            _add_reading(found, read_chain_file(file.path, options), entries, naming)
    except (UserError, OSError) as refusal:
        return FileChains(file, warnings=[DataWarning("unread", as_text(str(refusal)), source=file.source)], again=True)
    today = dt.datetime.now(dt.UTC).date() + dt.timedelta(days=1)  # in some time zone
    if future := [chain.date for chain in found.chains if chain.date > today]:
        found.warn("future", f"its quotes of {min(future)} are dated in the future, and were left out.")
        found.chains, found.again = [chain for chain in found.chains if chain.date <= today], True
    return found


def _add_reading(found: FileChains, reading: ChainReading, entries: list[Implied], naming: Naming) -> None:
    path = found.file.path
    quotes = reading.quotes.assign(**{name: reading.quotes.get(name, np.nan) for name in OPTIONAL})
    if quotes["date"].isna().any():
        raise UserError(f"{path}: nothing says on which day it was quoted. Put that in its name.")
    if quotes.duplicated(["ticker", "date", "expiry", "settlement", "strike"]).any():
        raise UserError(f"{path}: it gives several times to expiry for one expiry and strike.")
    symbols = quotes["ticker"].fillna("")
    tickers = {
        symbol: naming.tickers(symbol, path, entries) if entries else {yahoo_chains.ticker_of(path): False}
        for symbol in symbols.unique()
    }
    if not any(tickers.values()):
        what = some_of([symbol or "another ticker" for symbol in tickers])
        found.warn("note", f"its options are on {what}, which no entry names. If they are meant, set ticker to that.")
        return
    chains = {(chain.ticker, chain.date): chain for chain in found.chains}
    for chain in _chains_of(replace(reading, quotes=quotes), symbols, tickers):
        if (other := chains.get((chain.ticker, chain.date))) is None or other.is_stand_in:
            chains[chain.ticker, chain.date] = chain
    found.chains = list(chains.values())
    for day, symbol, value, reason in reading.rejected:
        for ticker in tickers.get(symbol, [None] * (not symbol)):
            date = None if day == NO_DAY else date_of(day)
            found.rejected.append({"date": date, "ticker": ticker, "value": value, "reason": reason})
    for note in reading.notes:
        found.warn("note", note)
    if reading.cut:
        found.warn("cut", reading.cut.message)
    if funds := [symbol for symbol, taken in tickers.items() if any(taken.values())]:
        found.warn("note", f"the options on {funds[0]} stand in for those on its index, on a day that lacks these.")


def _chains_of(
    reading: ChainReading, symbols: pd.Series, tickers: Mapping[str, Mapping[str, bool]]
) -> Iterator[SourceChain]:
    groups: Any = reading.quotes.groupby([symbols, reading.quotes["date"]])
    for (symbol, moment), quotes in groups:
        early = reading.early.get((symbol, day_of(moment.date())), 0)
        for ticker, is_stand_in in tickers[symbol].items():
            yield SourceChain(ticker, moment.date(), quotes, is_stand_in, early)

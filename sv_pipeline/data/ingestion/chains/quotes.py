"""`option_quotes`: storing the chains of the files that are new or changed."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from sv_pipeline.data.ingestion.chains import FEED, files
from sv_pipeline.data.ingestion.chains.files import ChainFile, FileChains, SourceChain
from sv_pipeline.data.ingestion.forgetting import EVERYTHING, apply_forgotten, read_forgotten
from sv_pipeline.data.ingestion.outcome import Ingested, append_records, count_rows, step, store_warnings, summarise
from sv_pipeline.data.sources import yahoo_chains
from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.data.stored_chains import ChainKey
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes

Entry = dict[str, Any]  # a row of `_chains`

ROWS_IN_A_BATCH = 1_000_000
_OF_A_RUN = f"feed = '{FEED}' and kind != 'refused' and (source is null or source = '{yahoo_chains.SOURCE}')"


@step
def option_quotes(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The option quotes of each underlying and day. Only changed files are read, and only changed chains written."""
    forgotten = read_forgotten(home)

    def is_wanted(ticker: str | None, date: dt.date | None) -> bool:
        return (date or EVERYTHING - dt.timedelta(days=1)) >= forgotten.get(ticker or "", dt.date.min)

    of_yahoo = yahoo_chains.download(home, settings, is_wanted)
    with home.warehouse.write() as connection:
        apply_forgotten(connection, forgotten)
        naming, seen = files.naming_of(connection, settings), files.seen_files(connection, FEED)
        present, of_paths = files.users_files(home, settings, naming)
        _release(connection, seen.keys() - {file.source for file in present})
        downloaded, folders = files.downloaded_files(connection, home)

    due = [*(file for file in present if file.is_due(seen)), *downloaded]
    for batch in _batches(files.read_chains(file, settings, naming) for file in due):
        for found in batch:
            found.chains = [chain for chain in found.chains if is_wanted(chain.ticker, chain.date)]
            found.rejected = [row for row in found.rejected if is_wanted(row["ticker"], row["date"])]
        with home.warehouse.write() as connection:
            _store_chains(connection, batch, outcome)
            _store_findings(connection, batch)

    with home.warehouse.write() as connection:
        _stamp(connection, files.DOWNLOAD_DAYS, [FileChains(folder) for folder in folders])
        connection.execute(f"delete from warnings where {_OF_A_RUN}")
        lacking = () if of_paths else _without_chains(connection, settings, forgotten)
        store_warnings(connection, FEED, [*of_yahoo, *of_paths, *lacking])
        standing = f"select kind, message, ticker, date from warnings where feed = '{FEED}' and kind != 'refused'"
        rows = connection.execute(f"{standing} and (kind != 'note' or {sql.among('source', [f.source for f in due])})")
        outcome.warnings += summarise(DataWarning(*row) for row in sorted(rows.fetchall(), key=str))
        count_rows(connection, outcome, FEED)


def changed_chain_files(home: Home, settings: Settings) -> list[str]:
    """The files of chains that are new or changed since a run last saw them."""
    if not settings.chains:
        return []
    with home.warehouse.read() as connection:
        present, _ = files.users_files(home, settings, files.naming_of(connection, settings))
        seen = files.seen_files(connection, FEED)
    return [file.source for file in present if file.has_changed(seen)]


def drop_findings_if_unused(connection: Connection, settings: Settings) -> None:
    """Once no entry names a chain, its warnings and quarantine go. The quotes stay."""
    for table in () if settings.chains else ("_files", "quarantine", "warnings"):
        connection.execute(f"delete from {table} where feed ^@ '{FEED}'")


def _batches(read: Iterable[FileChains]) -> Iterator[list[FileChains]]:
    batch, rows = [], 0
    for found in read:
        batch.append(found)
        rows += sum(len(chain.quotes) for chain in found.chains)
        if rows >= ROWS_IN_A_BATCH:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _release(connection: Connection, gone: Collection[str]) -> None:
    """Handle the files that are gone. Their quotes stay, but give way to any other file's for the same day."""
    if gone:
        theirs = sql.among("source", gone)
        connection.execute(
            f"""update _chains set is_removed = true where {theirs};
                insert into _unreduced by name
                select date, ticker from _chains group by all having count(*) > 1 and bool_or({theirs})"""
        )
        for table in ("_files", "warnings", "quarantine"):
            connection.execute(f"delete from {table} where feed = '{FEED}' and {theirs}")


def _store_chains(connection: Connection, batch: Sequence[FileChains], outcome: Ingested) -> None:
    """Replace what the files gave before, where it differs."""
    stored: dict[str, dict[ChainKey, Entry]] = defaultdict(dict)
    for row in sql.records(connection, f"from _chains where {sql.among('source', [f.file.source for f in batch])}"):
        stored[row["source"]][row["ticker"], row["date"]] = row
    given: list[Entry] = []
    differing: list[Entry] = []
    withdrawn: list[Entry] = []
    quotes = []
    for found in batch:
        before, own = stored[found.file.source], [_entry(chain, found.file) for chain in found.chains]
        for chain, entry in zip(found.chains, own, strict=True):
            if before.pop((chain.ticker, chain.date), {}).get("digest") != entry["digest"]:
                differing.append(entry)
                quotes.append(chain.quotes.assign(ticker=chain.ticker, source=found.file.source))
        given += own
        withdrawn += _withdrawn(before.values(), own, found.file)

    _delete(connection, "option_quotes", differing + withdrawn)
    _delete(connection, "_chains", given + withdrawn)
    if quotes:
        rows = pa.Table.from_pandas(pd.concat(quotes), preserve_index=False)
        outcome.check(rows)
        outcome.changed += writes.append(connection, "option_quotes", rows)
    append_records(connection, "_chains", given)
    append_records(connection, "_unreduced", differing + withdrawn)
    changed = sorted(((entry["ticker"], entry["date"]) for entry in differing + withdrawn), reverse=True)
    changes.record(connection, "option_quotes", dict(changed))
    if given:  # a file that was only saved again may now come before another of the same day
        with writes.registered(connection, given=pa.Table.from_pylist(given)):
            connection.execute(
                """insert into _unreduced by name select date, ticker
                   from _chains semi join given using (date, ticker) group by all having count(*) > 1"""
            )


def _entry(chain: SourceChain, file: ChainFile) -> Entry:
    return {
        "date": chain.date,
        "ticker": chain.ticker,
        "source": file.source,
        "digest": chain.digest(),
        "is_stand_in": chain.is_stand_in,
        "minutes_early": chain.minutes_early,
        "saved": file.saved,
        "size": file.size,
        "is_removed": False,
    }


def _withdrawn(absent: Iterable[Entry], given: Sequence[Entry], file: ChainFile) -> Iterator[Entry]:
    """Of the stored chains that a file no longer gives, those that were wrong. A download may overwrite another day's.

    A chain was wrong if it lies among the file's present days for its ticker, if the file now has the same quotes under
    another day or ticker, or if the file is unchanged and is only read in another way.
    """
    days, digests = defaultdict(list), {entry["digest"] for entry in given}
    for entry in given:
        days[entry["ticker"]].append(entry["date"])
    for row in absent if given else ():
        is_among = row["ticker"] in days and min(days[row["ticker"]]) < row["date"] < max(days[row["ticker"]])
        if is_among or row["digest"] in digests or (row["saved"], row["size"]) == (file.saved, file.size):
            yield row


def _delete(connection: Connection, table: str, chains: Sequence[Entry]) -> None:
    if chains:
        days = [chain["date"] for chain in chains]
        same = " and ".join(f"{table}.{name} = old.{name}" for name in ("date", "ticker", "source"))
        with writes.registered(connection, old=pa.Table.from_pylist(chains)):
            connection.execute(
                f"delete from {table} using old where {same} and {table}.date between '{min(days)}' and '{max(days)}'"
            )


def _store_findings(connection: Connection, batch: Sequence[FileChains]) -> None:
    """A file from Yahoo cannot be mended, so what is wrong in it counts as settled, and needs no attention."""
    theirs = f"feed = '{FEED}' and {sql.among('source', [found.file.source for found in batch])}"
    connection.execute(f"delete from warnings where {theirs}; delete from quarantine where {theirs}")
    store_warnings(connection, FEED, [warning for found in batch for warning in found.warnings])
    rejected = [
        row | {"source": found.file.source, "feed": FEED, "overruled": not found.file.entries}
        for found in batch
        for row in found.rejected
    ]
    append_records(connection, "quarantine", rejected)
    _stamp(connection, FEED, [found for found in batch if found.file.entries])
    _stamp(connection, files.DOWNLOADS, [found for found in batch if not found.file.entries])


def _stamp(connection: Connection, feed: str, read: Sequence[FileChains]) -> None:
    if read:
        sources = sql.among("source", [found.file.source for found in read])
        connection.execute(f"delete from _files where feed = '{feed}' and {sources}")
        stamps = [{**vars(found.file), "stamp": found.file.stamp, "feed": feed, "again": found.again} for found in read]
        append_records(connection, "_files", stamps)


def _without_chains(connection: Connection, settings: Settings, forgotten: Collection[str]) -> list[DataWarning]:
    """A warning for each underlying of which no file has a chain."""
    stored = {ticker for (ticker,) in connection.execute("select distinct ticker from _chains").fetchall()}
    named = {entry.underlying for entry in settings.chains if entry.path and entry.underlying}
    message = "no file has its options. If they go by another symbol, set ticker under [[implied]] to that."
    return [DataWarning("unread", message, ticker) for ticker in sorted(named - stored - set(forgotten))]

"""Deliveries from the files that have changed since they were last read."""

import datetime as dt
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline import bundled
from sv_pipeline.calendars import Calendar, as_days
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.ingestion.feeds import Delivery, Series, runs
from sv_pipeline.ingestion.outcome import Notice
from sv_pipeline.settings import Implied, Prices
from sv_pipeline.sources.files import Reading, find_files, read_file, read_implied

ROWS_IN_A_BATCH = 5_000_000
FILES_READ_AHEAD = 64
_LONGEST_CLOSE_AGO = dt.timedelta(days=2)  # a day older than this is over in every time zone

Entry = Prices | Implied


@dataclass
class File:
    """A file with the entries of the settings that read it: two may take different columns."""

    source: str
    path: Path
    entries: list[Entry] = field(default_factory=list)

    def stamp(self) -> str:
        try:
            status = self.path.stat()
        except OSError:
            return "gone"
        wanted = [sorted(entry.tickers) for entry in self.entries if isinstance(entry, Prices)]
        return f"{status.st_size} {status.st_mtime_ns} {hashlib.sha256(repr(wanted).encode()).hexdigest()[:16]}"

    def options(self) -> str:
        keys = [
            {**vars(entry.read_options), "underlying": entry.underlying if isinstance(entry, Implied) else None}
            for entry in self.entries
        ]
        return repr([sorted(item for item in given.items() if item[1] is not None) for given in keys])


def list_files(home: Home, entries: Sequence[Entry], skip: Path) -> list[File]:
    """Each is named by its path from the home if it lies inside, so that a home can be moved."""
    files: dict[str, File] = {}
    inside = f"{home.path}{os.sep}"
    for entry in entries:
        if entry.source == "yahoo":
            continue
        if entry.source == "sample":
            names = ("sp500.csv", "nasdaq.csv") if isinstance(entry, Prices) else ("vix.csv",)
            found = {f"sample:{name}": bundled.SAMPLE / name for name in names}
        else:
            paths = [path for path in find_files(entry.path, base=home.path) if path != skip]
            found = {_as_text(os.path.normpath(path).removeprefix(inside)): path for path in paths}
        for source, path in found.items():
            files.setdefault(source, File(source, path)).entries.append(entry)
    return list(files.values())


def _as_text(name: str) -> str:
    """A file's name need not be valid UTF-8."""
    return os.fsencode(name).decode(errors="backslashreplace").replace(os.sep, "/")


def deliveries(files: Sequence[File], calendar: Calendar) -> Iterator[list[Delivery]]:
    """In batches of bounded size. A file that is refused gives a delivery that only says why."""
    batch: list[Delivery] = []
    rows = 0
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        for first in range(0, len(files), FILES_READ_AHEAD):
            for delivery in pool.map(lambda file: _deliver(file, calendar), files[first : first + FILES_READ_AHEAD]):
                batch.append(delivery)
                rows += sum(map(len, delivery.series))
            if rows >= ROWS_IN_A_BATCH:
                yield batch
                batch, rows = [], 0
    if batch:
        yield batch


def _deliver(file: File, calendar: Calendar) -> Delivery:
    delivery = Delivery(file.source, stamp=file.stamp(), options=file.options())  # first, in case it is being written
    try:
        for entry in file.entries:
            _add_reading(delivery, _read(file.path, entry), entry.tickers if isinstance(entry, Prices) else ())
        _hold_back_unfinished(delivery, calendar, dt.datetime.fromtimestamp(file.path.stat().st_mtime, dt.UTC))
    except (UserError, OSError) as refusal:
        notice = Notice("unread", _as_text(str(refusal)), source=file.source)
        return replace(delivery, series=[], rejected=[], notices=[notice], refused=True)
    return delivery


def _read(path: Path, entry: Entry) -> Reading:
    if isinstance(entry, Prices):
        return read_file(path, entry.read_options)
    reading = read_implied(path, entry.read_options)
    if entry.underlying is None:
        if reading.named_by_file and entry.ticker is None:
            raise UserError(f'{path} names no ticker. Set underlying under [[implied]], as in underlying = "^GSPC".')
        return reading
    names = list(reading.prices["ticker"].unique())
    chosen = names[0] if len(names) == 1 else entry.ticker or entry.underlying
    if names and chosen not in names:
        raise UserError(
            f"{path} holds {len(names)} series, and none is {chosen}. "
            "Set ticker under [[implied]] to the one that is meant, or leave underlying out to take them all."
        )
    prices, rejected = (
        rows[rows["ticker"].isin([chosen]) | rows["ticker"].isna()].assign(ticker=entry.underlying)
        for rows in (reading.prices, reading.rejected)
    )
    return replace(reading, prices=prices, rejected=rejected)


def _add_reading(delivery: Delivery, reading: Reading, wanted: Sequence[str]) -> None:
    refused = defaultdict(list)
    for date, ticker, value, reason in _records(reading.rejected):
        if not wanted or ticker is None or ticker in wanted:
            delivery.rejected.append({"date": date and date.date(), "ticker": ticker, "value": value, "reason": reason})
            if date and ticker:
                refused[ticker].append(date.date())

    days, values = as_days(reading.prices["date"].to_numpy()), reading.prices["close"].to_numpy()
    parts = dict.fromkeys(refused, slice(0)) | dict(runs(pa.array(reading.prices["ticker"])))
    taken = {series.ticker for series in delivery.series}
    for ticker in parts.keys() & set(wanted or parts):
        if ticker in taken:
            raise UserError(f"{reading.path} gives {ticker} to two entries of [[implied]] with one maturity.")
        series = Series(delivery.source, ticker, days[parts[ticker]], values[parts[ticker]])
        delivery.series.append(_with_refused(series, refused[ticker]) if ticker in refused else series)
    delivery.notices += [Notice("note", _as_text(note), source=delivery.source) for note in reading.notes]


def _records(rejected: pd.DataFrame) -> list[list]:
    if rejected.empty:
        return []
    cells = rejected[["date", "ticker", "value", "reason"]].astype(object)
    return cells.where(cells.notna(), None).to_numpy().tolist()


def _with_refused(series: Series, refused: Sequence[dt.date]) -> Series:
    """So that a stored value does not outlive its replacement by an impossible one."""
    days = np.union1d(series.days, as_days(refused))
    values = np.full(len(days), np.nan)
    values[np.searchsorted(days, series.days)] = series.values
    return Series(series.source, series.ticker, days, values)


def _hold_back_unfinished(delivery: Delivery, calendar: Calendar, written: dt.datetime) -> None:
    """A price is no close if its day is not over, or was not when the file was written."""
    now = dt.datetime.now(dt.UTC)
    newest = max((series.days[-1].item() for series in delivery.series), default=dt.date.min)
    if newest < (min(now, written) - _LONGEST_CLOSE_AGO).date():
        return
    finished = calendar.last_finished(now)
    if newest > finished:
        delivery.held_back = True
    elif newest == calendar.last_finished(written) + dt.timedelta(days=1):
        finished = calendar.last_finished(written)
    else:
        return
    kept = (series[series.days <= np.datetime64(finished)] for series in delivery.series)
    delivery.series = [series for series in kept if len(series)]
    message = (
        f"{delivery.source}: rows after {finished} are left out, as {calendar.code} had not closed when it was saved."
    )
    delivery.notices.append(Notice("unfinished", message, source=delivery.source))

"""Files as a source, and the sample's. Only those that have changed since they were last read are read again."""

import datetime as dt
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline import bundled
from sv_pipeline.calendars import Calendar, as_days
from sv_pipeline.data.reader import Reading, find_files, read_file, read_implied
from sv_pipeline.data.sources.appended_lines import FileTail, read_growth, small_text
from sv_pipeline.data.sources.base import (
    DataWarning,
    Delivery,
    Entry,
    SeenFile,
    Series,
    Source,
    SourceBars,
    StoredFeed,
    equal_runs,
)
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.settings import Implied, Prices, Settings

ROWS_IN_A_BATCH = 5_000_000
_LONGEST_CLOSE_AGO = dt.timedelta(days=2)  # a day older than this is over in every time zone
_MOST_FUTURE_DAYS = 20  # if more days follow a file's time, it is that time which is wrong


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
        entry = self.entries[0]
        return f"{status.st_size} {status.st_mtime_ns} {_digest(entry.tickers if isinstance(entry, Prices) else ())}"

    def options(self) -> str:
        return "; ".join(map(_options, self.entries))

    def has_changed(self, seen: Mapping[str, SeenFile]) -> bool:
        return self.source not in seen or seen[self.source][:2] != (self.stamp(), self.options())


@lru_cache
def _digest(tickers: tuple[str, ...]) -> str:
    return hashlib.sha256(repr(sorted(tickers)).encode()).hexdigest()[:16]


@lru_cache
def _options(entry: Entry) -> str:
    given = {**vars(entry.read_options), "underlying": entry.underlying if isinstance(entry, Implied) else None}
    return repr({key: value for key, value in sorted(given.items()) if value is not None})


class Files(Source):
    """A file is named by its path from the home if it lies inside, so that a home can be moved."""

    def _paths(self, entry: Entry) -> dict[str, Path]:
        skipped, inside = _other_files(self.home, self.settings, entry), f"{self.home.path}{os.sep}"
        paths = {os.path.normpath(path): path for path in find_files(entry.path, base=self.home.path)}
        if folders := _other_folders(self.home, self.settings, entry):
            paths = {name: path for name, path in paths.items() if not name.startswith(folders)}
        return {as_text(name.removeprefix(inside)): path for name, path in paths.items() if name not in skipped}

    @cached_property
    def _files(self) -> dict[str, File]:
        files: dict[str, File] = {}
        for entry in self.entries:
            for source, path in self._paths(entry).items():
                files.setdefault(source, File(source, path)).entries.append(entry)
        return files

    def names(self) -> set[str]:
        return set(self._files)

    def changed(self, stored: StoredFeed) -> list[str]:
        return [source for source, file in self._files.items() if file.has_changed(stored.files)]

    def deliveries(self, stored: StoredFeed) -> Iterator[list[Delivery]]:
        """A file that is refused gives a delivery that says why."""
        seen, calendar = stored.files, self.settings.trading_calendar
        due = {source: file for source, file in self._files.items() if file.has_changed(seen) or seen[source].again}
        batch, rows = _deliver_growth(due, seen, calendar, stored.with_bars), 0
        for delivery in batch:
            del due[delivery.source]
        for file in due.values():
            batch.append(_deliver(file, calendar, stored.with_bars))
            rows += sum(map(len, batch[-1].series))
            if rows >= ROWS_IN_A_BATCH:
                yield batch
                batch, rows = [], 0
        if batch:
            yield batch


class SampleFiles(Files):
    def _paths(self, entry: Entry) -> dict[str, Path]:
        names = ("sp500.csv", "nasdaq.csv") if isinstance(entry, Prices) else ("vix.csv",)
        return {f"sample:{name}": bundled.SAMPLE / name for name in names}


def _other_files(home: Home, settings: Settings, entry: Entry) -> set[str]:
    """The files that the settings name for another purpose, and that must not be read as prices.

    A file of implied volatilities may hold prices too, so it counts only if it is named for the VIX.
    """
    names = [settings.prices.corrections, home.forgotten_file.name]
    names += [name for name in settings.side_files if name not in entry.path]
    names += [name for other in settings.chains for name in other.path if name not in entry.path]
    if isinstance(entry, Prices):
        implied = {name for other in settings.implied for name in other.path} - set(entry.path)
        names += [name for name in implied if "vix" in Path(name).name.lower()]
    return {os.path.normpath(home.path / Path(name).expanduser()) for name in names}


def _other_folders(home: Home, settings: Settings, entry: Entry) -> tuple[str, ...]:
    """The home's own folders and those named for another purpose, which may lie inside the one that an entry reads."""
    own = [os.path.normpath(home.path / Path(name).expanduser()) + os.sep for name in entry.path]
    names = [*settings.side_files, *(name for one in settings.chains for name in one.path)]
    named = [home.reports, home.dagster, home.yahoo_chains, *(home.path / Path(name).expanduser() for name in names)]
    folders = (os.path.normpath(path) + os.sep for path in named if path.is_dir())
    return tuple(folder for folder in folders if not any(name.startswith(folder) for name in own))


def as_text(name: str) -> str:
    """A file's name as valid text, which its bytes need not be."""
    return os.fsencode(name).decode(errors="backslashreplace").replace(os.sep, "/")


def _deliver_growth(
    due: Mapping[str, File], seen: Mapping[str, SeenFile], calendar: Calendar, bars: bool
) -> list[Delivery]:
    endings, blanks = {}, {}
    for source, file in due.items():
        before = seen.get(source)
        if before and before.ending and not before.again and before.options == file.options():
            endings[source] = file.path, FileTail.load(before.ending)
            blanks[source] = Delivery(source, stamp=file.stamp(), options=before.options, partial=True)
    if not endings:
        return []
    entry = due[next(iter(endings))].entries[0]
    grown = []
    for series, own_bars, ending in read_growth(endings, entry.read_options, bars):
        if isinstance(entry, Prices) and (not entry.tickers or series.ticker in entry.tickers):
            grown.append(replace(blanks[series.source], series=[series], bars=own_bars, ending=ending.dump()))
            _hold_back_unfinished(grown[-1], calendar, due[series.source].path)
    return grown


def _deliver(file: File, calendar: Calendar, bars: bool) -> Delivery:
    """Read one file. Its size and time are taken first, so that a file still being written is read again next run."""
    delivery = Delivery(file.source, stamp=file.stamp(), options=file.options())
    try:
        for entry in file.entries:
            reading = _read(file.path, entry, bars)
            delivery.bars += [SourceBars.of(reading.prices)] if bars else []
            _add_reading(delivery, reading, entry.tickers if isinstance(entry, Prices) else ())
        if isinstance(entry, Prices) and [len(series) for series in delivery.series] == [len(reading.prices)]:
            ending = FileTail.of(small_text(file.path), delivery.series[0], reading.named_by_file)
            delivery.ending = ending.dump() if ending and file.stamp() == delivery.stamp else None
        _hold_back_unfinished(delivery, calendar, file.path)
    except (UserError, OSError) as refusal:
        warning = DataWarning("unread", as_text(str(refusal)), source=file.source)
        return Delivery(file.source, warnings=[warning], stamp=delivery.stamp, options=delivery.options, refused=True)
    return delivery


def _read(path: Path, entry: Entry, bars: bool) -> Reading:
    if isinstance(entry, Prices):
        return read_file(path, entry.read_options, bars=bars)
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
    parts = dict.fromkeys(refused, slice(0)) | dict(equal_runs(pa.array(reading.prices["ticker"])))
    taken = {series.ticker for series in delivery.series}
    for ticker in parts.keys() & set(wanted or parts):
        if ticker in taken:
            raise UserError(f"{reading.path} gives {ticker} to two entries of [[implied]] with one maturity.")
        series = Series(delivery.source, ticker, days[parts[ticker]], values[parts[ticker]])
        delivery.series.append(_with_refused(series, refused[ticker]) if ticker in refused else series)
    delivery.warnings += [DataWarning("note", as_text(note), source=delivery.source) for note in reading.notes]
    if reading.cut:
        message = as_text(f"{delivery.source}: {reading.cut.message}")
        delivery.warnings.append(DataWarning("cut", message, source=delivery.source))


def _records(rejected: pd.DataFrame) -> list[list]:
    if rejected.empty:
        return []
    cells = rejected[["date", "ticker", "value", "reason"]].astype(object)
    return cells.where(cells.notna(), None).to_numpy().tolist()


def _with_refused(series: Series, refused: Sequence[dt.date]) -> Series:
    """Add the refused days as NaN, so that a stored value is removed when an impossible one replaces it."""
    days = np.union1d(series.days, as_days(refused))
    values = np.full(len(days), np.nan)
    values[np.searchsorted(days, series.days)] = series.values
    return Series(series.source, series.ticker, days, values)


def _hold_back_unfinished(delivery: Delivery, calendar: Calendar, path: Path) -> None:
    """Leave out the prices of a day that is not over, or was not over when the file was saved.

    Archives and build tools give files arbitrary times, so a time that precedes many of the file's rows is ignored.
    """
    now, saved = dt.datetime.now(dt.UTC), dt.datetime.fromtimestamp(path.stat().st_mtime, dt.UTC)
    newest = max((series.days[-1].item() for series in delivery.series), default=dt.date.min)
    if newest < (min(now, saved) - _LONGEST_CLOSE_AGO).date():
        return

    def warn(kind: str, what: str) -> None:
        delivery.warnings.append(DataWarning(kind, f"{delivery.source}: {what}", source=delivery.source))

    finished, when_saved = calendar.last_finished(now), calendar.last_finished(min(now, saved))
    next_day = when_saved + dt.timedelta(days=1)
    later = np.unique(np.concatenate([series.since(next_day).days for series in delivery.series]))
    if not len(later):
        return
    delivery.held_back = newest > finished
    dates = f"it was saved on {saved.astimezone(ZoneInfo(calendar.timezone)).date()}, but has rows up to {newest}"
    oldest = min(series.days[0].item() for series in delivery.series)
    if newest == next_day or (oldest <= when_saved and len(later) <= _MOST_FUTURE_DAYS):
        finished = when_saved
    elif oldest <= when_saved:
        warn("note", f"{dates}. So many rows are unlikely to be wrong, so they are kept. Check the file's time.")
    if newest <= finished:
        return
    if finished == when_saved and newest > next_day:
        warn("future", f"{dates}. Those after {finished} are left out.")
    else:
        warn("unfinished", f"rows after {finished} are left out, as {calendar.code} had not closed when it was saved.")
    delivery.ending = None
    kept = (series.until(finished) for series in delivery.series)
    delivery.series = [series for series in kept if len(series)]

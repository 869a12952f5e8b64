"""`earnings`: the dates of companies' reports, from files or Yahoo."""

import datetime as dt
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sv_pipeline.data.ingestion.forgetting import not_forgotten
from sv_pipeline.data.ingestion.outcome import Ingested, append_records, count_rows, step, store_warnings, summarise
from sv_pipeline.data.reader import find_files, lookalikes, read_earnings
from sv_pipeline.data.reader.earnings import timing_at
from sv_pipeline.data.sources import yahoo_client
from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.data.sources.files import as_text
from sv_pipeline.errors import SourceUnavailable, UserError, some_of
from sv_pipeline.home import Home
from sv_pipeline.settings import Earnings, Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes
from sv_pipeline.warehouse.queries import last_dates

FEED = "earnings"
NOTICE_DAYS = 30  # a date that was not announced counts as known this long before
LONGEST_MOVE = dt.timedelta(days=45)  # half a quarter: a date that is further from all of Yahoo's is another report
ASK_EVERY = dt.timedelta(days=7)
ASK_DAILY_WITHIN = dt.timedelta(days=14)  # of a report, whose date may still move

_GIVEN = pa.schema({"date": pa.date32(), "ticker": pa.string(), "timing": pa.string(), "announced": pa.date32()})


@step
def earnings(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The dates of earnings reports. A change to one counts from the day on which it was known."""
    section = settings.earnings
    with home.warehouse.write() as connection:
        start_afresh_if_source_changed(connection, settings)
    if section and section.path:
        _from_files(home, section, outcome)
    elif section:
        _from_yahoo(home, settings, outcome)
    with home.warehouse.write() as connection:
        connection.execute(f"delete from warnings where feed = '{FEED}' and source is null")
        store_warnings(connection, FEED, _unmatched(connection))
        standing = connection.execute(f"select kind, message, ticker from warnings where feed = '{FEED}' order by all")
        outcome.warnings += summarise(DataWarning(*row) for row in standing.fetchall())
        count_rows(connection, outcome, FEED)


def source_changed(connection: Connection, settings: Settings) -> bool:
    """Whether [earnings] was added or removed, or names another source, since the dates were stored."""
    return (sql.read_metadata(connection, "earnings source") or "") != (
        settings.earnings.source if settings.earnings else ""
    )


def start_afresh_if_source_changed(connection: Connection, settings: Settings) -> None:
    """Remove the dates and the warnings of a source that the settings no longer name."""
    if source_changed(connection, settings):
        sql.write_metadata(connection, "earnings source", settings.earnings.source if settings.earnings else "")
        sql.write_metadata(connection, "earnings files", "")
        for table in ("_files", "warnings", "quarantine"):
            connection.execute(f"delete from {table} where feed = '{FEED}'")
        if stored := connection.execute("select ticker, min(known_from) from earnings group by ticker").fetchall():
            connection.execute("delete from earnings")
            changes.record(connection, "earnings", dict(stored))


def changed_earnings_files(home: Home, settings: Settings) -> list[str]:
    """The paths under [earnings], if a run has not seen their files as they are now."""
    if not (settings.earnings and settings.earnings.path):
        return []
    with home.warehouse.read() as connection:
        is_read = sql.read_metadata(connection, "earnings files") == _stamp(home, settings.earnings)
    return [] if is_read else list(settings.earnings.path)


def _stamp(home: Home, section: Earnings) -> str:
    try:
        files = [
            (_name(home, path), path.stat().st_size, path.stat().st_mtime_ns)
            for path in find_files(section.path, home.path)
        ]
    except (UserError, OSError):
        files = []
    return hashlib.sha256(f"{files} {section.model_dump_json(exclude_defaults=True)}".encode()).hexdigest()[:32]


def _name(home: Home, path: Path) -> str:
    return as_text(os.path.normpath(path).removeprefix(f"{home.path}{os.sep}"))


def _from_files(home: Home, section: Earnings, outcome: Ingested) -> None:
    """The table mirrors the files. While one of them is refused or cut short, no stored date is removed."""
    stamp = _stamp(home, section)
    with home.warehouse.read() as connection:
        unread = connection.execute(f"from warnings where feed = '{FEED}' and kind = 'unread'").fetchall()
        if not unread and sql.read_metadata(connection, "earnings files") == stamp:
            return
    given, warnings, rejected = [], [], []
    try:
        paths = find_files(section.path, home.path)
    except UserError as refusal:
        paths, warnings = [], [DataWarning("unread", as_text(str(refusal)), source=section.path[0])]
    for path in paths:
        source = _name(home, path)
        try:
            reading = read_earnings(path, section.read_options)
        except UserError as refusal:
            warnings.append(DataWarning("unread", as_text(str(refusal)), source=source))
            continue
        given.append(reading.earnings)
        warnings += [DataWarning("note", f"{source}: {note}", source=source) for note in reading.notes]
        if reading.cut:
            warnings.append(DataWarning("unread", f"{source}: {reading.cut.message}", source=source))
        rejected += [
            {"date": None if pd.isna(date) else date.date(), "ticker": ticker or None, "value": value, "reason": reason}
            | {"source": source, "feed": FEED, "overruled": False}
            for date, ticker, value, reason in reading.rejected.itertuples(index=False)
        ]
    with home.warehouse.write() as connection:
        _merge(connection, given, str(all(warning.kind != "unread" for warning in warnings)), outcome)
        connection.execute(f"delete from warnings where feed = '{FEED}'; delete from quarantine where feed = '{FEED}'")
        store_warnings(connection, FEED, warnings)
        append_records(connection, "quarantine", rejected)
        sql.write_metadata(connection, "earnings files", stamp)


def _from_yahoo(home: Home, settings: Settings, outcome: Ingested) -> None:
    """Fetch the dates from Yahoo. Any failure only leaves a note, and the stored dates stay."""
    given, notes, asked = {}, [], []
    with yahoo_client.Client(home.path / ".yfinance") as client:
        today = client.now().date()
        for ticker in _due_tickers(home, settings, today):
            try:
                given[ticker] = _reports_at(client.earnings_times(ticker), ticker, settings)
            except yahoo_client.NoData as refusal:
                notes.append(DataWarning("note", str(refusal), ticker, source=f"yahoo:{ticker}"))
            except SourceUnavailable as failure:
                notes.append(DataWarning("note", f"Earnings dates wait for the next run. {failure}", source="yahoo"))
                break
            asked.append(f"yahoo:{ticker}")
    spans = [
        (ticker, rows["date"].min() - LONGEST_MOVE, rows["date"].max() + LONGEST_MOVE) for ticker, rows in given.items()
    ]
    covered = pa.table(dict(zip(("ticker", "first", "last"), zip(*spans, strict=True), strict=False)))
    with home.warehouse.write() as connection:
        if given:
            with writes.registered(connection, covered=covered):
                in_reply = (
                    "exists (from covered where ticker = earnings.ticker and earnings.date between first and last)"
                )
                _merge(connection, list(given.values()), in_reply, outcome)
        theirs = f"feed = '{FEED}' and {sql.among('source', ['yahoo', *asked])}"
        connection.execute(f"delete from warnings where {theirs}; delete from _files where {theirs}")
        store_warnings(connection, FEED, notes)
        stamps = [{"feed": FEED, "source": name, "stamp": str(today), "options": "", "again": False} for name in asked]
        append_records(connection, "_files", stamps)


def _due_tickers(home: Home, settings: Settings, today: dt.date) -> list[str]:
    """The tickers to ask Yahoo about, the longest waiting first. Indices, currencies and futures are left out."""
    with home.warehouse.read() as connection:
        stocks = [ticker for ticker in last_dates(connection, settings) if not {"^", "="} & set(ticker)]
        stamps = dict(connection.execute(f"select source, stamp::date from _files where feed = '{FEED}'").fetchall())
        near = connection.execute(
            "select ticker from earnings where date between ? and ?", [today, today + ASK_DAILY_WITHIN]
        )
        daily = {ticker for (ticker,) in near.fetchall()}
    asked = {ticker: stamps.get(f"yahoo:{ticker}", dt.date.min) for ticker in stocks}
    due = [ticker for ticker, day in asked.items() if today - day >= ASK_EVERY or (ticker in daily and day < today)]
    return sorted(due, key=asked.__getitem__)


def _reports_at(moments: pd.DatetimeIndex, ticker: str, settings: Settings) -> pd.DataFrame:
    """Yahoo gives New York's time, with midnight for a report whose time is not known."""
    zone = yahoo_client.NEW_YORK if settings.calendar.startswith("24/") else settings.trading_calendar.timezone
    local = [moment.tz_convert(zone) if moment.hour else moment for moment in moments]
    timings = [timing_at(3600 * moment.hour) for moment in local]
    return pd.DataFrame(
        {"date": [moment.date() for moment in local], "ticker": ticker, "timing": timings, "announced": None}
    )


def _merge(connection: Connection, given: list[pd.DataFrame], replaced: str, outcome: Ingested) -> None:
    """Store the reports that were given. Other stored ones go if they meet the SQL condition `replaced`."""
    rows = pa.Table.from_pandas(pd.concat(given), preserve_index=False).cast(_GIVEN) if given else _GIVEN.empty_table()
    with writes.registered(connection, given=rows):
        fresh = connection.sql(
            f"""select date, ticker, case when count(distinct timing) = 1 then min(timing) end as timing,
                    coalesce(min(announced), date - {NOTICE_DAYS}) as known_from
                from given where {not_forgotten(connection)} group by date, ticker
                union all by name from earnings anti join given using (date, ticker) where not {replaced}
                order by ticker, date"""
        ).to_arrow_table()
    outcome.check(fresh)
    with writes.registered(connection, fresh=fresh):
        differing = connection.execute(
            """select ticker, min(known_from), count(distinct date)
               from ((from earnings except from fresh) union all (from fresh except from earnings)) group by ticker"""
        ).fetchall()
    if differing:
        writes.replace(connection, "earnings", fresh, "true")
        changes.record(connection, "earnings", {ticker: since for ticker, since, _ in differing})
        outcome.changed += sum(count for *_, count in differing)


def _unmatched(connection: Connection) -> Iterator[DataWarning]:
    """Notes on earnings dates that miss their prices because of how a ticker is spelled."""
    dated, priced = (
        {ticker for (ticker,) in connection.execute(f"select distinct ticker from {table}").fetchall()}
        for table in ("earnings", "tickers")
    )
    if dated and not dated & priced:
        yield DataWarning("note", f"No ticker of the earnings dates has prices. They are {some_of(sorted(dated))}.")
    for group in lookalikes(dated | priced):
        if (unused := set(group) - priced) and (lacking := set(group) - dated):
            yield DataWarning(
                "note", f"its earnings dates seem to be under {min(unused)!r}. Spell both alike.", min(lacking)
            )

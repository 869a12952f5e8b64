"""`raw_positions`: each portfolio's dated holdings. A day's holdings stay stored if their file is deleted."""

import datetime as dt
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline.data.ingestion import pending
from sv_pipeline.data.ingestion.books import checks
from sv_pipeline.data.ingestion.books.files import POSITIONS, FileFeed, file_feed, summarise_feeds
from sv_pipeline.data.ingestion.books.instruments import as_json
from sv_pipeline.data.ingestion.books.levels import levels
from sv_pipeline.data.ingestion.books.merging import merge
from sv_pipeline.data.ingestion.books.storing import LABELS, among_days, as_rows, update
from sv_pipeline.data.ingestion.outcome import Ingested, step, store_warnings
from sv_pipeline.data.reader.holdings import read_positions_file
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.read_options import PositionOptions
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, writes
from sv_pipeline.warehouse.sql import among, literal, read_metadata, write_metadata

DAYS_IN_A_BATCH = 250
_PRICED = "select ticker from _series where feed = 'prices'"


@step
def raw_positions(home: Home, settings: Settings, outcome: Ingested) -> None:
    """What each portfolio held on the days of its files. Only changed files are read, and only their days rebuilt."""
    for name, portfolio in settings.portfolios.items():
        if not portfolio.positions:
            continue
        feed = file_feed(home, settings, POSITIONS + name)
        read = dict(feed.read(partial(_read, name=name, options=portfolio.position_options)))
        with home.warehouse.write() as connection:
            days = _store_lines(connection, feed, name, read)
            days |= _days_of_other_changes(connection, settings, name)
            feed.record(connection)
            ordered = sorted(days)
            for start in range(0, len(ordered), DAYS_IN_A_BATCH):
                _rebuild(connection, settings, name, ordered[start : start + DAYS_IN_A_BATCH], outcome)
            if ordered:
                checks.note_splits(connection, name, ordered[0])
                checks.note_pence(connection, settings, name)
    with home.warehouse.write() as connection:
        summarise_feeds(connection, outcome, POSITIONS)


def _read(path: Path, name: str, options: PositionOptions) -> tuple[pa.Table, tuple[str, ...]]:
    reading = read_positions_file(path, options, f"[portfolios.{name}]")
    lines = reading.positions
    if lines["date"].isna().any():
        raise UserError(
            f"{path}: it has no date. Give it a column of dates, or a name such as positions_2024-03-28.csv."
        )
    # An amount that is only the quantity at the file's price waits for the multiplier of the instruments file.
    stated = lines[["value", "exposure"]].mask(lines["is_at_price"], axis=0)
    lines = lines.assign(portfolio=name, source="", is_current=True, attributes=as_json(reading.attributes), **stated)
    return as_rows("_position_lines", lines), reading.warnings


def _store_lines(connection: Connection, feed: FileFeed, name: str, read: dict[str, pa.Table]) -> set[dt.date]:
    """Returns the days whose lines have changed.

    A file replaces what it gave from its first day on. Its earlier days stay, as when it is overwritten every night.
    """
    ours = f"portfolio = {literal(name)}"
    days: set[dt.date] = set()

    def change(statement: str, condition: str) -> None:
        select = f"select distinct date from _position_lines where {ours} and {condition}"
        if found := connection.execute(select).fetchall():
            days.update(day for (day,) in found)
            connection.execute(f"{statement} where {ours} and {condition}")

    delete, outlive = "delete from _position_lines", "update _position_lines set is_current = false"
    stored = {
        source
        for (source,) in connection.execute(f"select distinct source from _position_lines where {ours}").fetchall()
    }
    absent, key = among("source", stored - feed.files.keys()), f"paths of {feed.name}"
    if feed.files:
        if not set(json.loads(read_metadata(connection, key) or "[]")) <= set(feed.paths):
            change(delete, absent)  # the settings now name other files, and so another book
        write_metadata(connection, key, json.dumps(feed.paths))
        change(outlive, f"is_current and {absent}")
    if not read:
        return days

    change(delete, among("source", read.keys() & set(feed.read_otherwise(connection))))
    place = next(iter(read.values())).column_names.index("source")
    rows = pa.concat_tables(
        one.set_column(place, "source", pa.repeat(source, len(one))) for source, one in read.items()
    )
    firsts = rows.group_by("source").aggregate([("date", "min")]).rename_columns({"source": "file"})
    with writes.registered(connection, firsts=firsts):
        change(delete, "exists (from firsts where file = source and date >= date_min)")
    change(outlive, f"is_current and {among('source', stored & read.keys())}")
    writes.append(connection, "_position_lines", rows)
    return days | set(rows["date"].unique().to_pylist())


def _days_of_other_changes(connection: Connection, settings: Settings, name: str) -> set[dt.date]:
    """The days that a change of instruments, of the portfolio's currency or of prices may have altered."""
    ours, asset = f"portfolio = {literal(name)}", f"raw_positions of {name}"
    prices = pending.claim(connection, asset, "prices")
    basis = repr((settings.portfolios[name].currency, bool(settings.instruments)))
    described = [pending.claim(connection, f"{log} in {asset}", log) for log in ("instruments", f"instruments{LABELS}")]
    if any(described) or read_metadata(connection, asset) != basis:
        write_metadata(connection, asset, basis)
        return {
            day for (day,) in connection.execute(f"select distinct date from _position_lines where {ours}").fetchall()
        }
    if not prices:
        return set()

    with writes.registered(connection, changed=pa.table({"series": list(prices), "since": list(prices.values())})):
        held = connection.sql(
            f"""select series, date, level from raw_positions join changed using (series)
                where {ours} and date >= since and date >= '{min(prices.values())}'"""
        ).to_arrow_table()
        futures = connection.execute(  # one that gains or loses prices of its own
            f"""select distinct date from raw_positions semi join changed on changed.series = ticker
                where {ours} and kind = 'future' and (series = ticker) != (ticker in ({_PRICED}))"""
        ).fetchall()
    now = levels(connection, held.group_by(["series", "date"]).aggregate([]))
    with writes.registered(connection, held=held, now=now):
        moved = connection.execute(
            """select distinct date from held left join now using (series, date)
               where held.level is distinct from now.level and held.level is distinct from now.level / 100"""
        ).fetchall()
    return {day for (day,) in (*futures, *moved)}


def _rebuild(connection: Connection, settings: Settings, name: str, days: list[dt.date], outcome: Ingested) -> None:
    scope = f"portfolio = {literal(name)} and {among_days(days)}"
    lines = _frame(connection, f"from _position_lines where {scope} order by date, source, rowid")
    lines, warnings = checks.one_book_a_day(lines)
    instruments = _frame(connection, f"from instruments where {bool(settings.instruments)}")
    priced = [ticker for (ticker,) in connection.execute(_PRICED).fetchall()]
    found = merge(lines, instruments, settings.portfolios[name].currency, priced)
    warnings += checks.unsized(found)

    wanted = found[["series", "date"]].dropna().drop_duplicates()
    arrow = pa.table(
        {"series": pa.array(wanted["series"]).cast(pa.string()), "date": pa.array(wanted["date"]).cast(pa.date32())}
    )
    known = levels(connection, arrow).to_pandas(date_as_object=False).astype({"series": "str"})
    found = found.merge(known, "left", ["series", "date"])
    found = found.assign(portfolio=name, level=np.asarray(found["level"] / found["quote_units"], float))
    update(connection, outcome, as_rows("raw_positions", found), scope, "portfolio", each_day=True)
    connection.execute(
        f"delete from warnings where feed = ? and kind = 'unread' and {among_days(days)}", [POSITIONS + name]
    )
    store_warnings(connection, POSITIONS + name, warnings)


def _frame(connection: Connection, select: str) -> pd.DataFrame:
    """The rows as a frame whose text and dates have fixed types, even where a column is all null."""
    rows = connection.sql(select).to_arrow_table()
    texts = [field.name for field in rows.schema if pa.types.is_string(field.type)]
    return rows.to_pandas(date_as_object=False).astype(dict.fromkeys(texts, "str"))

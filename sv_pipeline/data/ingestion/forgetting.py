"""Forgetting a ticker's history, or its early part. Nothing else deletes stored prices that a source once gave.

What is forgotten is listed in a file of the home, not in the warehouse. So it stays in force when the sources are read
again, and a new warehouse built in that home leaves it out too.
"""

import csv
import datetime as dt
import io
import json
from collections.abc import Iterator

from sv_pipeline.data.sources.base import Delivery
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.warehouse import Connection, changes, sql
from sv_pipeline.warehouse.catalog import schemas

Forgotten = dict[str, dt.date]  # each ticker's first day that is kept
EVERYTHING = dt.date.max

_HEADER = ["ticker", "before"]
_TICKER_COLUMNS = ("ticker", "other", "series")
_DATE_COLUMNS = ("day", "date", "last_date")  # the first that a table has dates its rows
_KEPT = (
    *("published", "_changes"),  # they say what happened, which stays true
    *("raw_positions", "_position_lines", "instruments"),  # without them a portfolio would silently lose a holding
)


def read_forgotten(home: Home) -> Forgotten:
    """The home's list of what is forgotten."""
    path = home.forgotten_file
    try:
        header, *lines = [line for line in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) if line] or [_HEADER]
        if header != _HEADER:
            raise ValueError(header)
        return dict(sorted((name, dt.date.fromisoformat(day) if day else EVERYTHING) for name, day in lines))
    except FileNotFoundError:
        return {}
    except (ValueError, csv.Error):
        raise UserError(
            f"{path} must have the header ticker,before and lines such as AAPL,2018-01-02, "
            "with the date left empty for a whole history. Mend it, or delete it to forget nothing."
        ) from None


def rows_to_forget(connection: Connection, ticker: str, before: dt.date = EVERYTHING) -> dict[str, int]:
    """How many rows each table would lose, for those that would lose any."""
    counts = {
        table: connection.execute(f"select count(*) from {table} where {condition}").fetchall()[0][0]
        for table, condition in _conditions(ticker, before)
    }
    return {table: count for table, count in counts.items() if count}


def forget(home: Home, ticker: str, before: dt.date = EVERYTHING) -> None:
    """Delete the ticker's rows before a day from every table, and keep them out from now on.

    The list is saved first, so if this is interrupted, the next run finishes it.
    """
    with home.warehouse.write_lock():
        forgotten = read_forgotten(home)
        forgotten[ticker] = max(before, forgotten.get(ticker, before))
        draft = home.forgotten_file.with_name(f".{home.forgotten_file.name}.new")
        with draft.open("w", encoding="utf-8", newline="") as file:
            lines = [(name, "" if day == EVERYTHING else day) for name, day in sorted(forgotten.items())]
            csv.writer(file, lineterminator="\n").writerows([_HEADER, *lines])
        draft.replace(home.forgotten_file)
        with home.warehouse.write() as connection:
            apply_forgotten(connection, forgotten)


def applied_forgotten(connection: Connection) -> Forgotten:
    """The list as it was when last applied to the warehouse."""
    stored = json.loads(sql.read_metadata(connection, "forgotten") or "{}")
    return {ticker: dt.date.fromisoformat(day) for ticker, day in stored.items()}


def apply_forgotten(connection: Connection, forgotten: Forgotten) -> None:
    """Delete what is newly on the list. If something was taken off it, have the files read again."""
    applied = applied_forgotten(connection)
    if applied == forgotten:
        return
    for ticker, before in forgotten.items():
        if before > applied.get(ticker, dt.date.min):
            _delete(connection, ticker, before)
    if any(forgotten.get(ticker, dt.date.min) < before for ticker, before in applied.items()):
        connection.execute(
            "update _files set again = true where feed = 'prices' or feed ^@ 'implied' or feed ^@ 'chain'"
        )
        sql.write_metadata(connection, "earnings files", "")
    sql.write_metadata(connection, "forgotten", json.dumps(forgotten, default=str))


def not_forgotten(connection: Connection) -> str:
    """The SQL condition for the rows to keep, of a relation with `ticker` and `date`."""
    kept = (f"(ticker != {sql.literal(t)} or date >= '{day}')" for t, day in applied_forgotten(connection).items())
    return " and ".join(kept) or "true"


def leave_out_forgotten(delivery: Delivery, forgotten: Forgotten) -> None:
    """Take what is forgotten out of a delivery."""
    if not forgotten:
        return

    def is_kept(ticker: str | None, date: dt.date | None) -> bool:
        return ticker not in forgotten or (date or EVERYTHING - dt.timedelta(days=1)) >= forgotten[ticker]

    kept = (one.since(forgotten[one.ticker]) if one.ticker in forgotten else one for one in delivery.series)
    delivery.series = [series for series in kept if len(series)]
    delivery.rejected = [row for row in delivery.rejected if is_kept(row["ticker"], row["date"])]
    delivery.warnings = [warning for warning in delivery.warnings if is_kept(warning.ticker, warning.date)]


def _conditions(ticker: str, before: dt.date) -> Iterator[tuple[str, str]]:
    """Each table of the catalog that has a ticker, with the SQL condition for the rows to forget."""
    for table, schema in schemas().items():
        named = " or ".join(f"{column} = {sql.literal(ticker)}" for column in _TICKER_COLUMNS if column in schema.names)
        if not named or table in _KEPT:
            continue
        if before == EVERYTHING:
            yield table, named
        elif dated := [column for column in _DATE_COLUMNS if column in schema.names]:
            yield table, f"({named}) and {dated[0]} < '{before}'"


def _delete(connection: Connection, ticker: str, before: dt.date) -> None:
    """Delete the rows and log the change, which makes everything that was computed from them stale."""
    for table, condition in _conditions(ticker, before):
        if connection.execute(f"delete from {table} where {condition}").fetchall()[0][0]:
            changes.record(connection, table, {ticker: dt.date.min})
    own = f"ticker = {sql.literal(ticker)}"
    connection.execute(
        f"""update _series set digest = null, first_date = coalesce(
                (select min(date) from raw_prices where {own} and source = _series.source and _series.feed = 'prices'),
                '{before}')
            where {own} and first_date < '{before}';
            delete from tickers where {own};
            insert into tickers by name
            select ticker, min(date) as first_date, max(date) as last_date, count(*) as n
            from returns where {own} group by ticker"""
    )

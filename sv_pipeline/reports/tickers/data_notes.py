"""What is wrong with the data, as far as was known on the report's day."""

import datetime as dt
from collections.abc import Collection, Mapping

import pandas as pd

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Cell, Table
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import among

_OF_TODAY = (
    "unfinished",
    "unread",
    "note",
    "unapplied",
    "future",
    "cut",
    "held_back",
)  # they describe the sources as they are now
_SHOWN, _MOST = 8, 2000


def data_notes(
    connection: Connection, context: ReportContext, since: dt.date, tickers: Collection[str] | None = None
) -> pd.DataFrame:
    """Warnings and quarantined values, newest first: date, ticker, kind and message."""
    dated = f"date between '{since}' and '{context.date}'"
    standing = f"({among('kind', _OF_TODAY)} or date is null)"
    return connection.execute(f"""
        with notes as (
            select date, ticker, kind, message from warnings where kind not in ('stale', 'short')
            union all
            select date, ticker, 'quarantined', concat_ws(' ', value, 'in', source, 'is kept out:', reason) || '.'
            from quarantine where not overruled
        )
        select * from notes
        where if({standing}, {context.is_newest}, {dated}) and {"true" if tickers is None else among("ticker", tickers)}
        order by date desc nulls first, ticker, kind, message""").df()


def notes_table(title: str, notes: pd.DataFrame, links: Mapping[str, str]) -> Table:
    rows = [
        [
            Cell(row.ticker, link=links.get(row.ticker)) if isinstance(row.ticker, str) else say.ABSENT,
            say.day(row.date),
            row.kind.replace("_", " "),
            say.sentence(row.message),
        ]
        for row in notes.head(_MOST).itertuples()
    ]
    note = "Suspect prices stay in use; quarantined ones do not. `sv-pipeline status` says what to do."
    if len(notes) > _MOST:
        note += f" {len(notes) - _MOST:,} more are in the tables `warnings` and `quarantine`."
    return Table(title, ["Ticker", "Date", "Kind", "What was seen"], rows, note, len(rows) > _SHOWN, _SHOWN)

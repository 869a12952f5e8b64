"""Queries that the engine, the report and the commands share, and the views that follow the settings."""

import datetime as dt

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.sql import among, read_metadata, write_metadata
from sv_pipeline.warehouse.sql_files import create_view, sql_files

_CURRENT_VIEWS = ("latest_risk", "model_scoreboard")


def ticker_filter(settings: Settings) -> str:
    """The SQL condition for the tickers that the settings name. Rows of other tickers stay stored."""
    return among("ticker", settings.prices.tickers) if settings.prices.tickers else "true"


def last_dates(connection: Connection, settings: Settings) -> dict[str, dt.date]:
    """The home's tickers in order, each with the date of its last return."""
    select = f"select ticker, last_date from tickers where {ticker_filter(settings)} order by ticker"
    return dict(connection.execute(select).fetchall())


def narrow_views(connection: Connection, settings: Settings, models: list[str]) -> None:
    """Keep the views of today's figures to what the settings name, since nothing keeps other rows fresh."""
    current = _current_rows(settings, models)
    for name in _CURRENT_VIEWS:
        rows = f"where {current} and ticker in (select ticker from tickers)"
        create_view(connection, name, **{ref: f"(from {ref} {rows})" for ref in sql_files()[name].refs})
    write_metadata(connection, "views", _stamp(connection, current))


def views_are_narrowed(connection: Connection, settings: Settings, models: list[str]) -> bool:
    return read_metadata(connection, "views") == _stamp(connection, _current_rows(settings, models))


def views_are_outdated(connection: Connection, settings: Settings, models: list[str]) -> bool:
    """Whether they were narrowed to other settings than these."""
    stamp = read_metadata(connection, "views")
    return stamp is not None and stamp.partition(": ")[2] != _current_rows(settings, models)


def _current_rows(settings: Settings, models: list[str]) -> str:
    """Homes store this text, so another spelling of it would make their views look outdated."""
    tickers = f" and {ticker_filter(settings)}" if settings.prices.tickers else ""
    return f"date <= '{settings.end or dt.date.max}' and {among('model', models)}{tickers}"


def _stamp(connection: Connection, current: str) -> str:
    """A new layout creates every view anew, and so undoes the narrowing."""
    return f"{read_metadata(connection, 'layout')}: {current}"

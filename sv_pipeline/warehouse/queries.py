"""Queries that the engine, the report and the commands share, and the views that follow the settings."""

import datetime as dt

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.sql import among, literal, read_metadata, write_metadata
from sv_pipeline.warehouse.sql_files import create_view, sql_files

_CURRENT_VIEWS = ("latest_risk", "model_scoreboard")


def ticker_filter(settings: Settings) -> str:
    """The SQL condition for the tickers that the settings name. Rows of other tickers stay stored."""
    return among("ticker", settings.prices.tickers) if settings.prices.tickers else "true"


def last_dates(connection: Connection, settings: Settings) -> dict[str, dt.date]:
    """The home's tickers in order, each with the date of its last return."""
    select = f"select ticker, last_date from tickers where {ticker_filter(settings)} order by ticker"
    return dict(connection.execute(select).fetchall())


def leading_models(settings: Settings) -> str:
    """The SQL condition for the rows that come from each portfolio's official model."""
    leads = ", ".join(f"({literal(name)}, {literal(settings.leading_model_of(name))})" for name in settings.portfolios)
    return f"(portfolio, model) in (values {leads})" if leads else "false"


def leading_portfolio_risk(settings: Settings) -> str:
    return f"(from portfolio_risk where {leading_models(settings)})"


def overshoots(settings: Settings, pnl: str = "portfolio_pnl") -> str:
    """The select of the view `overshoots` under these settings, perhaps on a narrower relation of `portfolio_pnl`."""
    return sql_files()["overshoots"].select(portfolio_risk=leading_portfolio_risk(settings), portfolio_pnl=pnl)


def vrp_ranks_arguments(settings: Settings, lead: str, last: dt.date | None) -> dict[str, str]:
    """What keeps `vrp_ranks` to the settings' tickers, models and maturities, up to the close of `last`."""
    kept = [
        f"date between '{settings.start}' and '{last or dt.date.max}'",
        among("model", [choice.name for choice in settings.chosen_models]),
        among("maturity_days", sorted({entry.maturity_days for entry in settings.implied})),
        f"{ticker_filter(settings)} and ticker in (select ticker from tickers)",
    ]
    return {"vrp": f"(from vrp where {' and '.join(kept)})", "lead": literal(lead)}


def _leading_ranks(settings: Settings) -> dict[str, str]:
    return vrp_ranks_arguments(settings, settings.leading_model, settings.end)


def narrow_views(connection: Connection, settings: Settings, models: list[str]) -> None:
    """Keep the views of today's figures to what the settings name, since nothing keeps other rows fresh."""
    current = _current_rows(settings, models)
    for name in _CURRENT_VIEWS:
        rows = f"where {current} and ticker in (select ticker from tickers)"
        create_view(connection, name, **{ref: f"(from {ref} {rows})" for ref in sql_files()[name].refs})
    create_view(connection, "overshoots", portfolio_risk=leading_portfolio_risk(settings))
    create_view(connection, "vrp_ranks", **_leading_ranks(settings))
    write_metadata(connection, "vrp_ranks", str(_leading_ranks(settings)))
    write_metadata(connection, "views", _stamp(connection, current))
    write_metadata(connection, "leads", leading_portfolio_risk(settings))


def views_are_narrowed(connection: Connection, settings: Settings, models: list[str]) -> bool:
    wanted = {
        "views": _stamp(connection, _current_rows(settings, models)),
        "leads": leading_portfolio_risk(settings),
        "vrp_ranks": str(_leading_ranks(settings)),
    }
    return all(read_metadata(connection, key) == value for key, value in wanted.items())


def views_are_outdated(connection: Connection, settings: Settings, models: list[str]) -> bool:
    """Whether they were narrowed to other settings than these."""
    stamp, ranks = read_metadata(connection, "views"), read_metadata(connection, "vrp_ranks")
    if settings.implied and ranks not in (None, str(_leading_ranks(settings))):
        return True
    return stamp is not None and stamp.partition(": ")[2] != _current_rows(settings, models)


def _current_rows(settings: Settings, models: list[str]) -> str:
    """Homes store this text, so another spelling of it would make their views look outdated."""
    tickers = f" and {ticker_filter(settings)}" if settings.prices.tickers else ""
    return f"date <= '{settings.end or dt.date.max}' and {among('model', models)}{tickers}"


def _stamp(connection: Connection, current: str) -> str:
    """A new layout creates every view anew, and so undoes the narrowing."""
    return f"{read_metadata(connection, 'layout')}: {current}"

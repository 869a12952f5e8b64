"""Which of one day's published figures are no longer the official ones of today's tables."""

import datetime as dt
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.labels import listed
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.sql import records
from sv_pipeline.warehouse.sql_files import sql_files


def restatements_on(connection: Connection, date: dt.date) -> list[dict[str, Any]]:
    """The day's rows of the view `restatements`, with `published_currency` and `currency`."""
    day = {table: f"(from {table} where date = '{date}')" for table in ("published", "risk", "portfolio_risk")}
    select = f"""
        select restated.*, old.currency as published_currency, new.currency
        from ({sql_files()["restatements"].select(**day)}) as restated
        join {day["published"]} as old using (kind, name, alpha, horizon)
        left join (
            select distinct 'portfolio' as kind, portfolio as name, model, currency from {day["portfolio_risk"]}
        ) as new on (new.kind, new.name, new.model) = (restated.kind, restated.name, restated.model)
        order by restated.kind, restated.name, horizon, alpha"""
    return records(connection, select)


def other_leads(connection: Connection, settings: Settings, date: dt.date) -> dict[tuple[str, str], str]:
    """By kind and name, the model whose figures were published for the day, where another leads now."""
    rows = connection.execute(f"select distinct kind, name, model from published where date = '{date}' order by all")
    leads = {("portfolio", name): settings.leading_model_of(name) for name in settings.portfolios}
    usual = settings.leading_model
    return {(kind, name): model for kind, name, model in rows.fetchall() if model != leads.get((kind, name), usual)}


def restated_notice(names: list[str], date: dt.date) -> str:
    return (
        f"The figures of {listed(names)} for {date} have been restated since they were published. "
        f"`sv-pipeline report --as-published {date}` shows them as they stood."
    )

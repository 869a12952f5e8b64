"""`vrp_ranks` for `show` and the report, which may ask for another model or day than the stored view follows."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.errors import some_of
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.queries import vrp_ranks_arguments
from sv_pipeline.warehouse.sql import records
from sv_pipeline.warehouse.sql_files import sql_files

LEAST_DAYS = 20  # earlier premiums, below which a percentile says too little to be shown


def ranks_on(connection: Connection, settings: Settings, model: str, last: dt.date | None) -> list[dict[str, Any]]:
    """The rows of `vrp_ranks` under that model, as they stood at the close of `last`.

    Each also has `ranked`, the number of tickers that have a rank at its maturity.
    """
    if not settings.implied:
        return []
    rows = records(connection, sql_files()["vrp_ranks"].select(**vrp_ranks_arguments(settings, model, last)))
    ranked = Counter(row["maturity_days"] for row in rows if row["rank"])
    for row in rows:
        row |= {"ranked": ranked[row["maturity_days"]]} | ({"percentile": None} if row["n"] < LEAST_DAYS else {})
    return rows


def rank_in_words(row: dict[str, Any]) -> str:
    """As in "2 of 20"; "" for a ticker that has no rank, or no other to be ranked against."""
    return f"{row['rank']:,} of {row['ranked']:,}" if row["rank"] and row["ranked"] > 1 else ""


def without_earnings_dates(rows: Iterable[dict[str, Any]]) -> str:
    """A sentence that names the tickers whose premium may hold a report; "" if there is none. An index has no
    report."""
    names = sorted({row["ticker"] for row in rows if row["reports"] is None and not row["ticker"].startswith("^")})
    risk = "If one reports within the maturity, the report may pass for a premium: see `[earnings]` in the settings."
    return f"No current earnings dates are known for {some_of(names)}. {risk}" if names else ""

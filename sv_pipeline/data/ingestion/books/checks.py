"""Checks on a portfolio's positions as a whole, for faults that reading one file cannot reveal."""

import datetime as dt

import pandas as pd

from sv_pipeline.data.ingestion.books.files import POSITIONS
from sv_pipeline.data.ingestion.outcome import store_warnings
from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.errors import some_of
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import literal

_AMOUNTS = ["ticker", "quantity", "value", "weight", "currency"]
_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)


def one_book_a_day(lines: pd.DataFrame) -> tuple[pd.DataFrame, list[DataWarning]]:
    """Choose the lines that make up each day's holdings, where several files have that date.

    Files add up if they hold different accounts or securities, and a copy counts once. Otherwise a file that still
    exists replaces one that was deleted. Two conflicting files that both exist are an error.
    """
    files = lines[["date", "source"]].drop_duplicates()
    left_out, warnings = [], []
    for day, book in lines[lines["date"].isin(files["date"][files["date"].duplicated()])].groupby("date"):
        kept: list[pd.DataFrame] = []
        parts = [part for _, part in book.groupby("source")][::-1]
        for part in sorted(parts, key=lambda part: not part["is_current"].iloc[0]):
            rival = next((other for other in kept if _overlap(part, other)), None)
            if rival is None:
                kept.append(part)
                continue
            left_out += part.index.tolist()
            if part["is_current"].iloc[0] and not _sorted(part).equals(_sorted(rival)):
                message = (
                    f"{part['source'].iloc[0]} and {rival['source'].iloc[0]} give different holdings for this day. "
                    "Remove the one that is out of date or, if they are two accounts, give each a column of accounts."
                )
                warnings.append(DataWarning("unread", message, date=day.date()))
    return lines.drop(left_out), warnings


def _overlap(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    if (
        one["account"].notna().all()
        and other["account"].notna().all()
        and not one["account"].isin(other["account"]).any()
    ):
        return False
    held = [set(part["ticker"][part["kind"] != "cash"]) for part in (one, other)]
    has_cash = [bool((part["kind"] == "cash").any()) for part in (one, other)]
    return bool(held[0] & held[1]) or (all(has_cash) and not all(held))


def _sorted(part: pd.DataFrame) -> pd.DataFrame:
    return part[_AMOUNTS].sort_values(_AMOUNTS, ignore_index=True)


def unsized(positions: pd.DataFrame) -> list[DataWarning]:
    """Positions whose lines cannot be added up, as when one gives a quantity and another a value."""
    faulty = positions[positions[["quantity", "value", "weight"]].isna().all(axis=1)]
    message = "{} gives no size for {}. Give all of a ticker's lines a quantity, or a value in one currency."
    return [
        DataWarning("unread", message.format(rows["source"].iloc[0], some_of(list(rows["ticker"]))), date=day.date())
        for day, rows in faulty.groupby("date")
    ]


def note_splits(connection: Connection, portfolio: str, since: dt.date) -> None:
    """Warn of a quantity that jumps by a split's ratio, with no trade to pay for it and no matching jump in its price.

    In that case the earlier closes were restated before they were first read, so earlier quantities are valued wrongly.
    """
    ours = f"portfolio = {literal(portfolio)}"
    found = connection.execute(
        f"""with days as (
                select date, lag(date) over (order by date) as before
                from (select distinct date from raw_positions where {ours}) qualify date >= $since
            ),
            held as (
                select date, ticker, currency, kind, quantity, level, value, coalesce(quantity, value) as size,
                    case when quantity is null then 1 else multiplier * level end as unit
                from raw_positions where {ours} and date >= (select min(before) from days)
            ),
            steps as (
                select days.date, ticker, currency, any_value(kind) as kind, bool_and(value is null) as is_bare,
                    any_value(size) filter (held.date = days.date) as now,
                    any_value(size) filter (held.date = before) as earlier,
                    any_value(level) filter (held.date = days.date)
                        / any_value(level) filter (held.date = before) as move,
                    abs(coalesce(now, 0) - coalesce(earlier, 0)) * max(unit) as traded
                from days, unnest([days.date, before]) as both_days(day) join held on held.date = day
                where before is not null group by days.date, ticker, currency
            )
            select date, ticker, earlier, now from steps
            qualify kind = 'stock' and is_bare and earlier * now > 0 and move between 0.8 and 1.25
                and round(greatest(now / earlier, earlier / now), 6) in {_SPLITS}
                and sum(traded) over (partition by date, currency) < 1.1 * traded""",
        {"since": since},
    ).fetchall()
    message = (
        "in {}, the quantity goes from {:,.10g} to {:,.10g} with nothing to pay for it. If that is a split, the "
        "closes were already adjusted for it, and earlier days are valued wrongly. Give those files prices or values."
    )
    feed = POSITIONS + portfolio
    connection.execute("delete from warnings where feed = ? and kind = 'split' and date >= ?", [feed, since])
    store_warnings(
        connection,
        feed,
        [
            DataWarning("split", message.format(portfolio, earlier, now), ticker, day)
            for day, ticker, earlier, now in found
        ],
    )


def note_pence(connection: Connection, settings: Settings, portfolio: str) -> None:
    """Warn of a London holding with only a quantity and no stated unit, since its closes may be in pence."""
    feed = POSITIONS + portfolio
    found = connection.execute(
        f"""select ticker, max(date) from raw_positions
            where portfolio = $name and value is null and quantity is not null and series like '%.L'
                and coalesce(currency, 'GBP') = 'GBP'
                and not ({bool(settings.instruments)}
                    and series in (select ticker from instruments where currency is not null))
                and ticker not in (select ticker from _position_lines where portfolio = $name and quote_units > 1)
            group by ticker""",
        {"name": portfolio},
    ).fetchall()
    message = "its closes are taken to be pounds. If they are pence, give it the currency GBX in the instruments file."
    connection.execute("delete from warnings where feed = ? and kind = 'scale'", [feed])
    store_warnings(connection, feed, [DataWarning("scale", message, ticker, day) for ticker, day in found])

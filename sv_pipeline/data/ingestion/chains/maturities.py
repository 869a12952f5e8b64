"""The chains' rows of `implied_volatility`: `implied_terms`, interpolated to the maturities of the settings."""

import datetime as dt
import json
from itertools import groupby

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import as_days
from sv_pipeline.data.ingestion import pending
from sv_pipeline.data.ingestion.chains import FEED
from sv_pipeline.data.ingestion.corrections import Corrections, record_corrections
from sv_pipeline.data.ingestion.outcome import Ingested, store_warnings, summarise
from sv_pipeline.data.sources.base import DataWarning, Feed
from sv_pipeline.days import day_of
from sv_pipeline.risk.implied.maturity import Expiry, at_maturity
from sv_pipeline.risk.implied.model_free import Term
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, sql

_CLAIM = "implied_volatility of chains"
_NAMED = "maturities of chains"
_FIGURES = ("implied", "at_the_money", "skew")
_ROWS = pa.schema(
    {"date": pa.date32(), "ticker": pa.string(), "maturity_days": pa.int32(), **dict.fromkeys(_FIGURES, pa.float64())}
)


def claim(connection: Connection, settings: Settings) -> dict[str, dt.date]:
    """Each underlying's first day to interpolate again, marked as handled in the open transaction."""
    claimed = pending.claim(connection, _CLAIM, "implied_terms")
    if _has_new_maturities(connection, settings):
        claimed |= dict(connection.execute("select ticker, min(date) from implied_terms group by ticker").fetchall())
        sql.write_metadata(connection, _NAMED, _named(settings))
    return claimed


def is_behind(connection: Connection, settings: Settings) -> bool:
    return _has_new_maturities(connection, settings) or bool(pending.unclaimed(connection, _CLAIM, "implied_terms"))


def _has_new_maturities(connection: Connection, settings: Settings) -> bool:
    return (sql.read_metadata(connection, _NAMED) or "[]") != _named(settings)


def _named(settings: Settings) -> str:
    return json.dumps(sorted({(entry.underlying or "", entry.maturity_days) for entry in settings.chains}))


def from_chains(connection: Connection, batch: pending.TickerBatch, settings: Settings, outcome: Ingested) -> pa.Table:
    """The batch's rows. A chain that gives no number leaves a warning of the kind `refused`, with the reason."""
    if not settings.chains:
        return _ROWS.empty_table()
    wanted = {
        ticker: sorted({entry.maturity_days for entry in settings.chains if entry.underlying in (ticker, None)})
        for ticker in batch.tickers
    }
    terms = connection.execute(
        f"""select ticker, date, days, expiry, reason, {", ".join(f"coalesce({name}, 'nan')" for name in _FIGURES)}
            from {batch.rows_of("implied_terms")} order by ticker, date, days"""
    ).fetchall()
    rows, refusals = [], []
    for (ticker, date), group in groupby(terms, key=lambda row: row[:2]):
        own = list(group)
        expiries = [Expiry(row[2], day_of(row[3])) for row in own]
        reduced = [Term(np.nan, np.nan, *row[5:])._replace(reason=row[4]) for row in own]
        for maturity in wanted[ticker]:
            found = at_maturity(expiries, reduced.__getitem__, maturity)
            if found.reason:
                refusals.append(DataWarning("refused", f"no {maturity}-day volatility: {found.reason}.", ticker, date))
            else:
                rows.append({"date": date, "ticker": ticker, "maturity_days": maturity, **found._asdict()})
                rows[-1]["skew"] = None if np.isnan(found.skew) else found.skew
    batch.delete(connection, "warnings", f"feed = '{FEED}' and kind = 'refused'")
    store_warnings(connection, FEED, refusals)
    outcome.warnings += summarise(refusals)
    return pa.Table.from_pylist(rows, _ROWS)


def note_corrections(connection: Connection, batch: pending.TickerBatch, outcome: Ingested) -> None:
    """Record the stored values of chains that the relation `fresh` changes, or that are now refused."""
    select = f"""
        with stored as (
            select date, ticker, maturity_days, implied from {batch.rows_of("implied_volatility")}
            and at_the_money is not null)
        select maturity_days, ticker, date, stored.implied, fresh.implied
        from stored left join fresh using (date, ticker, maturity_days)
        where fresh.implied != stored.implied or fresh.implied is null and exists (
            from warnings where kind = 'refused' and warnings.ticker = stored.ticker and warnings.date = stored.date)
        order by all"""
    for (maturity, ticker), group in groupby(connection.execute(select).fetchall(), key=lambda row: row[:2]):
        _, _, days, old, new = zip(*group, strict=True)
        changed = Corrections(as_days(days), np.array(old, float), np.array(new, float))
        outcome.note_corrections(record_corrections(connection, Feed(maturity), [(ticker, "its chain", changed)]))

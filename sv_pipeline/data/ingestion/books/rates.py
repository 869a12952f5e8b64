"""`fx_rates`: exchange rates from files or from a service. Rates stay stored if their file is deleted."""

import datetime as dt
import pkgutil
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from sv_pipeline.data.ingestion.books.files import FX, file_feed, summarise_feeds
from sv_pipeline.data.ingestion.books.storing import as_rows, update
from sv_pipeline.data.ingestion.outcome import Ingested, step, store_warnings
from sv_pipeline.data.ingestion.splicing import ROUNDING
from sv_pipeline.data.reader.currencies import major
from sv_pipeline.data.reader.fx import pair_of, read_rates
from sv_pipeline.data.sources.base import LATE_FOR, DataWarning, Delivery, Source, StoredFeed
from sv_pipeline.errors import SourceUnavailable
from sv_pipeline.home import Home
from sv_pipeline.registry import SOURCES
from sv_pipeline.settings import Fx, Prices, Settings
from sv_pipeline.warehouse import Connection, writes
from sv_pipeline.warehouse.sql import among, literal

_DISPUTED = 0.01  # two sources may fix their rates at different hours, but seldom differ by this much
_SAME_PAIR = "stored.currency = new.currency and stored.base = new.base"

Pairs = dict[str, tuple[str, str]]  # the currency and the base, by the service's symbol


@step
def fx_rates(home: Home, settings: Settings, outcome: Ingested) -> None:
    """One rate for each pair and day. Of two sources, one that is still there wins, and then that which ends later."""
    assert settings.fx
    (_from_files if settings.fx.path else _from_service)(home, settings, settings.fx, outcome)
    with home.warehouse.write() as connection:
        summarise_feeds(connection, outcome, FX)


def _from_files(home: Home, settings: Settings, fx: Fx, outcome: Ingested) -> None:
    def read(path: Path) -> tuple[pd.DataFrame, tuple[str, ...]]:
        reading = read_rates(path, fx.base, fx.read_options)
        return reading.rates, reading.warnings

    feed = file_feed(home, settings, FX)
    frames = dict(feed.read(read))
    with home.warehouse.write() as connection:
        afresh = frames.keys() & set(feed.read_otherwise(connection))
        connection.execute(f"delete from _delivered_rates where {among('source', afresh)}")
        for source, frame in frames.items():
            rows = as_rows("_delivered_rates", frame.assign(source=source))
            with writes.registered(connection, delivered=rows):
                connection.execute(
                    f"""delete from _delivered_rates as stored
                        using (select currency, base, min(date) as first from delivered group by all) as new
                        where source = {literal(source)} and {_SAME_PAIR} and date >= first"""
                )
            writes.append(connection, "_delivered_rates", rows)
        if feed.record(connection) or frames:
            _choose(connection, list(feed.files), outcome)


def _from_service(home: Home, settings: Settings, fx: Fx, outcome: Ingested) -> None:
    """Fetch each currency pair as a ticker. If the service cannot be reached, the stored rates stay in use."""
    with home.warehouse.write() as connection:
        connection.execute(f"delete from warnings where feed = '{FX}'; delete from _files where feed = '{FX}'")
        pairs = _pairs(connection, settings, fx)
        spans = _stored_spans(connection, pairs)
    if not pairs:
        return
    stored = StoredFeed({key: last for key, (_, last) in spans.items()}, {}, spans)
    source = _service(home, settings, fx, pairs)
    try:
        deliveries = [delivery for batch in source.deliveries(stored) for delivery in batch]
    except SourceUnavailable as failure:
        deliveries = [Delivery(fx.source, warnings=[DataWarning("unread", str(failure), source=fx.source)])]

    with home.warehouse.write() as connection:
        store_warnings(connection, FX, [warning for delivery in deliveries for warning in delivery.warnings])
        for series in (series.valid() for delivery in deliveries for series in delivery.series):
            currency, base = pairs[series.ticker]
            columns = {"date": series.days, "currency": currency, "base": base, "rate": series.values}
            _merge_reply(connection, pd.DataFrame(columns | {"source": series.source}))
        _choose(connection, list(source.names()), outcome)


def has_late_rates(connection: Connection, home: Home, settings: Settings, now: dt.datetime, latest: dt.date) -> bool:
    """Whether the service could not be reached, or has yet to give a rate that is due at `now`, up to `latest`."""
    if not (fx := settings.fx) or fx.path or not (pairs := _pairs(connection, settings, fx)):
        return False
    if connection.execute(f"from warnings where feed = '{FX}' and kind = 'unread' and ticker is null").fetchall():
        return True
    service = _service(home, settings, fx, pairs)
    spans, due = _stored_spans(connection, pairs), service.days_due(pairs, now, latest)
    last_days = {symbol: last for (source, symbol), (_, last) in spans.items() if source in service.names()}
    recent = min(max(last_days.values(), default=latest), latest) - LATE_FOR
    return any(recent <= last < due.get(symbol, latest) for symbol, last in last_days.items())


def _service(home: Home, settings: Settings, fx: Fx, pairs: Pairs) -> Source:
    entry = Prices(source=fx.source, tickers=tuple(pairs))
    return pkgutil.resolve_name(SOURCES[fx.source].implementation)(home, settings, [entry])


def _pairs(connection: Connection, settings: Settings, fx: Fx) -> Pairs:
    return {symbol: pair for symbol in _symbols(connection, settings, fx) if (pair := pair_of(symbol))}


def _stored_spans(connection: Connection, pairs: Pairs) -> dict[tuple[str, str], tuple[dt.date, dt.date]]:
    """The first and last day of those pairs, by source and symbol."""
    select = "select source, currency, base, min(date), max(date) from _delivered_rates group by all"
    symbols, ends = {pair: symbol for symbol, pair in pairs.items()}, connection.execute(select).fetchall()
    return {
        (name, symbols[one, base]): (first, last) for name, one, base, first, last in ends if (one, base) in symbols
    }


def _merge_reply(connection: Connection, reply: pd.DataFrame) -> None:
    """A stored rate stays as it is unless the reply differs by more than its rounding."""
    same_day = f"{_SAME_PAIR} and stored.source = new.source and stored.date = new.date"
    with writes.registered(connection, new=as_rows("_delivered_rates", reply)):
        connection.execute(
            f"""delete from _delivered_rates as stored using new
                where {same_day} and abs(stored.rate / new.rate - 1) > {ROUNDING};
                insert into _delivered_rates by name from new anti join _delivered_rates as stored on {same_day}"""
        )


def _symbols(connection: Connection, settings: Settings, fx: Fx) -> Iterator[str]:
    """The pairs to fetch: those in the settings, or else one for each currency in use, against `base` or the dollar."""
    if fx.tickers:
        yield from fx.tickers
        return
    held = connection.execute(
        f"""select distinct unnest([currency, value_currency]) from raw_positions
            where {among("portfolio", settings.portfolios)}
            union select currency from instruments where {bool(settings.instruments)}"""
    ).fetchall()
    named = [*(code for (code,) in held), *(portfolio.currency for portfolio in settings.portfolios.values())]
    base, codes = fx.base or "USD", {major(code)[0] for code in named if code}
    if len(codes) > 1:
        yield from (f"{base}{code}=X" for code in sorted(codes - {base}))


def _choose(connection: Connection, present: list[str], outcome: Ingested) -> None:
    ranked = f"""
        select *, {among("source", present)} as is_present, max(date) over (partition by source) as last
        from _delivered_rates"""
    chosen = connection.sql(
        f"""select date, currency, base, first(rate order by is_present desc, last desc, source desc) as rate
            from ({ranked}) group by all"""
    ).to_arrow_table()
    update(connection, outcome, chosen, "true", "base || currency")

    disputed = connection.execute(
        f"""select base || currency, max(date), count(*) from (
                select date, currency, base from _delivered_rates where {among("source", present)}
                group by all having max(rate) / min(rate) - 1 > {_DISPUTED})
            group by all"""
    ).fetchall()
    message = "files differ by over 1% on {:,} day(s) up to this one. The file that ends later is used."
    connection.execute(f"delete from warnings where feed = '{FX}' and source is null and date is not null")
    store_warnings(
        connection, FX, [DataWarning("note", message.format(count), pair, day) for pair, day, count in disputed]
    )

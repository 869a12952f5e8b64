"""`prices` and `implied_volatility`: one value a day from all the sources, with the user's corrections."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import as_days, every_day
from sv_pipeline.data.ingestion import overrules, pending
from sv_pipeline.data.ingestion.corrections import Corrections, record_corrections
from sv_pipeline.data.ingestion.outcome import Ingested, count_rows, step, store_warnings, summarise
from sv_pipeline.data.ingestion.suspects import FLAT_DAYS, Closes, find_suspects
from sv_pipeline.data.sources.base import BETWEEN_SOURCES, PRICES, DataWarning, Feed
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes

STALE_DAYS = 7  # calendar days behind the newest price


@step
def prices(home: Home, settings: Settings, outcome: Ingested) -> None:
    """One close for each ticker and day. Suspect ones stay, with a warning."""
    wanted = overrules.read_overrules(home.path / settings.prices.corrections)
    with home.warehouse.write() as connection:
        earliest = pending.claim(connection, "prices", "raw_prices")
        if _keep_calendar(connection, settings):
            earliest = _from_the_start(connection, "prices", earliest)
        overruled, warnings = overrules.adopt(connection, wanted, settings.prices.corrections)
        for ticker, day in overruled:
            earliest[ticker] = min(day, earliest.get(ticker, day))
        before = _closes_on(connection, overruled)

        for batch in pending.batches(connection, earliest, "prices", context=FLAT_DAYS):
            warnings += _rebuild_prices(connection, batch, settings, outcome)
        changes.record(connection, "prices", earliest)
        overrules.mark_overruled(connection)

        found = [
            (ticker, settings.prices.corrections, Corrections(as_days([day]), *np.array([[old], [new]], dtype=float)))
            for (ticker, day), old, new in zip(overruled, before, _closes_on(connection, overruled), strict=True)
            if old != new
        ]
        outcome.note_corrections(record_corrections(connection, PRICES, found))
        outcome.warnings += summarise(warnings + _note_stale(connection, PRICES, settings.end, settings.prices.tickers))
        count_rows(connection, outcome, PRICES.name)


@step
def implied_volatility(home: Home, settings: Settings, outcome: Ingested) -> None:
    """One implied volatility for each underlying, maturity and day that the settings name."""
    with home.warehouse.write() as connection:
        earliest: dict[str, dt.date] = {}
        claimed = pending.claim(connection, "implied_volatility", "raw_implied")
        named = _named_implied(settings)
        if sql.read_metadata(connection, "implied") != named:
            claimed = _from_the_start(connection, "implied", claimed)
            sql.write_metadata(connection, "implied", named)
        for batch in pending.batches(connection, claimed, "implied_volatility", context=0):
            earliest |= _rebuild_implied(connection, batch, named, outcome)
        changes.record(connection, "implied_volatility", earliest)
        for maturity in sorted({entry.maturity_days for entry in settings.implied}):
            outcome.warnings += summarise(_note_stale(connection, Feed(maturity), settings.end))
        count_rows(connection, outcome, "implied")


def _from_the_start(connection: Connection, feeds: str, claimed: dict[str, dt.date]) -> dict[str, dt.date]:
    """With every ticker of the feeds that start with `feeds`, from its first day."""
    firsts = connection.execute("select ticker, min(first_date) from _series where feed ^@ ? group by ticker", [feeds])
    return claimed | {ticker: min(day, claimed.get(ticker, day)) for ticker, day in firsts.fetchall()}


def _rebuild_prices(
    connection: Connection, batch: pending.TickerBatch, settings: Settings, outcome: Ingested
) -> list[DataWarning]:
    """A few earlier days are read too, as the first new close is judged against them."""
    given = connection.sql(
        f"""select position, date, close
            from (from raw_prices anti join _overrules using (ticker, date)) as {batch.rows_of("given", "start")}
            union all
            select position, date, close * factor from {batch.rows_of("_overrules", "start")} and close is not null"""
    ).to_arrow_table()
    closes, disputed = _one_a_day(Closes(*(column.to_numpy() for column in given.columns)))
    _quarantine_disputes(connection, batch, PRICES.raw, "'prices'", PRICES.value, any_found=disputed)

    is_new = closes.days >= batch.since[closes.positions]
    new = closes if is_new.all() else closes.take(is_new)
    rows = PRICES.rows(new.days, batch.names(new.positions), new.values)
    outcome.check(rows)
    batch.delete(connection, "prices")
    outcome.changed += writes.append(connection, "prices", rows)

    calendar = connection.execute("select date, is_open, open_days from calendar order by date").fetchnumpy()
    offsets = (closes.days - as_days(calendar["date"][:1])).astype(np.int64)
    found = find_suspects(closes, batch.tickers, calendar["is_open"][offsets], calendar["open_days"][offsets], settings)
    warnings = [warning for row, warning in found if is_new[row]]
    batch.delete(connection, "warnings", "feed = 'prices' and source is null and kind != 'unapplied'")
    store_warnings(connection, PRICES.name, warnings)
    return warnings


def _one_a_day(given: Closes) -> tuple[Closes, bool]:
    """In order, with equal closes of one day merged and different ones left out. Says whether any were different."""
    keys = (given.positions.astype(np.int64) << 32) + given.days.view(np.int64)
    if np.all(keys[1:] > keys[:-1]):
        return given, False
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], given.values[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
    agreed = np.minimum.reduceat(values, firsts) == np.maximum.reduceat(values, firsts)
    return given.take(order[firsts[agreed]]), not agreed.all()


def _quarantine_disputes(
    connection: Connection, batch: pending.TickerBatch, raw: str, feed: str, value: str, any_found: bool = True
) -> None:
    """Every value of a day on which the sources differ. `feed` is an SQL expression for each row's."""
    feeds = "prices" if raw == PRICES.raw else "implied"
    batch.delete(connection, "quarantine", f"feed ^@ '{feeds}' and reason = '{BETWEEN_SOURCES}'")
    if any_found:
        connection.execute(
            f"""insert into quarantine by name
                select date, ticker, source, {value}::varchar as value, '{BETWEEN_SOURCES}' as reason,
                    {feed} as feed, false as overruled
                from {batch.rows_of(raw)}
                qualify count(distinct {value}) over (partition by ticker, date, feed) > 1"""
        )


def _named_implied(settings: Settings) -> str:
    """The condition on `raw_implied` for the series that [[implied]] names. It keeps the others too."""
    conditions = []
    for entry in settings.implied:
        underlying = f"ticker = {sql.literal(entry.underlying)}" if entry.underlying else "true"
        conditions.append(f"{Feed(entry.maturity_days).condition} and {underlying}")
    return " or ".join(sorted(conditions)) or "false"


def _rebuild_implied(
    connection: Connection, batch: pending.TickerBatch, named: str, outcome: Ingested
) -> dict[str, dt.date]:
    """Gives each underlying's earliest day that differs from what was stored."""
    _quarantine_disputes(connection, batch, "raw_implied", "'implied:' || maturity_days", "implied")
    fresh = connection.sql(
        f"""select date, ticker, maturity_days, min(implied) as implied from {batch.rows_of("raw_implied")}
            and ({named}) group by all having min(implied) = max(implied) order by ticker, maturity_days, date"""
    ).to_arrow_table()
    outcome.check(fresh)
    with writes.registered(connection, fresh=fresh):
        earliest = connection.execute(
            f"""with stored as (select date, ticker, maturity_days, implied from {batch.rows_of("implied_volatility")})
                select ticker, min(date)
                from ((from stored except from fresh) union all (from fresh except from stored))
                group by ticker"""
        ).fetchall()
    batch.delete(connection, "implied_volatility")
    outcome.changed += writes.append(connection, "implied_volatility", fresh)
    return dict(earliest)


def _keep_calendar(connection: Connection, settings: Settings) -> bool:
    """Make the table `calendar` cover every price. Says whether the rules that judge gaps have changed."""
    rules = f"{settings.calendar}, max_gap {settings.prices.max_gap}"
    changed = sql.read_metadata(connection, "calendar") != rules
    first, last, covered = connection.execute(
        """select min(first_date), max(last_date),
               min(first_date) >= (select min(date) from calendar)
               and max(last_date) <= (select max(date) from calendar)
           from _series where feed = 'prices'"""
    ).fetchall()[0]
    if first and (changed or not covered):
        days = every_day(first.replace(month=1, day=1), last.replace(month=12, day=31))
        is_open = settings.trading_calendar.is_open(days)
        rows = pa.table({"date": days, "is_open": is_open, "open_days": np.cumsum(is_open)})
        writes.replace(connection, "calendar", rows, "true")
        sql.write_metadata(connection, "calendar", rules)
    return changed


def _closes_on(connection: Connection, keys: Sequence[overrules.Key]) -> list[float | None]:
    if not keys:
        return []
    with writes.registered(connection, keys=pa.table(list(zip(*keys, strict=True)), names=["ticker", "date"])):
        rows = connection.execute("select ticker, date, close from prices join keys using (ticker, date)").fetchall()
    closes = {(ticker, day): close for ticker, day, close in rows}
    return [closes.get(key) for key in keys]


def _note_stale(
    connection: Connection, feed: Feed, end: dt.date | None, wanted: Sequence[str] = ()
) -> list[DataWarning]:
    """A series that reaches `end` is whole, however far the others go."""
    connection.execute("delete from warnings where feed = ? and kind = 'stale'", [feed.name])
    rows = connection.execute(
        f"""select ticker, max(last_date) as last, (select max(date) from prices) as newest
            from _series where feed = ? group by ticker
            having least(newest, ?::date) - last > {STALE_DAYS} order by ticker""",
        [feed.name, end],
    ).fetchall()
    what = "price" if feed.is_prices else "implied volatility"
    warnings = [
        DataWarning("stale", f"its last {what}, though there are prices up to {newest}. Has it stopped?", ticker, last)
        for ticker, last, newest in rows
        if not wanted or ticker in wanted
    ]
    store_warnings(connection, feed.name, warnings)
    return warnings

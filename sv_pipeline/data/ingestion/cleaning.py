"""`prices` and `implied_volatility`: one value a day from all the sources, with the user's corrections."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import as_days
from sv_pipeline.data.ingestion import overrules, overruling, pending, seams, sessions, spikes
from sv_pipeline.data.ingestion.chains import maturities
from sv_pipeline.data.ingestion.corrections import Corrections, record_corrections
from sv_pipeline.data.ingestion.outcome import Ingested, count_rows, step, store_warnings, summarise
from sv_pipeline.data.ingestion.suspects import FLAT_DAYS, KINDS, Closes, find_suspects
from sv_pipeline.data.sources.base import BETWEEN_SOURCES, PRICES, SPIKE, DataWarning, Feed
from sv_pipeline.home import Home
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, sql, writes

STALE_DAYS = 7  # calendar days behind the newest price


@step
def prices(home: Home, settings: Settings, outcome: Ingested) -> None:
    """One close for each ticker and day. A power-of-ten spike is quarantined; other suspect closes get a warning."""
    wanted = overrules.read_overrules(home.path / settings.prices.corrections)
    with home.warehouse.write() as connection:
        earliest = pending.claim(connection, "prices", "raw_prices")
        again = list(_spikes_never_sought(connection).items())
        if since := sessions.keep_calendar(connection, settings):
            again += [(ticker, max(since, day)) for ticker, day in _first_days(connection, "prices").items()]
        overruled, restated, warnings = overruling.adopt(connection, wanted, settings.prices.corrections)
        for ticker, day in (*again, *overruled, *restated):
            earliest[ticker] = min(day, earliest.get(ticker, day))
        before = _closes_on(connection, overruled)

        warnings += _rebuild_prices(connection, earliest, settings, outcome)
        overruling.mark_overruled(connection)
        seams.drop_vanished_seams(connection)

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
        named = named_implied(settings)
        if sql.read_metadata(connection, "implied") != named:
            claimed |= {t: min(day, claimed.get(t, day)) for t, day in _first_days(connection, "implied").items()}
            sql.write_metadata(connection, "implied", named)
        claimed |= {t: min(day, claimed.get(t, day)) for t, day in maturities.claim(connection, settings).items()}
        for batch in pending.batches(connection, claimed, "implied_volatility", context=0):
            earliest |= _rebuild_implied(connection, batch, settings, outcome)
        changes.record(connection, "implied_volatility", earliest)
        for maturity in sorted({entry.maturity_days for entry in settings.implied}):
            outcome.warnings += summarise(_note_stale(connection, Feed(maturity), settings.end))
        count_rows(connection, outcome, "implied")


def _first_days(connection: Connection, feeds: str) -> dict[str, dt.date]:
    """The first day of every ticker in the feeds whose names start with `feeds`."""
    select = "select ticker, min(first_date) from _series where feed ^@ ? group by ticker"
    return dict(connection.execute(select, [feeds]).fetchall())


def _spikes_never_sought(connection: Connection) -> dict[str, dt.date]:
    """The tickers with a tenfold move, if this warehouse was never searched for spikes. The first release kept them."""
    if sql.read_metadata(connection, "spikes"):
        return {}
    sql.write_metadata(connection, "spikes", "quarantined")
    select = f"""select ticker, min(date) from (from returns union all from _reopenings)
                 where abs(log_return) >= {spikes.SMALLEST_STEP} group by ticker"""
    return dict(connection.execute(select).fetchall())


def _rebuild_prices(
    connection: Connection, earliest: dict[str, dt.date], settings: Settings, outcome: Ingested
) -> list[DataWarning]:
    """Rebuild each ticker from its earliest changed day, or from its start if a spike may have begun before that."""
    warnings: list[DataWarning] = []
    unsettled: set[str] = set()
    for batch in pending.batches(connection, earliest, "prices", context=FLAT_DAYS):
        warnings += _rebuild_batch(connection, batch, settings, outcome, unsettled)
    whole = dict.fromkeys(unsettled, dt.date.min)
    for batch in pending.batches(connection, whole, "prices", context=0):
        _rebuild_batch(connection, batch, settings, outcome, set())
    changes.record(connection, "prices", earliest | whole)
    return warnings


def _rebuild_batch(
    connection: Connection, batch: pending.TickerBatch, settings: Settings, outcome: Ingested, unsettled: set[str]
) -> list[DataWarning]:
    """A few earlier days are read too, as the first new close is judged against them.

    A ticker with a power-of-ten step among those days is added to `unsettled`.
    """
    replaced = "(from _overrules where confirmed is not true) as replaced"
    given = connection.sql(
        f"""select position, date, close
            from (from raw_prices anti join {replaced} using (ticker, date)) as {batch.rows_of("given", "start")}
            union all
            select position, date, close * factor from {batch.rows_of("_overrules", "start")} and close is not null"""
    ).to_arrow_table()
    closes, disputed = _one_a_day(Closes(*(column.to_numpy() for column in given.columns)))
    _quarantine_disputes(connection, batch, PRICES.raw, "'prices'", PRICES.value, any_found=disputed)

    steps, powers = spikes.power_steps(closes)
    stepped = closes.take(steps)
    unsettled.update(batch.tickers[at] for at in stepped.positions[stepped.days < batch.since[stepped.positions]])
    closes = _quarantine_spikes(connection, batch, closes, steps, powers)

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
    batch.delete(connection, "warnings", f"feed = 'prices' and {sql.among('kind', KINDS)}")
    store_warnings(connection, PRICES.name, warnings)
    return warnings


def _quarantine_spikes(
    connection: Connection, batch: pending.TickerBatch, closes: Closes, steps: Integers, powers: Integers
) -> Closes:
    """Move the spikes to quarantine, and return the other closes."""
    batch.delete(connection, "quarantine", f"reason = '{SPIKE}'")
    if not len(steps):
        return closes
    overruled = set(connection.execute("select ticker, date from _overrules").fetchall())
    spiked = spikes.find_spikes(
        closes, steps, powers, lambda row: (batch.tickers[closes.positions[row]], closes.days[row].item()) in overruled
    )
    found = pa.table({"ticker": batch.names(closes.positions[spiked]), "date": closes.days[spiked]})
    with writes.registered(connection, spiked=found):
        connection.execute(
            f"""insert into quarantine by name
                select date, ticker, source, close::varchar as value, '{SPIKE}' as reason, 'prices' as feed,
                    false as overruled
                from (from raw_prices semi join spiked using (ticker, date)) as {batch.rows_of("given")}"""
        )
    return closes.take(~spiked)


def _one_a_day(given: Closes) -> tuple[Closes, bool]:
    """Sort the closes, merge equal ones of one day and drop conflicting ones. Also returns whether any conflicted."""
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
    """Quarantine every value of a day on which the sources differ. `feed` is an SQL expression for a row's feed."""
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


def named_implied(settings: Settings) -> str:
    """The SQL condition for the series that [[implied]] names now. `raw_implied` also keeps those named earlier."""
    conditions = []
    for entry in settings.implied_series:
        underlying = f"ticker = {sql.literal(entry.underlying)}" if entry.underlying else "true"
        conditions.append(f"{Feed(entry.maturity_days).condition} and {underlying}")
    return " or ".join(sorted(conditions)) or "false"


def _rebuild_implied(
    connection: Connection, batch: pending.TickerBatch, settings: Settings, outcome: Ingested
) -> dict[str, dt.date]:
    """Rebuild `implied_volatility`, and return each underlying's earliest day that differs from what was stored."""
    _quarantine_disputes(connection, batch, "raw_implied", "'implied:' || maturity_days", "implied")
    with writes.registered(connection, of_chains=maturities.from_chains(connection, batch, settings, outcome)):
        fresh = connection.sql(
            f"""with ready as (
                    select date, ticker, maturity_days, min(implied) as implied from {batch.rows_of("raw_implied")}
                    and ({named_implied(settings)}) group by all having min(implied) = max(implied))
                from ready union all by name from of_chains anti join ready using (date, ticker, maturity_days)
                order by ticker, maturity_days, date"""
        ).to_arrow_table()
    outcome.check(fresh)
    with writes.registered(connection, fresh=fresh):
        maturities.note_corrections(connection, batch, outcome)
        earliest = connection.execute(
            f"""with stored as (select {", ".join(fresh.column_names)} from {batch.rows_of("implied_volatility")})
                select ticker, min(date)
                from ((from stored except from fresh) union all (from fresh except from stored))
                group by ticker"""
        ).fetchall()
    batch.delete(connection, "implied_volatility")
    outcome.changed += writes.append(connection, "implied_volatility", fresh)
    return dict(earliest)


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
    """Warn of series that end well before the others. One that reaches the setting `end` is complete."""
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

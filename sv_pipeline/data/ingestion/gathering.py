"""`raw_prices` and `raw_implied`: asking each source for what is new."""

from collections.abc import Collection, Mapping, Sequence

from sv_pipeline.data.ingestion import from_files, from_yahoo
from sv_pipeline.data.ingestion.feeds import BETWEEN_SOURCES, PRICES, Delivery, Feed
from sv_pipeline.data.ingestion.from_files import Entry, Seen
from sv_pipeline.data.ingestion.outcome import (
    Ingested,
    Notice,
    append_records,
    step,
    store_notices,
    summarise,
    take_stock,
)
from sv_pipeline.data.ingestion.overrules import is_adopted, mark_overruled
from sv_pipeline.data.ingestion.raw import RawStore
from sv_pipeline.errors import SourceUnavailable, UserError
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection

_AMONG = "in (select unnest(?::varchar[]))"


@step
def raw_prices(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The closes that the sources give. Only changed files are read, and only new days fetched."""
    _gather(home, settings, PRICES, [settings.prices], outcome)
    with home.warehouse.write() as connection:
        if settings.prices.source != "yahoo":
            _note_missing_tickers(connection, settings.prices.tickers)
        _conclude(connection, outcome, "prices")
    if not outcome.rows:
        raise UserError(" ".join(["No price could be read.", *outcome.warnings[:3]]))


@step
def raw_implied(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The implied volatilities that the sources give, in points."""
    feeds = _entries_by_feed(settings)
    for feed, entries in feeds.items():
        if not feed.is_prices:
            _gather(home, settings, feed, entries, outcome)
    with home.warehouse.write() as connection:
        connection.execute(
            f"delete from warnings where feed not {_AMONG} and kind != 'note'", [[f.name for f in feeds]]
        )
        _conclude(connection, outcome, "implied")


def changed_sources(home: Home, settings: Settings) -> list[str]:
    """The files that are new or changed since a run last saw them, the corrections file too. Nothing is written."""
    corrections = home.path / settings.prices.corrections
    feeds = _entries_by_feed(settings)
    files = {feed: from_files.list_files(home, settings, entries) for feed, entries in feeds.items()}
    if not home.warehouse.exists():
        return [file.source for listed in files.values() for file in listed]
    with home.warehouse.read() as connection:
        seen = {feed: _files_seen(connection, feed) for feed in files}
        applied = is_adopted(connection, corrections)
    changed = [file.source for feed, listed in files.items() for file in listed if file.has_changed(seen[feed])]
    return changed if applied else [*changed, settings.prices.corrections]


def _entries_by_feed(settings: Settings) -> dict[Feed, list[Entry]]:
    feeds: dict[Feed, list[Entry]] = {PRICES: [settings.prices]}
    for entry in settings.implied:
        feeds.setdefault(Feed(entry.maturity_days), []).append(entry)
    return feeds


def _gather(home: Home, settings: Settings, feed: Feed, entries: Sequence[Entry], outcome: Ingested) -> None:
    files = from_files.list_files(home, settings, entries)
    symbols = from_yahoo.list_symbols(entries)
    present = {file.source for file in files} | {symbol.source for symbol in symbols}
    with home.warehouse.write() as connection:
        _forget_absent(connection, feed, present)
        seen = _files_seen(connection, feed)
        requests = from_yahoo.plan(connection, feed, symbols)

    refusals = []
    for batch in from_files.deliveries(files, seen, settings.trading_calendar):
        refusals += [delivery.notices[0].message for delivery in batch if delivery.refused]
        with home.warehouse.write() as connection:
            _store_files(RawStore(connection, feed, present, outcome), batch, seen)
    if files and len(refusals) == len(files):
        raise UserError(refusals[0])

    try:
        for delivery in from_yahoo.deliveries(requests, settings.trading_calendar, home.path / ".yfinance"):
            with home.warehouse.write() as connection:
                _store_replies(RawStore(connection, feed, present, outcome), delivery)
    except SourceUnavailable as failure:
        if feed.is_prices:
            raise
        with home.warehouse.write() as connection:  # the models that need no VIX can go on
            store_notices(connection, feed.name, [Notice("unread", str(failure), source=symbols[0].source)])


def _files_seen(connection: Connection, feed: Feed) -> dict[str, Seen]:
    rows = connection.execute(
        "select source, stamp, options, ending, again from _files where feed = ?", [feed.name]
    ).fetchall()
    return {source: Seen(*rest) for source, *rest in rows}


def _forget_absent(connection: Connection, feed: Feed, present: Collection[str]) -> None:
    """A source that is gone keeps its rows, but no longer disputes a day: the files that overlap it are read again."""
    absent = "feed = $feed and source not in (select unnest($present::varchar[]))"
    parameters = {"feed": feed.name, "present": list(present)}
    connection.execute(
        f"""update _files set again = true where feed = $feed and source in (
                select other.source
                from (select * from _series semi join _files using (feed, source) where {absent}) as gone
                join _series as other using (feed, ticker)
                where other.first_date <= gone.last_date and gone.first_date <= other.last_date)""",
        parameters,
    )
    connection.execute(f"delete from _files where {absent}", parameters)
    connection.execute(f"delete from quarantine where {absent} and reason != '{BETWEEN_SOURCES}'", parameters)
    connection.execute(f"delete from warnings where feed = $feed and kind = 'unread' or {absent}", parameters)


def _store_files(raw: RawStore, batch: Sequence[Delivery], seen: Mapping[str, Seen]) -> None:
    connection, feed = raw.connection, raw.feed.name
    for delivery in batch:
        if (before := seen.get(delivery.source)) and delivery.refused:
            delivery.options = before.options
        delivery.afresh = before is not None and before.options != delivery.options
    read = [delivery for delivery in batch if not delivery.refused]
    raw.store(read)

    theirs, parameters = (
        f"feed = ? and source {_AMONG}",
        [feed, [delivery.source for delivery in read if not delivery.partial]],
    )
    connection.execute(f"delete from warnings where {theirs}", parameters)
    connection.execute(f"delete from quarantine where {theirs} and reason != '{BETWEEN_SOURCES}'", parameters)
    _store_findings(connection, feed, batch)
    connection.execute(f"delete from _files where {theirs}", [feed, [delivery.source for delivery in batch]])
    stamps = [{**vars(delivery), "feed": feed, "again": delivery.refused or delivery.held_back} for delivery in batch]
    append_records(connection, "_files", stamps)


def _store_replies(raw: RawStore, delivery: Delivery) -> None:
    raw.store([delivery])
    raw.connection.execute(
        """delete from quarantine using (select unnest(?::varchar[]) as ticker, unnest(?::date[]) as first) as fetched
           where feed = ? and source = ? and quarantine.ticker = fetched.ticker and date >= first""",
        [
            [series.ticker for series in delivery.series],
            [series.days[0].item() for series in delivery.series],
            raw.feed.name,
            delivery.source,
        ],
    )
    _store_findings(raw.connection, raw.feed.name, [delivery])


def _store_findings(connection: Connection, feed: str, batch: Sequence[Delivery]) -> None:
    rejected = [{**row, "source": d.source, "feed": feed, "overruled": False} for d in batch for row in d.rejected]
    append_records(connection, "quarantine", rejected)
    mark_overruled(connection)
    store_notices(connection, feed, [notice for delivery in batch for notice in delivery.notices])


def _note_missing_tickers(connection: Connection, wanted: Sequence[str]) -> None:
    found = connection.execute("select distinct ticker from _series where feed = 'prices'").fetchall()
    missing = sorted(set(wanted) - {ticker for (ticker,) in found})
    message = "listed in tickers under [prices], but in no file. Check its spelling."
    store_notices(connection, PRICES.name, [Notice("unread", message, ticker) for ticker in missing])


def _conclude(connection: Connection, outcome: Ingested, feeds: str) -> None:
    take_stock(connection, outcome, feeds)
    standing = connection.execute(
        "select kind, message, ticker, date from warnings where feed ^@ ? and kind in ('unread', 'unfinished', 'note')"
        " order by kind desc, source, ticker",
        [feeds],
    ).fetchall()
    outcome.warnings += summarise(Notice(*row) for row in standing)

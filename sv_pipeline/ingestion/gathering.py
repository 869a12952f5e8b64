"""`raw_prices` and `raw_implied`: asking each source for what is new."""

from collections.abc import Collection, Sequence

from sv_pipeline.errors import SourceUnavailable, UserError
from sv_pipeline.home import Home
from sv_pipeline.ingestion import from_files, from_yahoo
from sv_pipeline.ingestion.feeds import BETWEEN_SOURCES, PRICES, Delivery, Feed
from sv_pipeline.ingestion.from_files import Entry, File
from sv_pipeline.ingestion.outcome import Ingested, Notice, append_records, step, store_notices, summarise, take_stock
from sv_pipeline.ingestion.overrules import mark_overruled
from sv_pipeline.ingestion.raw import RawStore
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
    feeds = [Feed(days) for days in sorted({entry.maturity_days for entry in settings.implied})]
    for feed in feeds:
        entries = [entry for entry in settings.implied if entry.maturity_days == feed.maturity_days]
        _gather(home, settings, feed, entries, outcome)
    with home.warehouse.write() as connection:
        in_use = [feed.name for feed in (PRICES, *feeds)]
        connection.execute(f"delete from warnings where feed not {_AMONG} and kind != 'note'", [in_use])
        _conclude(connection, outcome, "implied")


def _gather(home: Home, settings: Settings, feed: Feed, entries: Sequence[Entry], outcome: Ingested) -> None:
    corrections_file = home.path / settings.prices.corrections
    files = from_files.list_files(home, [entry for entry in entries if entry.source != "yahoo"], skip=corrections_file)
    symbols = from_yahoo.list_symbols([entry for entry in entries if entry.source == "yahoo"])
    present = {file.source for file in files} | {symbol.source for symbol in symbols}

    with home.warehouse.write() as connection:
        _forget_absent(connection, feed, present)
        rows = connection.execute("select source, stamp, options from _files where feed = ?", [feed.name]).fetchall()
        requests = from_yahoo.plan(connection, feed, symbols)
    read_before = {source: (stamp, options) for source, stamp, options in rows}

    refusals = []
    changed = [file for file in files if _has_changed(file, read_before.get(file.source))]
    for batch in from_files.deliveries(changed, settings.trading_calendar):
        for delivery in batch:
            before = read_before.get(delivery.source)
            delivery.afresh = delivery.is_file and before is not None and before[1] != delivery.options
        refusals += [delivery.notices[0].message for delivery in batch if not delivery.is_file]
        with home.warehouse.write() as connection:
            _store_files(RawStore(connection, feed, present, outcome), batch)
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


def _has_changed(file: File, before: tuple[str, str] | None) -> bool:
    try:
        return before != (file.stamp(), file.options())
    except OSError:
        return True


def _forget_absent(connection: Connection, feed: Feed, present: Collection[str]) -> None:
    """A source that is gone keeps its rows, but no longer disputes a day: the files that overlap it are read again."""
    absent = "feed = $feed and source not in (select unnest($present::varchar[]))"
    parameters = {"feed": feed.name, "present": list(present)}
    connection.execute(
        f"""update _files set stamp = '' where feed = $feed and source in (
                select other.source
                from (select * from _series semi join _files using (feed, source) where {absent}) as gone
                join _series as other using (feed, ticker)
                where other.first_date <= gone.last_date and gone.first_date <= other.last_date)""",
        parameters,
    )
    connection.execute(f"delete from _files where {absent}", parameters)
    connection.execute(f"delete from quarantine where {absent} and reason != '{BETWEEN_SOURCES}'", parameters)
    connection.execute(f"delete from warnings where feed = $feed and kind = 'unread' or {absent}", parameters)


def _store_files(raw: RawStore, batch: Sequence[Delivery]) -> None:
    connection, feed = raw.connection, raw.feed.name
    read = [delivery for delivery in batch if delivery.is_file]
    raw.store(read)
    theirs, parameters = f"feed = ? and source {_AMONG}", [feed, [delivery.source for delivery in read]]
    connection.execute(f"delete from _files where {theirs}", parameters)
    connection.execute(f"delete from warnings where {theirs}", parameters)
    connection.execute(f"delete from quarantine where {theirs} and reason != '{BETWEEN_SOURCES}'", parameters)
    stamps = [{"feed": feed, "source": d.source, "stamp": d.stamp, "options": d.options} for d in read]
    append_records(connection, "_files", stamps)
    _store_findings(connection, feed, batch)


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

"""`raw_prices` and `raw_implied`: asking each source for what is new."""

import datetime as dt
import pkgutil
from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa

from sv_pipeline import registry
from sv_pipeline.data.ingestion.books.files import changed_files, forget_unused_feeds
from sv_pipeline.data.ingestion.chains.quotes import changed_chain_files, drop_findings_if_unused
from sv_pipeline.data.ingestion.covariates import models_read
from sv_pipeline.data.ingestion.earnings import changed_earnings_files, start_afresh_if_source_changed
from sv_pipeline.data.ingestion.forgetting import (
    EVERYTHING,
    applied_forgotten,
    apply_forgotten,
    leave_out_forgotten,
    read_forgotten,
)
from sv_pipeline.data.ingestion.misspellings import note_lookalikes
from sv_pipeline.data.ingestion.outcome import (
    DataWarning,
    Ingested,
    append_records,
    count_rows,
    step,
    store_warnings,
    summarise,
)
from sv_pipeline.data.ingestion.overrules import is_adopted
from sv_pipeline.data.ingestion.overruling import mark_overruled
from sv_pipeline.data.ingestion.raw import RawStore
from sv_pipeline.data.ingestion.raw_bars import keep_bars, store_bars
from sv_pipeline.data.sources.base import (
    BETWEEN_SOURCES,
    PRICES,
    SPIKE,
    Delivery,
    Entry,
    Feed,
    SeenFile,
    Source,
    StoredFeed,
)
from sv_pipeline.errors import SourceUnavailable, UserError
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, sql, writes

_OF_SOURCES = ("unread", "unfinished", "future", "cut", "seam", "lookalike", "mistyped", "note")  # kinds of warning
_AMONG = "in (select unnest(?::varchar[]))"
_BY_THE_SOURCE = f"reason not in ('{BETWEEN_SOURCES}', '{SPIKE}')"  # cleaning keeps those rows of `quarantine` itself


@step
def raw_prices(home: Home, settings: Settings, outcome: Ingested) -> None:
    """The closes that the sources give. Only changed files are read, and only new days fetched."""
    _gather(home, settings, PRICES, [settings.prices], outcome)
    with home.warehouse.write() as connection:
        if not _sources(home, settings, [settings.prices])[0].is_remote:  # a service names those itself
            _note_missing_tickers(connection, settings.prices.tickers)
        note_lookalikes(connection, settings)
        if not settings.earnings:  # and so the step that fills that table may not run
            start_afresh_if_source_changed(connection, settings)
        _summarise(connection, outcome, "prices")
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
            f"delete from warnings where feed ^@ 'implied' and feed not {_AMONG} and kind != 'note'",
            [[f.name for f in feeds]],
        )
        forget_unused_feeds(connection, settings)
        drop_findings_if_unused(connection, settings)
        _summarise(connection, outcome, "implied")


def changed_sources(home: Home, settings: Settings) -> list[str]:
    """The files that are new or changed since a run last saw them, the corrections file too. Nothing is written."""
    corrections = home.path / settings.prices.corrections
    sources = [(feed, _sources(home, settings, entries)) for feed, entries in _entries_by_feed(settings).items()]
    with home.warehouse.read() as connection:
        stored = {feed: _stored(connection, feed) for feed, _ in sources}
        applied = {
            settings.prices.corrections: is_adopted(connection, corrections),
            home.forgotten_file.name: applied_forgotten(connection) == read_forgotten(home),
        }
        of_books = changed_files(connection, home, settings)
    changed = [name for feed, some in sources for source in some for name in source.changed(stored[feed])] + of_books
    changed += changed_earnings_files(home, settings) + changed_chain_files(home, settings)
    return [*changed, *(name for name, is_applied in applied.items() if not is_applied)]


def removed_sources(home: Home, settings: Settings) -> list[str]:
    """The files that are gone since a run last saw them, and that left a value in quarantine or a warning."""
    feeds = _entries_by_feed(settings).items()
    present = {name for _, entries in feeds for source in _sources(home, settings, entries) for name in source.names()}
    select = """select source from _files
                semi join (select feed, source from quarantine union select feed, source from warnings) as found
                using (feed, source) where list_contains(?, feed) order by source"""
    with home.warehouse.read() as connection:
        seen = connection.execute(select, [[feed.name for feed, _ in feeds]]).fetchall()
    return [source for (source,) in seen if source not in present]


def has_remote_source(home: Home, settings: Settings) -> bool:
    return any(source.is_remote for source in _sources(home, settings, [settings.prices, *settings.implied]))


def days_due(
    home: Home, settings: Settings, table: str, tickers: Collection[str], now: dt.datetime, latest: dt.date
) -> dict[str, dt.date]:
    """The newest day, up to `latest`, that each series of `prices` or `implied_volatility` should have at `now`."""
    due = dict.fromkeys(tickers, latest)
    for source in _sources(home, settings, [settings.prices] if table == PRICES.clean else settings.implied_series):
        due |= source.days_due(tickers, now, latest)
    return due


def _sources(home: Home, settings: Settings, entries: Sequence[Entry]) -> list[Source]:
    """A source of each kind that the entries of the settings name."""
    return [
        pkgutil.resolve_name(kind.implementation)(home, settings, own)
        for name, kind in registry.SOURCES.items()
        if (own := [entry for entry in entries if entry.source == name])
    ]


def _entries_by_feed(settings: Settings) -> dict[Feed, list[Entry]]:
    feeds: dict[Feed, list[Entry]] = {PRICES: [settings.prices]}
    for entry in settings.implied_series:
        feeds.setdefault(Feed(entry.maturity_days), []).append(entry)
    return feeds


def _gather(home: Home, settings: Settings, feed: Feed, entries: Sequence[Entry], outcome: Ingested) -> None:
    sources = _sources(home, settings, entries)
    present = set().union(*(source.names() for source in sources))
    forgotten = read_forgotten(home)
    with home.warehouse.write() as connection:
        apply_forgotten(connection, forgotten)
        _release_absent(connection, feed, present)
        with_bars = feed.is_prices and keep_bars(connection, models_read(settings, "bars"))
        stored = _stored(connection, feed)._replace(with_bars=with_bars)

    for source in sources:
        refusals = []
        try:
            for batch in source.deliveries(stored):
                for delivery in batch:
                    leave_out_forgotten(delivery, forgotten)
                refusals += [delivery.warnings[0].message for delivery in batch if delivery.refused]
                with home.warehouse.write() as connection:
                    raw = RawStore(connection, feed, present, outcome)
                    if batch[0].is_file:
                        _store_files(raw, batch, stored.files)
                    else:
                        _store_replies(raw, batch)
                    if with_bars:
                        store_bars(connection, batch, present)
        except SourceUnavailable as failure:
            if feed.is_prices:
                raise
            with home.warehouse.write() as connection:  # the models that need no VIX can go on
                store_warnings(connection, feed.name, [DataWarning("unread", str(failure), source=min(source.names()))])
        if refusals and len(refusals) == len(source.names()):
            raise UserError(refusals[0])


def _stored(connection: Connection, feed: Feed) -> StoredFeed:
    def rows(select: str) -> list[tuple]:
        return connection.execute(f"select source, {select} where feed = ?", [feed.name]).fetchall()

    files = {source: SeenFile(*rest) for source, *rest in rows("stamp, options, ending, again from _files")}
    spans = {  # a series whose bars are still to be fetched counts as one day long, so that it is fetched whole
        (source, name): (last if lacks_bars else first, last)
        for source, name, first, last, lacks_bars in rows("ticker, first_date, last_date, lacks_bars from _series")
    }
    everywhere = connection.execute("select source, ticker, last_date from _series").fetchall()
    rates = connection.execute("select source, base || currency, max(date) from _delivered_rates group by all")
    last_days, last_rates = ({(source, name): last for source, name, last in x} for x in (everywhere, rates.fetchall()))
    return StoredFeed(last_days, files, spans, last_rates=last_rates)


def _release_absent(connection: Connection, feed: Feed, present: Collection[str]) -> None:
    """Handle the sources that are gone. Their rows stay, but no longer conflict with another source's.

    The files that overlap them are therefore read again.
    """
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
    connection.execute(f"delete from quarantine where {absent} and {_BY_THE_SOURCE}", parameters)
    connection.execute(f"delete from warnings where feed = $feed and kind = 'unread' or {absent}", parameters)


def _store_files(raw: RawStore, batch: Sequence[Delivery], seen: Mapping[str, SeenFile]) -> None:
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
    connection.execute(f"delete from quarantine where {theirs} and {_BY_THE_SOURCE}", parameters)
    _store_findings(connection, feed, batch)
    connection.execute(f"delete from _files where {theirs}", [feed, [delivery.source for delivery in batch]])
    stamps = [{**vars(delivery), "feed": feed, "again": delivery.refused or delivery.held_back} for delivery in batch]
    append_records(connection, "_files", stamps)


def _store_replies(raw: RawStore, batch: Sequence[Delivery]) -> None:
    raw.store(batch)
    fetched = [
        {"source": one.source, "ticker": one.ticker, "first": one.days[0].item()} for d in batch for one in d.series
    ]
    if fetched:
        with writes.registered(raw.connection, fetched=pa.Table.from_pylist(fetched)):
            raw.connection.execute(
                f"""delete from quarantine using fetched where feed = ? and quarantine.source = fetched.source
                    and quarantine.ticker = fetched.ticker and date >= first and {_BY_THE_SOURCE}""",
                [raw.feed.name],
            )
    _store_findings(raw.connection, raw.feed.name, batch)


def _store_findings(connection: Connection, feed: str, batch: Sequence[Delivery]) -> None:
    rejected = [{**row, "source": d.source, "feed": feed, "overruled": False} for d in batch for row in d.rejected]
    append_records(connection, "quarantine", rejected)
    mark_overruled(connection)
    store_warnings(connection, feed, [warning for delivery in batch for warning in delivery.warnings])


def _note_missing_tickers(connection: Connection, wanted: Sequence[str]) -> None:
    found = connection.execute("select distinct ticker from _series where feed = 'prices'").fetchall()
    forgotten = {ticker for ticker, before in applied_forgotten(connection).items() if before == EVERYTHING}
    missing = sorted(set(wanted) - {ticker for (ticker,) in found} - forgotten)
    message = "listed in tickers under [prices], but in no file. Check its spelling."
    store_warnings(connection, PRICES.name, [DataWarning("unread", message, ticker) for ticker in missing])


def _summarise(connection: Connection, outcome: Ingested, feeds: str) -> None:
    count_rows(connection, outcome, feeds)
    standing = connection.execute(
        f"select kind, message, ticker, date from warnings where feed ^@ ? and {sql.among('kind', _OF_SOURCES)}"
        " order by kind desc, source, ticker",
        [feeds],
    ).fetchall()
    outcome.warnings += summarise(DataWarning(*row) for row in standing)

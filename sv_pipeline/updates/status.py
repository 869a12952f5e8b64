"""What is fresh, stale, failed, fallen back or quarantined, and what to do about it. Nothing here writes."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sv_pipeline.data import ingestion
from sv_pipeline.steps.days import date_of
from sv_pipeline.updates.feeds import lateness
from sv_pipeline.updates.journal import Journal
from sv_pipeline.updates.ledger import Ledger
from sv_pipeline.updates.needs import Ledgers
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span, hull
from sv_pipeline.warehouse import Connection

RUN = "Run `sv-pipeline run`."
_GRACE = dt.timedelta(hours=3)  # after the close, for the data to come and the run to end
_NAMED = 5


@dataclass(frozen=True)
class Finding:
    kind: str
    needs_attention: bool
    what: str
    remedy: str = ""
    subjects: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Freshness:
    asset: str
    state: str  # fresh; missing (never computed); stale (computed, but data or settings have changed)
    done_through: dt.date | None
    to_do: str | None = None
    subjects: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Status:
    last_price: dt.date | None
    running: bool
    assets: list[Freshness]
    findings: list[Finding]

    @property
    def needs_attention(self) -> bool:
        return any(finding.needs_attention for finding in self.findings)


def status_of(scene: Scene) -> Status:
    warehouse, journal = scene.home.warehouse, Journal.of(scene.home)
    running = warehouse.is_busy() if warehouse.exists() else False
    findings = list(_of_last_run(journal, running))
    if not warehouse.exists():
        return Status(None, running, [], [*findings, Finding("missing", True, "Nothing has been computed yet.", RUN)])
    if files := ingestion.changed_sources(scene.home, scene.settings):
        findings.append(Finding("stale", True, f"Changed since they were read: {_some(files)}.", RUN))
    with warehouse.read() as connection:
        ledgers = Ledgers(connection, scene)
        assets = [_freshness(ledger, ledgers.days) for ledger in ledgers.values()]
        if ledgers.days is None:
            findings.append(Finding("missing", True, "There is no return on or after `start`.", RUN))
        for state, why in (("stale", "Data or settings have changed for"), ("missing", "Days are missing from")):
            if behind := [asset.asset for asset in assets if asset.state == state]:
                findings.append(Finding(state, True, f"{why} {', '.join(behind)}.", RUN))
        findings += _of_feeds(connection, scene, journal)
        findings += of_data(connection, scene)
        return Status(scene.last_price(connection), running, assets, findings)


def of_data(connection: Connection, scene: Scene) -> Iterator[Finding]:
    """What a run cannot put right by itself."""
    yield from _of_fits(connection, scene)
    yield from _of_holdings(connection, scene)
    least, tickers = scene.rules.min_window, set(scene.tickers(connection))
    young = connection.execute(f"select ticker from tickers where n < {least} order by 1").fetchall()
    if short := [ticker for (ticker,) in young if ticker in tickers]:
        what = f"Too short for a fit, with fewer than {least} returns: {_some(short)}."
        yield Finding("too_short", len(short) == len(tickers), what, "Add history, or lower min_window.", short)
    kept_out = "select coalesce(ticker, source), count(*) from quarantine where not overruled group by 1 order by 1"
    if counts := dict(connection.execute(kept_out).fetchall()):
        what = f"{sum(counts.values()):,} value(s) of {_some(list(counts))} are in quarantine."
        remedy = (
            "See `select * from quarantine`. Mend the source, remove the older of two downloads that differ, "
            f"or overrule it in {scene.settings.prices.corrections}."
        )
        yield Finding("quarantined", True, what, remedy, list(counts))
    warnings = """
        select kind, count(*),
            first(concat_ws(': ', nullif(concat_ws(' ', ticker, date), ''), message) order by date desc),
            list(distinct ticker order by ticker) filter (ticker is not null)
        from warnings group by kind order by kind"""
    for kind, count, message, subjects in connection.execute(warnings).fetchall():
        more = f"{count - 1:,} more like it: `select * from warnings where kind = '{kind}'`." if count > 1 else ""
        yield Finding("warning", kind == "unread", message, more, subjects or [])
    yield from (Finding("note", False, note) for note in scene.settings.notes)


def _of_last_run(journal: Journal, running: bool) -> Iterator[Finding]:
    if journal.unfinished and not running:
        yield Finding("failed", True, "The last run was killed.", RUN)
    elif journal.failure:
        yield Finding("failed", True, f"The last run failed. {journal.failure}", RUN)
    for subject, why in journal.set_aside.items():
        yield Finding("failed", True, f"{subject} was set aside by {why}", "Check its prices and settings.", [subject])
    if journal.undelivered:
        yield Finding("alerts", True, journal.undelivered, "Check the webhook's URL. The next run tries again.")


def _of_feeds(connection: Connection, scene: Scene, journal: Journal) -> Iterator[Finding]:
    """Old prices are a fault only in a home that has had new ones: another may be a study of the past."""
    now = dt.datetime.now(dt.UTC) - _GRACE
    for table in ("prices", "implied_volatility"):
        if late := lateness(connection, scene, table, now):
            newest = scene.last_price(connection)
            stopped = table == "prices" and journal.live and newest is not None and newest < scene.due(now)
            yield Finding("late", stopped, late, "Check the source, or set `end` if no more is to come.")


def _of_fits(connection: Connection, scene: Scene) -> Iterator[Finding]:
    """Those of the newest refit period."""
    newest = connection.execute("select max(date) - date '1970-01-01' from fits").fetchall()[0][0]
    if newest is None:
        return
    days, tickers = Span(scene.rules.period_start(newest), newest), set(scene.tickers(connection))
    select = f"""
        select status, model, mode(message), list(ticker order by ticker) from fits
        where {days.sql} and status in ('failed', 'fallback') group by all order by all"""
    for status, model, message, found in connection.execute(select).fetchall():
        if (subjects := [ticker for ticker in found if ticker in tickers]) and model in scene.listed:
            verb = "failed" if status == "failed" else "fell back"
            remedy = f"See `select * from fits where status = '{status}'`, and check those prices."
            yield Finding(
                status, status == "failed", f"{model} {verb} for {_some(subjects)}: {message}", remedy, subjects
            )


def _of_holdings(connection: Connection, scene: Scene) -> Iterator[Finding]:
    """Those that had no fit of their own on the newest day."""
    select = """
        select portfolio, list(distinct ticker order by ticker) from portfolio_notes
        where date = (select max(date) from portfolio_risk) and rule in ('stand_in', 'proxy', 'cash')
        group by portfolio order by portfolio"""
    for portfolio, tickers in connection.execute(select).fetchall() if scene.portfolios else ():
        if portfolio in scene.portfolios:
            what = f"In portfolio {portfolio}, a rule stands in for the fit of {_some(tickers)}."
            yield Finding("fallback", False, what, "See `select * from portfolio_notes`.", tickers)


def _freshness(ledger: Ledger, days: Span | None) -> Freshness:
    name = ledger.asset.name
    if days is None:
        return Freshness(name, "missing", None)
    gaps = list(ledger.gaps(days))
    if (lacking := hull(gap for *_, gap in gaps)) is None:
        return Freshness(name, "fresh", date_of(days.last))
    stale = any(
        span.first <= gap.last and gap.first <= span.last
        for model, subject, gap in gaps
        for span in ledger.written[model].get(subject, ())
    )
    partitions = ledger.scene.partitions_of(lacking)
    through = ledger.scene.calendar.last_open(date_of(partitions.first - 1))
    return Freshness(
        name,
        "stale" if stale else "missing",
        through if through >= ledger.scene.settings.start else None,
        str(partitions),
        sorted({subject for _, subject, _ in gaps}),
        sorted({model for model, *_ in gaps}),
    )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")

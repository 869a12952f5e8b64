"""What is fresh, stale, failed, fallen back or quarantined, and what to do about it. Nothing here writes."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field

from sv_pipeline.data import ingestion
from sv_pipeline.data.ingestion.gathering import days_due
from sv_pipeline.data.sources.base import LATE_FOR
from sv_pipeline.days import date_of
from sv_pipeline.engine import data_quality
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.planner import Planner
from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.run_state import RunState
from sv_pipeline.engine.spans import Span, hull
from sv_pipeline.engine.table import Finding
from sv_pipeline.errors import some_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.blind_spots import pinned_prices, pinned_warning
from sv_pipeline.warehouse.queries import ticker_filter, views_are_outdated

RUN = "Run `sv-pipeline run`."
_GRACE = dt.timedelta(hours=3)  # after the close, for the data to come and the run to end


@dataclass(frozen=True)
class Freshness:
    asset: str
    state: str  # fresh; missing (never computed); stale (computed, but data or settings have changed)
    done_through: dt.date | None
    to_do: str | None = None
    subjects: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class HomeStatus:
    last_price: dt.date | None
    running: bool
    assets: list[Freshness]
    findings: list[Finding]

    @property
    def needs_attention(self) -> bool:
        return any(finding.needs_attention for finding in self.findings)


def status_of(config: PipelineConfig) -> HomeStatus:
    warehouse, state = config.home.warehouse, RunState.of(config.home)
    running = warehouse.is_busy() if warehouse.exists() else False
    findings = list(_last_run_findings(state, running))
    if not warehouse.exists():
        return HomeStatus(
            None, running, [], [*findings, Finding("missing", True, "Nothing has been computed yet.", RUN)]
        )
    findings += [Finding("stale", True, why, RUN) for why in ingestion.reasons_to_ingest(config.home, config.settings)]
    with warehouse.read() as connection:
        planner = Planner(connection, config)
        assets = [freshness(progress, planner.days) for progress in planner.values()]
        if planner.days is None:
            findings.append(Finding("missing", True, "There is no return on or after `start`.", RUN))
        for kind, why in (("stale", "Data or settings have changed for"), ("missing", "Days are missing from")):
            if behind := [asset.asset for asset in assets if asset.state == kind]:
                findings.append(Finding(kind, True, f"{why} {', '.join(behind)}.", RUN))
        if views_are_outdated(connection, config.settings, config.models):
            what = "`latest_risk`, `model_scoreboard` or `vrp_ranks` still follow earlier tickers, models or `end`."
            findings.append(Finding("stale", True, what, RUN))
        findings += _lateness_findings(connection, config, state)
        findings += data_findings(connection, config)
        findings += (Finding("note", False, words) for words in config.settings.suggestions)
        return HomeStatus(config.last_price(connection), running, assets, findings)


def data_findings(connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
    """What a run cannot put right by itself."""
    for table in config.tables.values():
        yield from table.findings(connection, config)
    least, tickers = config.least_window, set(config.tickers(connection))
    young = connection.execute(f"select ticker from tickers where n < {least} order by 1").fetchall()
    if short := [ticker for (ticker,) in young if ticker in tickers]:
        what = f"Too short for a fit, with fewer than {least} returns: {some_of(short)}."
        yield Finding("too_short", len(short) == len(tickers), what, "Add history, or lower min_window.", short)
    yield from data_quality.suspect_findings(connection, config.settings)
    yield from data_quality.suspect_vix_findings(connection, config)
    yield from data_quality.quarantine_findings(connection, config.settings)
    yield from data_quality.warning_findings(connection, config.settings)
    yield from data_quality.chain_gap_findings(connection, config)
    yield from data_quality.restated_line_findings(connection, config.settings)
    yield from data_quality.calendar_findings(connection, config)
    if (newest := config.last_price(connection)) and (
        pinned := pinned_prices(connection, tickers, min(newest, config.settings.end or newest))
    ):
        yield Finding("warning", False, pinned_warning(pinned), subjects=list(pinned))
    yield from (Finding("note", False, note) for note in config.settings.notes)


def _last_run_findings(state: RunState, running: bool) -> Iterator[Finding]:
    if state.unfinished and not running:
        yield Finding("failed", True, "The last run was killed.", RUN)
    elif state.failure:
        yield Finding("failed", True, f"The last run failed. {state.failure}", RUN)
    for entity, why in state.set_aside.items():
        yield Finding("failed", True, f"{entity} was set aside by {why}", "Check its prices and settings.", [entity])
    if state.undelivered:
        yield Finding("alerts", True, state.undelivered, "Check the webhook's URL. The next run tries again.")


def _lateness_findings(connection: Connection, config: PipelineConfig, state: RunState) -> Iterator[Finding]:
    """Old prices are a fault only in a home that has had new ones: another may be a study of the past."""
    now = dt.datetime.now(dt.UTC) - _GRACE
    for table in ("prices", "implied_volatility"):
        if late := lateness(connection, config, table, now):
            newest = config.last_price(connection)
            stopped = table == "prices" and state.live and newest is not None and newest < config.due(now)
            yield Finding("late", stopped, late, "Check the source, or set `end` if no more is to come.")


def lateness(
    connection: Connection,
    config: PipelineConfig,
    table: str,
    now: dt.datetime | None = None,
    latest: dt.date | None = None,
) -> str | None:
    """Which series of `prices` or `implied_volatility` lack a close that is due, in a sentence.

    A series is due when its own session has ended, but no day after `latest` is: by default, the home's last close.
    """
    now = now or dt.datetime.now(dt.UTC)
    latest = latest or config.due(now)
    if (newest := connection.execute(f"select max(date) from {table}").fetchall()[0][0]) is None:
        return None
    wanted = ticker_filter(config.settings) if table == "prices" else "true"
    recent = f"from {table} where date >= '{min(newest, latest) - LATE_FOR}' and {wanted}"
    last = dict(connection.execute(f"select ticker, max(date) {recent} group by 1 order by 1").fetchall())
    behind = {ticker: date for ticker, date in last.items() if date < latest}
    due = days_due(config.home, config.settings, table, behind, now, latest)
    late = [ticker for ticker, date in behind.items() if date < due[ticker]]
    lacking = max((due[ticker] for ticker in late), default=latest)
    if newest < lacking and (late or not last):
        return f"The newest row of {table} is of {newest}, and {lacking} is due."
    if late:
        return f"{len(late):,} series of {table} lack {lacking}: {', '.join(late[:5])}{', …' * (len(late) > 5)}."
    return None


def freshness(progress: PartitionStatus, days: Span | None) -> Freshness:
    name = progress.table.name
    if days is None:
        return Freshness(name, "missing", None)
    gaps = list(progress.gaps(days))
    if (lacking := hull(gap for *_, gap in gaps)) is None:
        return Freshness(name, "fresh", date_of(days.last))
    stale = any(
        span.first <= gap.last and gap.first <= span.last
        for model, entity, gap in gaps
        for span in progress.written[model].get(entity, ())
    )
    partitions = progress.config.partitions_of(lacking)
    through = progress.config.calendar.last_open(date_of(partitions.first - 1))
    return Freshness(
        name,
        "stale" if stale else "missing",
        through if through >= progress.config.settings.start else None,
        str(partitions),
        sorted({entity for _, entity, _ in gaps}),
        sorted({model for model, *_ in gaps}),
    )

"""Findings about the data, each with the rows concerned and a remedy. `status` and Dagster's checks both show them."""

import datetime as dt
import shlex
from collections.abc import Iterator
from itertools import groupby

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.table import Finding, FindingRow
from sv_pipeline.errors import some_of
from sv_pipeline.models.covariates import LOG_VIX, MARKET
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.queries import ticker_filter
from sv_pipeline.warehouse.sql import among, literal
from sv_pipeline.warehouse.suspect_figures import SUSPECT_MOVES, suspect_figures

MOST_ROWS = 20  # in a finding, the newest first
_NOTICE = dt.timedelta(days=90)  # before a calendar ends
_GAPS_MATTER_FOR = dt.timedelta(days=90)
_VIX_JUMP = 3  # times, up or down
_VIX_MATTERS_FOR = dt.timedelta(days=45)  # after which a filter has all but forgotten a value

_NEED_ATTENTION = {  # the kinds of warning that do, with any remedy that their message lacks
    "unread": "",
    "cut": "",
    "future": "Correct those dates. If they are right, save the file again.",
    "seam": "If they are, `sv-pipeline forget {quoted} --before {date}` removes the earlier ones. "
    "If not, add the line `{date},{ticker},confirmed` to {corrections}.",
    "mistyped": "Correct the file, then remove what was stored with `sv-pipeline forget {quoted}`.",
    "held_back": "Give the close as it fits its neighbours today, or add a column previous_close with the close before "
    "it in the same units.",
}


def suspect_findings(connection: Connection, settings: Settings) -> Iterator[Finding]:
    """The portfolios and tickers whose newest risk rests on a suspect price."""
    for figure in suspect_figures(connection, settings):
        rows = [
            FindingRow(move.ticker, move.date, f"{move.close:.10g}", move.source, str(move)) for move in figure.moves
        ]
        yield Finding("suspect", True, figure.message, figure.remedy(settings), [figure.name], rows[:MOST_ROWS])


def suspect_vix_findings(connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
    """A recent move of the VIX that is far beyond any on record, if a model reads it. Its largest is 2.2 times."""
    newest = config.last_price(connection)
    if newest is None or LOG_VIX not in config.rolling.covariates(config.rolling.models):
        return
    newest, vix = min(newest, config.settings.end or newest), f"ticker = {literal(MARKET)} and {LOG_VIX.where}"
    select = f"""
        with moves as (
            select date, implied, lag(implied) over (order by date) as previous from implied_volatility
            where {vix} and date between '{newest - _VIX_MATTERS_FOR}' and '{newest}'
        )
        select date, implied, previous, min(source)
        from moves inner join (select date, source from raw_implied where {vix}) using (date)
        where abs(ln(implied / previous)) >= ln({_VIX_JUMP}) group by all order by date"""
    rows = [
        FindingRow(MARKET, date, f"{value:.6g}", file, f"the VIX was {previous:.6g} the day before")
        for date, value, previous, file in connection.execute(select).fetchall()
    ]
    if rows:
        what = f"The models that read the VIX rest on a suspect value: {rows[0]}."
        yield Finding("suspect", True, what, "Correct it in its source, and run again.", [MARKET], rows[:MOST_ROWS])


def quarantine_findings(connection: Connection, settings: Settings, feeds: str = "") -> Iterator[Finding]:
    """The values that are kept out and not overruled, of the feeds whose names start with `feeds`."""
    kept_out = f"from quarantine where not overruled and {_current(settings, feeds)}"
    counts = dict(
        connection.execute(f"select coalesce(ticker, source), count(*) {kept_out} group by 1 order by 1").fetchall()
    )
    if not counts:
        return
    newest = f"select ticker, date, value, source, reason {kept_out} order by 2 desc, 1, 4 limit {MOST_ROWS}"
    rows = [FindingRow(*row) for row in connection.execute(newest).fetchall()]
    what = f"{sum(counts.values()):,} value(s) of {some_of(list(counts))} are in quarantine. The newest is {rows[0]}."
    remedy = (
        "See `select * from quarantine`. Mend the source, remove the older of two downloads that differ, "
        f"or overrule it in {settings.prices.corrections}."
    )
    yield Finding("quarantined", True, what, remedy, list(counts), rows)


def warning_findings(connection: Connection, settings: Settings, feeds: str = "") -> Iterator[Finding]:
    """One for each kind in `warnings`, less the moves that the corrections file has settled."""
    select = f"""
        with standing as (
            select * from warnings
            where {_current(settings, feeds)} and not ({among("kind", SUSPECT_MOVES)} and exists (
                from _overrules where _overrules.ticker = warnings.ticker and _overrules.date = warnings.date))
        ),
        kinds as (
            select kind, count(*) as n, list(distinct ticker order by ticker) filter (ticker is not null) as tickers
            from standing group by kind
        ),
        newest as (
            select *, row_number() over (partition by kind order by date desc, ticker, message) as place
            from standing qualify place <= {MOST_ROWS}
        ),
        given as (
            select 'prices' as feed, date, ticker, min(close)::varchar as value, min(source) as file
            from raw_prices semi join newest using (date, ticker) group by all
        )
        select kind, n, tickers, ticker, date, value, coalesce(source, file), message
        from newest inner join kinds using (kind) left join given using (feed, date, ticker)
        order by kind, place"""
    for (kind, count, tickers), found in groupby(connection.execute(select).fetchall(), key=lambda row: row[:3]):
        rows = [FindingRow(*row[3:]) for row in found]
        ticker, date = rows[0].ticker or "", rows[0].date
        remedy = _NEED_ATTENTION.get(kind, "").format(
            ticker=ticker, quoted=shlex.quote(ticker), date=date, corrections=settings.prices.corrections
        )
        more = f"{count - 1:,} more like it: `select * from warnings where kind = '{kind}'`." if count > 1 else ""
        what = ": ".join(filter(None, [f"{ticker} {date or ''}".strip(), rows[0].problem]))
        yield Finding("warning", kind in _NEED_ATTENTION, what, f"{remedy} {more}".strip(), tickers or [], rows)


def chain_gap_findings(connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
    """The recent days, since an underlying's first chain, that have its price but no chain."""
    settings = config.settings
    if not settings.chains or (newest := config.last_price(connection)) is None:
        return
    newest, underlyings = min(newest, settings.end or newest), [entry.underlying for entry in settings.chains]
    named = among("ticker", filter(None, underlyings)) if all(underlyings) else ticker_filter(settings)
    select = f"""
        with firsts as (select ticker, min(date) as first from _chains where {named} group by ticker)
        select ticker, date from prices inner join firsts using (ticker) anti join _chains using (ticker, date)
        where date between '{newest - _GAPS_MATTER_FOR}' and '{newest}' and date > first order by date desc, ticker"""
    if gaps := connection.execute(select).fetchall():
        tickers = sorted({ticker for ticker, _ in gaps})
        what = (
            f"{len(gaps):,} chain(s) of {some_of(tickers)} are missing from the last {_GAPS_MATTER_FOR.days} days, so "
            f"those days have no implied volatility. The newest is {gaps[0][0]} on {gaps[0][1]}."
        )
        remedy = "Add a file for each day. Yahoo has no past quotes, so run between each close and the next open."
        rows = [FindingRow(ticker, date, None, None, "no option chain") for ticker, date in gaps[:MOST_ROWS]]
        yield Finding("gap", False, what, remedy, tickers, rows)


def restated_line_findings(connection: Connection, settings: Settings) -> Iterator[Finding]:
    """The lines of the corrections file that only this warehouse knows how to restate."""
    select = f"""
        select ticker, date, close * factor from _overrules
        where close * factor != close and previous_close is null and {ticker_filter(settings)}
        order by date desc, ticker"""
    if lines := connection.execute(select).fetchall():
        file, problem = settings.prices.corrections, "what the line's close has been restated to"
        rows = [FindingRow(ticker, date, f"{close:.8g}", file, problem) for ticker, date, close in lines[:MOST_ROWS]]
        what = (
            f"A split or dividend has restated {len(lines):,} line(s) of {file}, which a new warehouse would not know. "
            f"{rows[0].ticker} on {rows[0].date} is now {rows[0].value}."
        )
        remedy = "Write that close, and the one before it in a column previous_close."
        yield Finding("note", False, what, remedy, sorted({line[0] for line in lines}), rows)


def calendar_findings(connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
    """Warn that the exchange's known holidays end soon. It needs attention once that has cost a return."""
    settings, last = config.settings, config.calendar.covered[1]
    if last == dt.date.max or min(settings.end or dt.date.max, config.today + _NOTICE) <= last:
        return
    select = f"select ticker, date from _reopenings where date > '{last}' and {ticker_filter(settings)} order by 2, 1"
    problem = "the move into this close is left out of `returns`"
    lost = [FindingRow(ticker, date, None, None, problem) for ticker, date in connection.execute(select).fetchall()]
    what = f"exchange_calendars knows the holidays of {settings.calendar} only up to {last}. "
    what += "After that every weekday counts, so a long holiday looks like a gap in the prices."
    what += f" {len(lost):,} return(s) are left out, the first on {lost[0].date}." if lost else ""
    remedy = (
        "Upgrade it with `pip install --upgrade exchange_calendars`; the next run computes again what that changes."
    )
    yield Finding("calendar", bool(lost), what, remedy, sorted({str(row.ticker) for row in lost}), lost[:MOST_ROWS])


def _current(settings: Settings, feeds: str) -> str:
    """The condition for those feeds' rows, less the prices of tickers that the settings no longer name."""
    return f"feed ^@ {literal(feeds)} and (feed != 'prices' or ticker is null or {ticker_filter(settings)})"

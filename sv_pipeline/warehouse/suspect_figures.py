"""The risk figures that rest on a suspect price. `show`, `status`, the report, alerts and asset checks all ask here.

The test is the same for every model, and uses only returns: a figure is marked while the suspect moves make up at
least half of the ticker's exponentially weighted variance, or those with a warning make up half of the variance in the
estimation window. This module binds no parameter and imports no pandas, so that `show` stays quick.
"""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.queries import last_dates
from sv_pipeline.warehouse.sql import among

SUSPECT_MOVES = ("split", "scale", "jump", "seam")  # kinds of warning
LARGE_MOVE = math.log(1.4)  # without a warning, a move is suspect if it is this large and also an outlier
OUTLIER = 20  # standard deviations of the 60 returns before it
DECAY = 0.94  # a day, as in RiskMetrics
_OUTLIERS_FOR = dt.timedelta(days=180)  # by when an outlier's weight has decayed to a two-thousandth
_STOPPED = dt.timedelta(days=7)  # a ticker that is further behind the others has no figure for today


class SuspectMove(NamedTuple):
    """A move into a close that the corrections file has not settled."""

    ticker: str
    date: dt.date
    close: float
    previous_close: float
    source: str | None

    def __str__(self) -> str:
        where = f" in {self.source}" if self.source else ""
        return f"{self.ticker} went from {self.previous_close:.6g} to {self.close:.6g} on {self.date}{where}"


@dataclass(frozen=True)
class SuspectFigure:
    """A ticker or portfolio whose risk is driven by suspect moves, the weightiest first."""

    entity: str  # "ticker" or "portfolio"
    name: str
    moves: tuple[SuspectMove, ...]

    @property
    def label(self) -> str:
        return self.name if self.entity == "ticker" else f"{self.entity} {self.name}"

    @property
    def message(self) -> str:
        more = f", and {len(self.moves) - 2:,} more" if len(self.moves) > 2 else ""
        return f"The risk of {self.label} rests on a suspect price: {'; '.join(map(str, self.moves[:2]))}{more}."

    def remedy(self, settings: Settings) -> str:
        move = self.moves[0]
        return (
            f"If the price is wrong, correct it. If it is right, add the line `{move.date},{move.ticker},confirmed` "
            f"to {settings.prices.corrections}, under the header `date,ticker,close`. Then run again."
        )


def suspect_figures(connection: Connection, settings: Settings, date: dt.date | None = None) -> list[SuspectFigure]:
    """Find the portfolios and tickers whose risk rests on a suspect price.

    Parameters
    ----------
    connection : Connection
        To the home's warehouse.
    settings : Settings
        They give the tickers, the portfolios and the estimation window.
    date : datetime.date, optional
        The close whose figures are judged; by default the newest. Nothing later is read.

    Returns
    -------
    list of SuspectFigure
        The portfolios first. A portfolio is marked if any of its holdings is.

    Examples
    --------
    >>> with home.warehouse.read() as connection:  # doctest: +SKIP
    ...     [figure.message for figure in suspect_figures(connection, home.settings())]
    """
    if not (tickers := last_dates(connection, settings)):
        return []
    date = min(date or dt.date.max, settings.end or dt.date.max, max(tickers.values()))
    if not (candidates := sorted(_candidates(connection, date, settings.window) & tickers.keys())):
        return []
    if not (driving := connection.execute(_driving_moves(settings, candidates, date)).fetchall()):
        return []
    closes = _closes(connection, {row[0] for row in driving}, {row[1] for row in driving})
    held: dict[str, list[SuspectMove]] = defaultdict(list)
    own: dict[str, list[SuspectMove]] = defaultdict(list)
    for ticker, day, log_return, reaches_own_figure in driving:
        if (ticker, day) in closes:  # unless a run has dropped the close, and not yet its return
            close, source = closes[ticker, day]
            held[ticker].append(SuspectMove(ticker, day, close, math.exp(math.log(close) - log_return), source))
            if reaches_own_figure:
                own[ticker].append(held[ticker][-1])
    portfolios = [
        SuspectFigure("portfolio", name, moves)
        for name, holdings in _holdings(connection, settings, date).items()
        if (moves := tuple(move for ticker in sorted(holdings & held.keys()) for move in held[ticker]))
    ]
    return [*portfolios, *(SuspectFigure("ticker", name, tuple(moves)) for name, moves in own.items())]


def _candidates(connection: Connection, date: dt.date, window: int) -> set[str]:
    """The tickers that may be marked, found without sorting any history.

    An old move must outweigh the other returns in the window, which holds at least those of `window` calendar days.
    """
    select = f"""
        with warned as (
            select distinct date, ticker, true as warned from warnings
            where {among("kind", SUSPECT_MOVES)} and date <= '{date}'
        )
        select ticker from returns
        where date between '{date - _OUTLIERS_FOR}' and '{date}' and abs(log_return) >= {LARGE_MOVE}
        union
        select ticker from warned where date >= '{date - 2 * _OUTLIERS_FOR}'
        union
        select ticker
        from (from returns union all from _reopenings)
        semi join warned as any_day using (ticker)
        left join warned using (date, ticker)
        where date <= '{date}' and (warned or date '{date}' - date < {window})
        group by ticker
        having sum(case when warned then 1 else -1 end * log_return * log_return) >= 0"""
    return {ticker for (ticker,) in connection.execute(select).fetchall()}


def _driving_moves(settings: Settings, tickers: list[str], date: dt.date) -> str:
    """A move across a long gap is in no ticker's fit, but a portfolio has it."""
    wanted = f"{among('ticker', tickers)} and date <= '{date}'"
    return f"""
        with moves as (
            select date, ticker, log_return, true as is_return from returns where {wanted}
            union all
            select date, ticker, log_return, false from _reopenings where {wanted}
        ),
        history as materialized (
            select *, row_number() over (partition by ticker order by date desc) - 1 as age from moves
        ),
        totals as (
            select
                ticker,
                count(*) as n,
                sum(log_return * log_return) filter (age < {settings.window}) as total,
                sum(log_return * log_return * exp(age * {math.log(DECAY)})) filter (age < 500) as decayed_total
            from history
            group by ticker
            having max(date) >= '{date - _STOPPED}'
        ),
        warned as (select distinct date, ticker, true as warned from warnings where {among("kind", SUSPECT_MOVES)}),
        unsettled as (
            select * from history left join warned using (date, ticker) anti join _overrules using (date, ticker)
            where age < {settings.window} and log_return != 0
                and (warned or date >= '{date - _OUTLIERS_FOR}' and abs(log_return) >= {LARGE_MOVE})
        ),
        earlier as (
            select history.*, unsettled.date as of_date, history.age - unsettled.age as lag
            from unsettled inner join history
                on history.ticker = unsettled.ticker and history.age - unsettled.age between 1 and 60
        ),
        context as (
            select
                ticker,
                of_date as date,
                avg(log_return * log_return) filter (abs(log_return) < {LARGE_MOVE}) as usual_variance,
                min(log_return) filter (lag = 1 and factor is not null) as confirmed_before
            from earlier left join _overrules using (date, ticker)
            group by all
        ),
        suspects as (
            select
                *,
                case when warned then log_return ^ 2 / total else 0 end as share,
                log_return ^ 2 * {DECAY} ^ age / decayed_total as decayed_share
            from unsettled inner join totals using (ticker) left join context using (date, ticker)
            where (warned or log_return ^ 2 >= {OUTLIER**2} * usual_variance)
                -- It is not the way back from a confirmed spike.
                and coalesce(abs(log_return + confirmed_before) >= {LARGE_MOVE}, true)
        )
        select ticker, date, log_return, is_return and n >= {settings.min_window}
        from (select *, greatest(share, decayed_share) as weight from suspects)
        window own as (partition by ticker)
        qualify greatest(sum(share) over own, sum(decayed_share) over own) >= 0.5
            and weight >= max(weight) over own / 10
        order by ticker, weight desc, date"""


def _closes(connection: Connection, tickers: set[str], dates: set[dt.date]) -> dict[tuple[str, dt.date], Any]:
    """By ticker and date, the close and its source."""
    wanted = f"{among('ticker', tickers)} and {among('date', map(str, dates))}"
    select = f"""
        select ticker, date, min(close), min(source)
        from (from prices where {wanted})
        left join (select date, ticker, source from raw_prices where {wanted}) using (date, ticker)
        group by all"""
    return {(ticker, date): found for ticker, date, *found in connection.execute(select).fetchall()}


def _holdings(connection: Connection, settings: Settings, date: dt.date) -> dict[str, set[str]]:
    """Each portfolio's tickers: its weights, its last forecast's positions, and their underlyings and proxies."""
    holdings = {name: set(portfolio.weights) for name, portfolio in settings.portfolios.items()}
    known = f"date <= '{date}' and {among('portfolio', holdings)}"
    newest = "qualify date = max(date) over (partition by portfolio)"
    select = f"""
        select portfolio, ticker from portfolio_contributions where {known} and date >= '{date - _STOPPED}' {newest}
        union
        select portfolio, unnest([series, proxy]) from (from raw_positions where {known} {newest})"""
    for portfolio, ticker in connection.execute(select).fetchall():
        holdings[portfolio].add(ticker)
    return holdings

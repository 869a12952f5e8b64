"""The risk figures that rest on a suspect price. `show`, `status`, the report, alerts and asset checks all ask here.

The test is the same for every model, and uses only returns: a figure is marked while the suspect moves make up at
least half of the ticker's exponentially weighted variance, or those with a warning make up half of the variance in the
estimation window. This module binds no parameter and imports no pandas, so that `show` stays quick.
"""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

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
    if not (candidates := sorted(_candidates(connection, date) & tickers.keys())):
        return []
    held: dict[str, list[SuspectMove]] = defaultdict(list)
    own: dict[str, list[SuspectMove]] = defaultdict(list)
    for *move, reaches_own_figure in connection.execute(_driving_moves(settings, candidates, date)).fetchall():
        held[move[0]].append(SuspectMove(*move))
        if reaches_own_figure:
            own[move[0]].append(SuspectMove(*move))
    portfolios = [
        SuspectFigure("portfolio", name, moves)
        for name, holdings in (_holdings(connection, settings, date) if held else {}).items()
        if (moves := tuple(move for ticker in sorted(holdings & held.keys()) for move in held[ticker]))
    ]
    return [*portfolios, *(SuspectFigure("ticker", name, tuple(moves)) for name, moves in own.items())]


def _candidates(connection: Connection, date: dt.date) -> set[str]:
    select = f"""
        select ticker from warnings where {among("kind", SUSPECT_MOVES)} and date <= '{date}'
        union
        select ticker from returns
        where date between '{date - _OUTLIERS_FOR}' and '{date}' and abs(log_return) >= {LARGE_MOVE}"""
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
        history as (
            select
                *,
                (ticker, date) in (select (ticker, date) from warnings where {among("kind", SUSPECT_MOVES)}) as warned,
                count(*) over (partition by ticker) as n,
                max(date) over (partition by ticker) as last_date,
                count(*) over (partition by ticker) - row_number() over by_date as age,
                avg(log_return ^ 2) filter (abs(log_return) < {LARGE_MOVE})
                    over (by_date rows between 60 preceding and 1 preceding) as usual_variance,
                lag(date) over by_date as previous_date,
                lag(log_return) over by_date as previous_return
            from moves
            window by_date as (partition by ticker order by date)
        ),
        judged as (
            select
                *,
                log_return ^ 2 as square,
                log_return ^ 2 * {DECAY} ^ age as decayed,
                (
                    warned or date >= '{date - _OUTLIERS_FOR}' and abs(log_return) >= {LARGE_MOVE}
                        and log_return ^ 2 >= {OUTLIER**2} * usual_variance
                )
                and (ticker, date) not in (select (ticker, date) from _overrules)
                and not (  -- the way back from a confirmed spike
                    abs(log_return + previous_return) < {LARGE_MOVE} and previous_date is not null
                    and (ticker, previous_date) in (select (ticker, date) from _overrules)
                ) as is_suspect
            from history
            where age < {settings.window} and last_date >= '{date - _STOPPED}'
        ),
        shares as (
            select
                *,
                square * warned::integer / sum(square) over (partition by ticker) as share,
                decayed / sum(decayed) over (partition by ticker) as decayed_share
            from judged
        ),
        driving as (
            select *, greatest(share, decayed_share) as weight
            from shares
            where is_suspect and square > 0
            window own as (partition by ticker)
            qualify greatest(sum(share) over own, sum(decayed_share) over own) >= 0.5
                and weight >= max(weight) over own / 10
        ),
        sources as (
            select date, ticker, min(source) as source from raw_prices semi join driving using (date, ticker)
            group by all
        )
        select ticker, date, close, close / exp(log_return), source, is_return and n >= {settings.min_window}
        from driving inner join prices using (date, ticker) left join sources using (date, ticker)
        order by ticker, weight desc, date"""


def _holdings(connection: Connection, settings: Settings, date: dt.date) -> dict[str, set[str]]:
    """Each portfolio's tickers, as the settings name them and as its last forecast held them."""
    holdings = {name: set(portfolio.weights) for name, portfolio in settings.portfolios.items()}
    select = f"""
        select distinct portfolio, ticker from portfolio_contributions
        where date between '{date - _STOPPED}' and '{date}' and {among("portfolio", holdings)}
        qualify date = max(date) over (partition by portfolio)"""
    for portfolio, ticker in connection.execute(select).fetchall():
        holdings[portfolio].add(ticker)
    return holdings

"""What a ticker's page reads."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine.reading import read_returns
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.results import History, Level, Rows, by_model
from sv_pipeline.reports.tickers.data_notes import data_notes
from sv_pipeline.reports.tickers.forecasts import newest_risk, read_records
from sv_pipeline.reports.tickers.term_structure import TermStructure, term_structures
from sv_pipeline.tables.backtests import TrackRecord, look_back
from sv_pipeline.tables.validation import validation_on
from sv_pipeline.tables.vrp import REALIZED, days_a_year
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql_files import sql_files

_MONTH = 31  # returns read before the first charted day, for its realised volatility


@dataclass(frozen=True)
class TickerData:
    """From `risk` to `vrp_hindsight`, the ticker's rows of the tables of those names."""

    context: ReportContext
    ticker: str
    returns: pd.Series
    days_a_year: int
    histories: dict[Level, History]
    term_structure: TermStructure | None
    risk: Rows  # of its last day, as are the next three
    backtests: Rows
    validation: Rows
    spectral_risk: pd.DataFrame
    volatility: pd.DataFrame
    fits: pd.DataFrame
    parameters: pd.DataFrame
    implied_volatility: pd.DataFrame
    vrp: pd.DataFrame
    vrp_hindsight: pd.DataFrame
    notes: pd.DataFrame

    @property
    def since(self) -> pd.Timestamp:
        return pd.Timestamp(self.context.since)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The next day's volatility, by the close at which it was forecast."""
        return by_model(self.volatility, "forecast", self.context.models)

    @cached_property
    def tomorrows_volatility(self) -> dict[str, float]:
        return self.forecasts.reindex(self.returns.index[-1:]).iloc[0].to_dict()

    @cached_property
    def predicted(self) -> pd.DataFrame:
        """`forecasts`, by the day that it was forecast for."""
        return self.forecasts.reindex(self.returns.index).shift().dropna(how="all")

    def in_points(self, daily: Any) -> Any:
        return 100 * np.sqrt(self.days_a_year) * daily


def read_ticker_data(
    connection: Connection, context: ReportContext, tickers: Sequence[str], stale: Collection[str]
) -> Iterator[TickerData]:
    """The `stale` tickers have no tests and no term structure, which need fits under the present settings."""
    config, since = context.config, np.full(len(tickers), day_of(context.since))
    panel = read_returns(connection, tickers, since, context.day, max(look_back(config.rolling) + 1, _MONTH))
    last_rows = panel.starts[1:] - 1
    years, last_days = days_a_year(panel, last_rows), panel.days[last_rows]
    selects = _selects(context, tickers, date_of(panel.days.min()), date_of(last_days.min()))
    tables = {name: connection.execute(select).df() for name, select in selects.items()}
    tables["notes"] = data_notes(connection, context, context.since, tickers)

    forecast = set(zip(tables["risk"]["ticker"], map(day_of, tables["risk"]["date"]), strict=True))
    by_day = defaultdict(list)
    for ticker, day in zip(tickers, last_days.tolist(), strict=True):
        if (ticker, day) in forecast and ticker not in stale:
            by_day[day].append(ticker)
    ahead: dict[str, TermStructure] = {}
    tests = []
    for day, some in by_day.items():
        ahead |= term_structures(connection, context, some, day)
        tests.append(validation_on(connection, config, some, day))
    tables["validation"] = pd.concat(tests or [validation_on(connection, config, [], context.day)])

    records, days = read_records(connection, context, panel), pd.DatetimeIndex(panel.days.astype("M8[D]")).as_unit("us")
    places = {name: table.groupby("ticker", observed=True).indices for name, table in tables.items()}
    listed = {name: list(tables.pop(name).itertuples(index=False)) for name in ("risk", "backtests", "validation")}
    for place, ticker in enumerate(tickers):
        rows = slice(panel.starts[place], panel.starts[place + 1])
        own: dict[str, Any] = {name: table.take(places[name].get(ticker, [])) for name, table in tables.items()}
        own |= {name: Rows([table[row] for row in places[name].get(ticker, [])]) for name, table in listed.items()}
        histories = {level: _history(context, level, records, place, days) for level in context.levels}
        returns = pd.Series(panel.values[rows], days[rows])
        yield TickerData(context, ticker, returns, int(years[place]), histories, ahead.get(ticker), **own)


def _history(
    context: ReportContext, level: Level, records: list[TrackRecord], place: int, days: pd.DatetimeIndex
) -> History:
    """Of the ticker at that place in the panel, whose rows have these days."""
    row = context.config.rolling.alphas.index(level.alpha)
    own = [(record, slice(*record.starts[place : place + 2])) for record in records if record.horizon == level.horizon]
    longest, span = max(own, key=lambda pair: pair[1].stop - pair[1].start)  # one model may begin before another
    rows = longest.rows[span]
    var, es = np.full((2, len(rows), len(own)), np.nan)
    for column, (record, some) in enumerate(own):
        _, there, here = np.intersect1d(rows, record.rows[some], assume_unique=True, return_indices=True)
        var[there, column] = record.value_at_risk[row, some][here]
        es[there, column] = record.expected_shortfall[row, some][here]
    index, models = days[rows + level.horizon], pd.Index(context.models)
    frames = (pd.DataFrame(values, index, models) for values in (var, es))
    return History(level, pd.Series(longest.outcomes[span], index), *frames)


def _selects(context: ReportContext, tickers: Sequence[str], first: dt.date, closing: dt.date) -> dict[str, str]:
    """`first` is the date of the tickers' first return that was read, and `closing` the earliest of their last."""
    start = context.config.settings.start
    fitted = date_of(context.config.rolling.period_start(day_of(min(context.since, closing))))

    def rows(table: str, since: dt.date) -> str:
        return context.rows(table, since, ticker=tickers)

    def newest(table: str) -> str:
        return f"from {rows(table, closing)} qualify date = max(date) over (partition by ticker)"

    implied = rows("implied_volatility", context.since)
    return {
        "risk": f"from {newest_risk(context, max(closing - dt.timedelta(_MONTH), start), ticker=tickers)}",
        "backtests": newest("backtests"),
        "spectral_risk": newest("spectral_risk"),
        "volatility": f"from {rows('volatility', max(first, start))}",
        "fits": f"from {rows('fits', fitted)} qualify date = max(date) over (partition by ticker, model)",
        # A fallback's parameters are another model's, and are left out.
        "parameters": f"""from {rows("parameters", fitted)}
            semi join (from {rows("fits", fitted)} where status in ('ok', 'boundary')) using (date, ticker, model)
            where level is null order by date""",
        "implied_volatility": f"from {implied} order by date",
        "vrp": f"from {context.rows('vrp', context.since, ticker=tickers, model=[*context.models, REALIZED])}",
        "vrp_hindsight": sql_files()["vrp_hindsight"].select(
            returns=rows("returns", first), implied_volatility=implied
        ),
    }

"""What a ticker's page reads."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sv_pipeline.reports.backtesting import Record, by_model
from sv_pipeline.reports.edition import Edition
from sv_pipeline.reports.tickers.data_notes import data_notes
from sv_pipeline.reports.tickers.outlook import Outlook, outlooks
from sv_pipeline.steps.backtests import look_back
from sv_pipeline.steps.days import date_of, day_of
from sv_pipeline.steps.premium import REALIZED, periods_a_year
from sv_pipeline.updates.reading import read_returns
from sv_pipeline.updates.validation import validation_on
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql_files import sql_files

_MONTH = 31  # returns read before the first charted day, for its realised volatility


@dataclass(frozen=True)
class Dossier:
    """The frames are the ticker's rows of the tables of the same names."""

    edition: Edition
    ticker: str
    returns: pd.Series
    periods: int  # a year
    risk: pd.DataFrame  # of its last day, with the `previous` VaR
    backtests: pd.DataFrame  # of that day, as are the next two
    spectral_risk: pd.DataFrame
    validation: pd.DataFrame
    outcomes: pd.DataFrame
    volatility: pd.DataFrame
    fits: pd.DataFrame
    parameters: pd.DataFrame
    implied_volatility: pd.DataFrame
    vrp: pd.DataFrame
    vrp_hindsight: pd.DataFrame
    notes: pd.DataFrame
    outlook: Outlook | None

    @property
    def since(self) -> pd.Timestamp:
        return pd.Timestamp(self.edition.since)

    @cached_property
    def records(self) -> dict[tuple[float, int], Record]:
        """By level and horizon."""
        return {level: Record.of(self.outcomes, *level, self.edition.models) for level in self.edition.levels}

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The next day's volatility, by the close at which it was forecast."""
        return by_model(self.volatility, "forecast", self.edition.models)

    @cached_property
    def predicted(self) -> pd.DataFrame:
        """The same, by the day that it was forecast for."""
        return self.forecasts.reindex(self.returns.index).shift().dropna(how="all")

    def in_points(self, daily: pd.DataFrame) -> pd.DataFrame:
        return 100 * np.sqrt(self.periods) * daily


def dossiers(
    connection: Connection, edition: Edition, tickers: Sequence[str], stale: Collection[str]
) -> Iterator[Dossier]:
    """The tests and the outlook need the stored fits to be those of the present settings, so `stale` tickers lack them."""
    scene, rules = edition.scene, edition.scene.rules
    since = np.full(len(tickers), day_of(edition.since))
    panel = read_returns(connection, tickers, since, edition.day, max(look_back(rules) + 1, _MONTH))
    last_rows = panel.starts[1:] - 1
    periods, last_days = (
        periods_a_year(panel, last_rows),
        dict(zip(tickers, panel.days[last_rows].tolist(), strict=True)),
    )
    selects = _selects(edition, tickers, date_of(panel.days.min()), last_days)
    tables = {name: connection.execute(select).df() for name, select in selects.items()}
    tables["notes"] = data_notes(connection, edition, edition.since, tickers)

    by_day = defaultdict(list)
    for ticker in sorted(set(tables["risk"]["ticker"]) - set(stale)):
        by_day[last_days[ticker]].append(ticker)
    ahead = {
        name: found for day, some in by_day.items() for name, found in outlooks(connection, edition, some, day).items()
    }
    tests = [validation_on(connection, scene, some, day) for day, some in by_day.items()]
    tables["validation"] = pd.concat(tests or [validation_on(connection, scene, [], edition.day)])

    for place, ticker in enumerate(tickers):
        rows = slice(panel.starts[place], panel.starts[place + 1])
        returns = pd.Series(panel.values[rows], pd.DatetimeIndex(panel.days[rows].astype("M8[D]")).as_unit("us"))
        own = {name: table[table["ticker"] == ticker] for name, table in tables.items()}
        yield Dossier(edition, ticker, returns, int(periods[place]), outlook=ahead.get(ticker), **own)


def _selects(edition: Edition, tickers: Sequence[str], first: dt.date, last_days: dict[str, int]) -> dict[str, str]:
    rules = edition.scene.rules
    first = max(first, edition.scene.settings.start)
    fitted = date_of(rules.period_start(min(day_of(edition.since), *last_days.values())))
    closing = date_of(min(last_days.values()))

    def rows(table: str, since: dt.date) -> str:
        return edition.rows(table, since, ticker=tickers)

    def newest(relation: str) -> str:
        return f"select * from {relation} qualify date = max(date) over (partition by ticker)"

    before = "lag(value_at_risk) over (partition by ticker, model, alpha, horizon order by date)"
    premia = edition.rows("vrp", edition.since, ticker=tickers, model=[*edition.models, REALIZED])
    implied, marts = rows("implied_volatility", edition.since), sql_files()
    return {
        "risk": newest(
            f"(select *, {before} as previous from {rows('risk', max(first, closing - dt.timedelta(_MONTH)))})"
        ),
        "backtests": newest(rows("backtests", closing)),
        "spectral_risk": newest(rows("spectral_risk", closing)),
        "outcomes": marts["outcomes"].select(risk=rows("risk", first), returns=rows("returns", first)),
        "volatility": f"from {rows('volatility', first)}",
        "fits": f"from {rows('fits', fitted)} order by date",
        "parameters": f"from {rows('parameters', fitted)} where level is null order by date, parameter",
        "implied_volatility": f"from {implied} order by date",
        "vrp": f"from {premia}",
        "vrp_hindsight": marts["vrp_hindsight"].select(
            returns=rows("returns", dt.date.min), implied_volatility=implied
        ),
    }

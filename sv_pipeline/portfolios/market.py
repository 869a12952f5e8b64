"""The history of a portfolio's risk factors: prices, exchange rates and implied volatilities."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sv_pipeline.days import EVER, NEVER, Days, period_start
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.schedule import RollingSpec
from sv_pipeline.models.covariates import Covariate, Covariates
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector
from sv_pipeline.portfolios.exchange_rates import ExchangeRates, Quotes
from sv_pipeline.portfolios.joint import LEAST_RETURNS
from sv_pipeline.portfolios.positions import Factor
from sv_pipeline.portfolios.week import Week

SIGN_RETURNS = (3, 6, 12)  # after which a young holding's own returns are asked whether it moves against the others


@dataclass(frozen=True)
class Market:
    """The data behind some portfolios. Both panels have the same tickers."""

    returns: Panel
    reopenings: Panel  # the moves across halts, which a portfolio has and no model sees
    rates: ExchangeRates = field(default_factory=ExchangeRates)
    implied: dict[str, Quotes] = field(default_factory=dict)  # by underlying, in points
    key: Hashable = field(default_factory=object)  # stands for this data in a `Memo`

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.returns.names)}

    @property
    def size(self) -> int:
        """About how many numbers it holds."""
        return 4 * len(self.returns)

    def has_prices(self, ticker: str, day: int) -> bool:
        """Whether the ticker has had a return by that day."""
        return self._first_days.get(ticker, NEVER) <= day

    @cached_property
    def _first_days(self) -> dict[str, int]:
        """Of each ticker's first return; EVER if that is older than those that were read."""
        returns, firsts = self.returns, np.full(len(self.returns.names), NEVER)
        has_rows = np.diff(returns.starts) > 0
        firsts[has_rows] = returns.days[returns.starts[:-1][has_rows]]
        return dict(zip(returns.names, np.where(returns.skipped > 0, EVER, firsts).tolist(), strict=True))

    def days_of(self, factors: Sequence[Factor], since: int = EVER) -> Days:
        """The days on which one of the prices moves or, if there is no price among the factors, one of the rates."""
        days = [
            self._returns(f, panel)[0]
            for f in factors
            for panel in (self.returns, self.reopenings)
            if f.kind == "price"
        ]
        days = days or [self.rates.days_of(f.name.partition("/")[0]) for f in factors if f.kind == "rate"]
        every = np.concatenate([np.empty(0, np.int64), *(own[own.searchsorted(since) :] for own in days)])
        first = every.min() if len(every) else 0
        return first + np.flatnonzero(np.bincount(every - first))  # far faster than np.unique

    def moves(self, factors: Sequence[Factor], after: int, until: int) -> Vector:
        """Each factor's log return from the close of one day to that of another; zero where it is not known."""
        moves, ends = np.empty(len(factors)), np.array([after, until])
        for place, factor in enumerate(factors):
            if factor.kind == "price":
                days, values = self._price_moves(factor)
                moves[place] = values[slice(*days.searchsorted(ends, side="right"))].sum()
            else:
                moves[place] = np.diff(np.log(self.levels(factor, ends)))[0]
        return np.nan_to_num(moves)

    def levels(self, factor: Factor, days: Days) -> Vector:
        """The last known rate or implied volatility on each day."""
        if factor.kind == "rate":
            currency, _, base = factor.name.partition("/")
            return self.rates.price(currency, base, days)[0]
        return self.implied[factor.name].as_of(days)[0] if factor.name in self.implied else np.full(len(days), np.nan)

    def recent_returns(self, factor: Factor, day: int, count: int) -> Vector:
        days, values = self._returns(factor, self.returns)
        return values[days <= day][-count:]

    def history(self, factors: Sequence[Factor], covariates: Mapping[Covariate, Array]) -> FactorHistory:
        """The `covariates` go with the rows of `returns`."""
        days = self.days_of(factors)
        matrix, reopened = np.full((2, len(factors), len(days)), np.nan)
        for row, factor in enumerate(factors):
            if factor.kind == "price":
                for target, panel in ((matrix, self.returns), (reopened, self.reopenings)):
                    own_days, values = self._returns(factor, panel)
                    target[row, days.searchsorted(own_days)] = values
            elif len(days):
                matrix[row] = np.diff(np.log(self.levels(factor, np.append(days[0] - 1, days))))
        owners = [self.places.get(factor.name, -1) if factor.kind == "price" else -1 for factor in factors]
        history = FactorHistory(tuple(factors), days, matrix, reopened, self.returns, np.array(owners, np.int64))
        aligned = {each.name: self.on_days(each, values, days, history.owners) for each, values in covariates.items()}
        return replace(history, covariates=Covariates(aligned))

    def on_days(self, covariate: Covariate, values: Array, days: Days, owners: Integers) -> Array:
        """[owner, day]: a covariate of the tickers at those places. An owner of -1 has only what all tickers share."""
        if covariate.ticker or not covariate.table:
            known, first = self._row_of_each_day
            rows = np.tile(
                np.append(first, -1)[np.where(np.isin(days, known), known.searchsorted(days), -1)], (len(owners), 1)
            )
        else:
            rows = self.returns.find(*np.broadcast_arrays(owners[:, None], days))
        return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[rows]

    @cached_property
    def _row_of_each_day(self) -> tuple[Days, Integers]:
        """The days that have a return, and a row of `returns` for each."""
        days = self.returns.days
        rows = np.full(days.max(initial=0) + 1 - (first := days.min(initial=0)), -1)
        rows[days - first] = np.arange(len(days))
        return first + np.flatnonzero(rows >= 0), rows[rows >= 0]

    def _rows(self, panel: Panel, ticker: str) -> slice:
        place = self.places.get(ticker)
        return slice(0, 0) if place is None or not len(panel) else slice(panel.starts[place], panel.starts[place + 1])

    def _returns(self, factor: Factor, panel: Panel) -> tuple[Days, Vector]:
        """A price's rows of the panel, after those of its proxy from before its own first return."""
        own = self._rows(panel, factor.name)
        if not factor.proxy:
            return panel.days[own], panel.values[own]
        first = self._first_days.get(factor.name, NEVER)
        proxy = self._rows(panel, factor.proxy)
        earlier = panel.days[proxy] < first
        days = np.append(panel.days[proxy][earlier], panel.days[own])
        return days, np.append(panel.values[proxy][earlier], panel.values[own])

    def _price_moves(self, factor: Factor) -> tuple[Days, Vector]:
        """Its returns and reopenings together, in order."""
        own, reopenings = (self._returns(factor, panel) for panel in (self.returns, self.reopenings))
        if not len(reopenings[0]):
            return own
        days, values = np.append(own[0], reopenings[0]), np.append(own[1], reopenings[1])
        order = days.argsort(kind="stable")
        return days[order], values[order]


@dataclass(frozen=True)
class FactorHistory:
    """Some factors' log returns on the days on which one of their prices moves. A *place* is one in `days`."""

    factors: tuple[Factor, ...]
    days: Days
    matrix: Matrix  # [factor, place], NaN where it has no return
    reopenings: Matrix  # laid out the same
    returns: Panel  # that the tickers' stored fits go with
    owners: Integers  # each factor's place in `returns.names`; -1 if it has no stored fits
    covariates: Covariates = field(default_factory=Covariates)  # of the factors' own models, laid out the same

    @cached_property
    def all_moves(self) -> Matrix:
        """[place, factor]: returns and reopenings together, and zero where there is neither."""
        return np.ascontiguousarray((np.nan_to_num(self.matrix) + np.nan_to_num(self.reopenings)).T)

    def place_of(self, day: int) -> int:
        """The place of the last day up to and including that one, or -1 if there is none."""
        return int(self.days.searchsorted(day, side="right")) - 1

    def week_after(self, place: int) -> Week:
        return Week.after(self.days[: place + 1], self.matrix[:, : place + 1])

    def in_force(self, rolling: RollingSpec, signed: bool) -> Integers:
        """For each place, that of the newest refit; -1 until there are `min_window` days.

        The model is refitted on the first day of each period, and when a ticker's history grows long enough for a
        better fit or, with `signed`, for a better guess at whether it is a hedge.
        """
        returns, places, owners = self.returns, np.arange(len(self.days)), self.owners[self.owners >= 0]
        ages = [1, *(SIGN_RETURNS if signed else ()), LEAST_RETURNS, rolling.min_window]
        rows = returns.starts[owners, None] - returns.skipped[owners, None] - 1 + ages
        grown = returns.days[rows[(rows >= returns.starts[owners, None]) & (rows < returns.starts[owners + 1, None])]]
        opens = np.diff(period_start(self.days, rolling.refit), prepend=np.nan) != 0
        due = opens | np.isin(self.days, grown) | (places + 1 == rolling.min_window)
        return np.maximum.accumulate(np.where(due & (places + 1 >= rolling.min_window), places, -1))

"""Values the lines of a holdings statement on its own day and on later ones.

A line's value is fixed in its own currency at the statement's close, and then drifts with its returns. No share count
is multiplied by a later close, so a split or a dividend never changes a past value.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Integers, Mask, Vector
from sv_pipeline.portfolios.market import Market
from sv_pipeline.portfolios.positions import DAYS_A_YEAR, Factor, Names, Options, Positions
from sv_pipeline.portfolios.statement import Statement
from sv_pipeline.risk.black_scholes import implied_volatility

VOLATILITY_DAYS = 63  # returns behind the volatility of an option that has neither a value nor an implied series


@dataclass(frozen=True)
class Valuation:
    statement: Statement
    market: Market

    def on(self, day: int, rates_of: int | None = None) -> Positions:
        """The positions at a close on or after the statement's. A line that cannot be valued counts as zero."""
        lines, is_future = self.statement, self.statement.kind == "future"
        rates = np.where(self.is_valued, self.rates(day if rates_of is None else rates_of), 0.0)
        growth = np.exp(self._moves(day))
        values = np.nan_to_num(self._amounts) * growth * rates
        exposures, series = np.where(self._is_priced, values, 0.0), np.where(self._is_priced, lines.series, "")
        values[is_future], options = 0.0, None
        if len(places := np.flatnonzero(self._is_option & self._is_priced)):
            every = self._options(day, places, growth, rates)
            values[places], alive = every.values(), every.years > 0
            exposures[places], series[places[~alive]] = np.where(alive, every.exposures(), 0.0), ""
            options = Options._make(field[alive] for field in every) if alive.any() else None
        return Positions(
            tickers=lines.ticker,
            series=series,
            proxies=self._proxies,
            currencies=self._currencies,
            values=values,
            exposures=exposures,
            worth=float(values.sum()),
            currency=lines.base,
            options=options,
        )

    def restated(self, day: int) -> Statement:
        """The statement that the custodian would send on that day, had there been no trade."""
        lines, positions = self.statement, self.on(day)
        amounts = np.where((lines.kind == "future") & self._is_priced, positions.exposures, positions.values)
        return replace(
            lines,
            day=day,
            value=np.where(self.is_valued & (self._is_priced | (lines.kind != "future")), amounts, np.nan),
            value_currency=np.full(len(amounts), lines.base, object),
            level=lines.level * np.exp(self._moves(day)),
        )

    @cached_property
    def prices(self) -> tuple[Factor, ...]:
        return tuple(sorted({factor for factor in self._price_factors if factor}))

    @cached_property
    def is_valued(self) -> Mask:
        known = np.isfinite(self._amounts) | (self._is_option & self._is_priced)
        return known & np.isfinite(self.rates(self.statement.day))

    @cached_property
    def problems(self) -> Names:
        """Why the risk of a line is not covered in full; empty where it is."""
        lines = self.statement
        problems = np.full(len(lines.ticker), "", object)
        for line in np.flatnonzero(~self._has_rate):
            problems[line] = f"there is no exchange rate between {lines.currency[line]} and {lines.base}"
        problems[~self.is_valued & self._has_rate] = "it has neither a value nor a quantity and a price"
        for line in np.flatnonzero(~self._is_priced & (lines.kind != "cash")):
            if lines.kind[line] == "other":
                problems[line] = "it is not of a kind that can be modelled"
            elif not self._has_returns[line]:
                problems[line] = f"there are no prices of {lines.series[line] or lines.ticker[line]}, and no proxy"
            else:
                problems[line] = "an option needs a quantity, a strike, an expiry and a price of its underlying"
        return problems

    def rates(self, day: int) -> Vector:
        """The price of each line's currency in the portfolio's."""
        return self._rates(self._currencies, day)

    def _rates(self, currencies: Names, day: int) -> Vector:
        base, days = self.statement.base, np.array([day])
        prices = {own: self.market.rates.price(own, base, days)[0][0] for own in set(currencies) - {"", base}}
        return np.array([prices.get(own, 1.0) for own in currencies])

    @cached_property
    def _has_rate(self) -> Mask:
        return np.isfinite(self._rates(self.statement.currency, self.statement.day))

    @cached_property
    def _currencies(self) -> Names:
        """A line whose currency has no rate, but whose value is given in one that has, is held in that one."""
        lines = self.statement
        convertible = np.isfinite(lines.value * self._rates(lines.value_currency, lines.day))
        return np.where(self._has_rate | ~convertible, lines.currency, lines.value_currency)

    @cached_property
    def _amounts(self) -> Vector:
        """Each line's value at the statement's close, or a future's notional, in the currency that it is held in."""
        lines = self.statement
        given_in = np.where(lines.value_currency == "", self._currencies, lines.value_currency)
        given = lines.value * np.where(
            given_in == self._currencies, 1, self._rates(given_in, lines.day) / self.rates(lines.day)
        )
        price = np.select([lines.kind == "cash", self._is_option], [1.0, np.nan], lines.level)
        return np.where(np.isfinite(given), given, lines.quantity * lines.multiplier * price)

    @cached_property
    def _is_option(self) -> Mask:
        return np.isin(self.statement.kind, ["call", "put"])

    @cached_property
    def _proxies(self) -> Names:
        """The lines on one series share a proxy, so that a stock and its derivatives have one risk factor."""
        lines, proxies = self.statement, dict[str, str]()
        for series, proxy in zip(lines.series, lines.proxy, strict=True):
            if proxy and self.market.has_prices(proxy, lines.day):
                proxies.setdefault(series, proxy)
        return np.array([proxies.get(series, "") for series in lines.series], object)

    @cached_property
    def _has_returns(self) -> Mask:
        """Whether there are returns to model, which a new listing lacks on the day of its first close."""
        lines = self.statement
        traded = np.array([self.market.has_prices(name, lines.day) for name in lines.series], bool)
        return (lines.series != "") & (traded | np.isfinite(lines.level) | (self._proxies != ""))

    @cached_property
    def _is_priced(self) -> Mask:
        lines = self.statement
        has_terms = np.isfinite(lines.quantity * lines.strike * lines.level * lines.expiry)
        modelled = np.where(self._is_option, has_terms, np.isin(lines.kind, ["stock", "future"]))
        return self._has_returns & modelled & np.isfinite(self.rates(lines.day))

    @cached_property
    def _price_factors(self) -> list[Factor | None]:
        lines = zip(self._is_priced, self.statement.series, self._proxies, strict=True)
        return [Factor("price", name, proxy) if priced else None for priced, name, proxy in lines]

    def _moves(self, day: int) -> Vector:
        """Each line's log return since the statement. An option's stops at its expiry."""
        lines, moves = self.statement, np.zeros(len(self.statement.ticker))
        ends = np.where(self._is_option & (lines.expiry < day), np.maximum(lines.expiry, lines.day), day)
        for end in np.unique(ends[self._is_priced & (ends > lines.day)]):
            places = np.flatnonzero(self._is_priced & (ends == end))
            moves[places] = self.market.moves([self._price_factors[line] for line in places], lines.day, int(end))  # type: ignore[misc]
        return moves

    def _options(self, day: int, places: Integers, growth: Vector, rates: Vector) -> Options:
        lines = self.statement
        volatility, has_implied = np.array([self._volatility(line, day) for line in places]).T
        return Options(
            places,
            lines.kind[places],
            (lines.level * growth)[places],
            lines.strike[places],
            np.maximum(lines.expiry[places] - day, 0) / DAYS_A_YEAR,
            volatility,
            (lines.quantity * lines.multiplier * rates)[places],
            has_implied.astype(bool),
        )

    def _volatility(self, line: int, day: int) -> tuple[float, bool]:
        """An option's volatility on a day, and whether an implied series moves it.

        It starts from what the statement's value implies, else from the series, else from the recent returns.
        """
        lines, start = self.statement, math.nan
        then, now = self.market.levels(Factor("volatility", lines.series[line]), np.array([lines.day, day])) / 100
        with suppress(UserError), np.errstate(all="ignore"):  # the value may lie outside the no-arbitrage bounds
            price = self._amounts[line] / (lines.quantity[line] * lines.multiplier[line])
            years = (lines.expiry[line] - lines.day) / DAYS_A_YEAR
            start = implied_volatility(price, lines.level[line], lines.strike[line], years, kind=lines.kind[line])
        if not start > 0:
            start = then
        if not start > 0:
            returns = self.market.recent_returns(
                Factor("price", lines.series[line], self._proxies[line]), lines.day, VOLATILITY_DAYS
            )
            start = math.sqrt(252 * np.mean(returns**2)) if len(returns) else 0.0
        return (start * now / then, True) if then > 0 else (start, False)

"""Trial trades: how they are written, and the holdings that result. All are paid for from cash."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.portfolios.positions import Positions
from sv_pipeline.portfolios.statement import Statement

_TRADE = re.compile(r"([+-]?\d[\d_]*(?:\.\d*)?|[+-]?\.\d+)\s*(%|sh|shares?|contracts?)?")
_SOLD_OUT = 1e-12  # the share of a position below which what a sale leaves is only rounding


class Trade(NamedTuple):
    size: float  # negative for a sale
    unit: Literal["percent", "money", "shares"]

    @classmethod
    def of(cls, ticker: str, given: object) -> Trade:
        """From an amount of money, or from text such as "-50%", "+250000" or "+100 shares"."""
        if isinstance(given, Real) and not isinstance(given, bool) and np.isfinite(float(given)):
            return cls(float(given), "money")
        if not (isinstance(given, str) and (found := _TRADE.fullmatch(given.strip().lower().replace("\u2212", "-")))):
            raise UserError(
                f"The trade in {ticker}, {given!r}, is not understood. Write -50% for a part of the position, "
                "+250000 for money or +100sh for shares, with no separator of thousands."
            )
        size, unit = float(found[1].replace("_", "")), found[2]
        return cls(size, "money" if not unit else "percent" if unit == "%" else "shares")


def traded_mix(mix: Positions, trades: Mapping[str, Trade], units: Statement) -> Positions:
    """`units` has one share of each traded ticker, valued in the portfolio's currency."""
    values = dict(zip(mix.tickers, mix.values, strict=True))
    for ticker, trade in trades.items():
        price = units.value[units.ticker == ticker].sum()
        if ticker not in values:
            _require_value(ticker, price)
            if (kind := units.kind[units.ticker == ticker][0]) != "stock":
                raise UserError(f"{ticker} is a {kind}, which only a portfolio with dated `positions` can hold.")
        values[ticker] = values.get(ticker, 0.0) + _amount(ticker, trade, values.get(ticker) or mix.worth, price)
    sold = {ticker for ticker in trades if abs(values[ticker]) < _SOLD_OUT * mix.worth}
    names = sorted(values.keys() - sold or values)  # a mix takes its days from its holdings, so it needs some
    currencies = dict(zip([*units.ticker, *mix.tickers], [*units.currency, *mix.currencies], strict=True))
    proxies = dict(zip([*units.ticker, *mix.tickers], [*units.proxy, *mix.proxies], strict=True))
    weights = np.array([values[name] for name in names]) / mix.worth
    traded = Positions.constant_mix(names, weights, mix.worth, [currencies[name] for name in names], mix.currency)
    return replace(traded, proxies=np.array([proxies[name] for name in names], object))


def traded_statement(today: Statement, trades: Mapping[str, Trade], units: Statement) -> Statement:
    """`units` has one share or contract of each traded ticker. Both give every value in the portfolio's currency.

    Money spent on a future buys that much exposure, and takes no cash.
    """
    worth, held = np.nansum(today.value[today.kind != "future"]), today.only(today.value != 0)
    book = held.joined(units.only(~np.isin(units.ticker, held.ticker)))
    scale, spent = np.ones(len(book.ticker)), 0.0
    for ticker, trade in trades.items():
        lines, is_held = (book.ticker == ticker) & (book.kind != "cash"), ticker in held.ticker
        value, quantity = book.value[lines].sum(), book.quantity[lines].sum()
        _require_value(ticker, value)
        price = value / quantity if abs(quantity) > 0 else units.value[units.ticker == ticker].sum()
        amount = _amount(ticker, trade, value if is_held else worth, price)
        scale[lines] = is_held + amount / value
        spent += 0.0 if "future" in book.kind[lines] else amount
    scaled = replace(book, value=book.value * scale, quantity=book.quantity * scale)
    return scaled.only(np.abs(scale) >= _SOLD_OUT).with_cash(-spent)


def _amount(ticker: str, trade: Trade, whole: float, price: float) -> float:
    """In money. A percentage is of `whole`, with its sign, so that -50% halves a short position too."""
    if trade.unit == "shares" and not np.isfinite(price):
        raise UserError(f"{ticker} has no price for one share on the day. Trade it in percent or in money.")
    return trade.size * {"percent": whole / 100, "money": 1.0, "shares": price}[trade.unit]


def _require_value(ticker: str, value: float) -> None:
    if not abs(value) > 0:
        raise UserError(
            f"{ticker} has no value on the day, so a trade in it cannot be measured. It needs a price and an exchange "
            "rate, and an option needs terms that have not expired."
        )

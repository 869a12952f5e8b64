"""Trial trades: how they are written, and the holdings that result. All are paid for from cash."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.portfolios.positions import CASH, Positions
from sv_pipeline.portfolios.valuation import Statement

_TRADE = re.compile(r"([+-]?\d[\d_]*(?:\.\d*)?|[+-]?\.\d+)\s*(%|sh|shares?|contracts?)?")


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
        return cls(
            float(found[1].replace("_", "")), "money" if not found[2] else "percent" if found[2] == "%" else "shares"
        )


class Listing(NamedTuple):
    """What is known of a ticker that has prices."""

    currency: str
    price: float  # of one share on the day, in the portfolio's currency
    proxy: str


def traded_mix(mix: Positions, trades: Mapping[str, Trade], listings: Mapping[str, Listing]) -> Positions:
    values, currencies = (
        dict(zip(mix.tickers, mix.values, strict=True)),
        dict(zip(mix.tickers, mix.currencies, strict=True)),
    )
    for ticker, trade in trades.items():
        listing = _listing(ticker, listings)
        values[ticker] = values.get(ticker, 0.0) + _amount(trade, values.get(ticker) or mix.worth, listing.price)
        currencies.setdefault(ticker, listing.currency)
    names = sorted(values)
    weights = np.array([values[name] for name in names]) / mix.worth
    traded = Positions.constant_mix(names, weights, mix.worth, [currencies[name] for name in names], mix.currency)
    return replace(traded, proxies=np.array([name * (name not in mix.tickers) for name in names], object))


def traded_statement(today: Statement, trades: Mapping[str, Trade], listings: Mapping[str, Listing]) -> Statement:
    """`today` must give every value in the portfolio's currency. Money spent on a future buys that much exposure."""
    worth, spent, new = np.nansum(today.value[today.kind != "future"]), 0.0, []
    scale = np.ones(len(today.ticker))
    for ticker, trade in trades.items():
        lines = np.flatnonzero((today.ticker == ticker) & (today.kind != "cash"))
        value, quantity = today.value[lines].sum(), today.quantity[lines].sum()
        if np.isnan(value):
            raise UserError(f"The position in {ticker} has no known value, so a trade in it cannot be measured.")
        if value:
            price = value / quantity if quantity and np.isfinite(quantity) else _listing(ticker, listings).price
            amount = _amount(trade, value, price)
            scale[lines] += amount / value
            spent += amount * (today.kind[lines[0]] != "future")
        else:
            currency, price, proxy = _listing(ticker, listings)
            amount = _amount(trade, worth, price)
            terms = {"series": ticker, "proxy": proxy or ticker, "currency": currency or today.base}
            new.append({"ticker": ticker, "kind": "stock", "value": amount, "quantity": amount / price, **terms})
            spent += amount
    new.append({"ticker": CASH, "kind": "cash", "currency": today.base, "value": -spent})
    scaled = replace(today, value=today.value * scale, quantity=today.quantity * scale)
    return _with_lines(scaled, [line | {"value_currency": today.base, "multiplier": 1.0} for line in new])


def _amount(trade: Trade, whole: float, price: float) -> float:
    """In money. A percentage is of the position, so that -50% halves a short one too, or else of the portfolio."""
    return trade.size * {"percent": whole / 100, "money": 1.0, "shares": price}[trade.unit]


def _listing(ticker: str, listings: Mapping[str, Listing]) -> Listing:
    if ticker not in listings:
        raise UserError(f"{ticker} has no price or no exchange rate on the day. A new holding needs both.")
    return listings[ticker]


def _with_lines(statement: Statement, lines: list[dict[str, object]]) -> Statement:
    columns = {}
    for name in (field.name for field in fields(statement) if field.name not in ("day", "base")):
        values = getattr(statement, name)
        blank = "" if values.dtype == object else np.nan
        columns[name] = np.append(values, np.array([line.get(name, blank) for line in lines], values.dtype))
    return replace(statement, **columns)  # type: ignore[arg-type]

"""`sv.model_free_volatility` and `sv.implied_terms`."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.risk.implied.chains import Chain, chains_in
from sv_pipeline.risk.implied.model_free import Term


def model_free_volatility(
    chain: pd.DataFrame, maturity_days: float = 30, rate: float | None = None, *, details: bool = False
) -> Any:
    """Compute a VIX from an option chain, at any maturity, by Cboe's method.

    docs/options.md gives the rules, the reasons for a refusal, and the bias for American options.

    Parameters
    ----------
    chain : pandas.DataFrame
        As from `read_chain`: date, expiry, strike, call_bid, call_ask, put_bid and put_ask. It may also have ticker,
        settlement ("am" or "pm"), rate and forward. A column `minutes`, to expiry, takes the place of date and expiry.
    maturity_days : float, default 30
        In calendar days.
    rate : float, optional
        The interest rate, as a yearly fraction that compounds continuously. By default it is the chain's column
        `rate`, or else is taken from put-call parity for each expiry.
    details : bool, default False
        Return a frame that also has the at-the-money volatility, the skew, and the reason for any refusal.

    Returns
    -------
    float, pandas.Series or pandas.DataFrame
        The volatility in points, like the VIX. For several dates or underlyings it is a Series by date, or by ticker
        and date, which has NaN, with a warning, where a chain is refused. With `details` it is a row for each chain:
        date, ticker, implied, at_the_money, skew, near_days, next_days and reason.

    Raises
    ------
    UserError
        If the only chain is too thin or does not bracket the maturity. The message names the reason.

    Examples
    --------
    >>> strikes = np.arange(70.0, 140)
    >>> calls, puts = (sv.black_scholes(100, strikes, 30 / 365, 0.25, kind=kind) for kind in ("call", "put"))
    >>> chain = pd.DataFrame({"date": "2024-03-06", "expiry": "2024-04-05", "strike": strikes})
    >>> chain = chain.assign(call_bid=calls, call_ask=calls, put_bid=puts, put_ask=puts)
    >>> round(sv.model_free_volatility(chain), 1)
    25.0
    """
    if not _is_number(maturity_days) or maturity_days <= 0:
        raise UserError(f"maturity_days must be a positive number of calendar days, not {maturity_days!r}.")
    found = [(one, one.at(maturity_days)) for one in chains_in(chain, _checked(rate))]
    refusals = [f"No {maturity_days:g}-day volatility for {one}: {at.reason}." for one, at in found if at.reason]
    if len(found) == 1 and not details:
        if refusals:
            raise UserError(refusals[0])
        return found[0][1].implied
    rows = pd.DataFrame([{"date": one.date, "ticker": one.ticker, **at._asdict()} for one, at in found])
    if details:
        return rows
    if refusals:
        more = f" {len(refusals) - 1:,} more are refused: details=True says why." * (len(refusals) > 1)
        warnings.warn(refusals[0] + more, stacklevel=2)
    return rows.set_index(["ticker", "date"] if rows["ticker"].nunique() > 1 else "date")["implied"]


def implied_terms(chain: pd.DataFrame, rate: float | None = None) -> pd.DataFrame:
    """Compute the implied term structure: what each expiry of a chain implies.

    Parameters
    ----------
    chain : pandas.DataFrame
        As for `model_free_volatility`.
    rate : float, optional
        As for `model_free_volatility`.

    Returns
    -------
    pandas.DataFrame
        A row for each date, ticker, expiry and settlement, as in the pipeline's table `implied_terms`: the days to
        settlement, forward, rate, implied (model-free), at_the_money, skew, strikes (how many were used) and reason.
        Volatilities are in points, and are NaN where there is a reason.

    Examples
    --------
    >>> strikes = np.arange(70.0, 140)
    >>> calls, puts = (sv.black_scholes(100, strikes, 30 / 365, 0.25, 0.04, kind=kind) for kind in ("call", "put"))
    >>> chain = pd.DataFrame({"date": "2024-03-06", "expiry": "2024-04-05", "strike": strikes})
    >>> chain = chain.assign(call_bid=calls, call_ask=calls, put_bid=puts, put_ask=puts)
    >>> sv.implied_terms(chain)[["days", "forward", "rate", "at_the_money"]].round(2)
       days  forward  rate  at_the_money
    0  30.0   100.33  0.04          25.0
    """
    return terms_of(chains_in(chain, _checked(rate)))


def terms_of(chains: Iterable[Chain]) -> pd.DataFrame:
    """The rows of `implied_terms`."""
    rows = [
        (chain.date, chain.ticker, expiry.day, chain.settlements[place], expiry.days, *chain.term(place))
        for chain in chains
        for place, expiry in enumerate(chain.expiries)
    ]
    terms = pd.DataFrame(rows, columns=["date", "ticker", "expiry", "settlement", "days", *Term._fields])
    terms["expiry"] = pd.to_datetime(terms["expiry"], unit="D")
    return terms


def _checked(rate: Any) -> float | None:
    if rate is not None and not _is_number(rate):
        raise UserError(f"rate must be a yearly fraction, such as 0.04, not {rate!r}.")
    return rate


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))

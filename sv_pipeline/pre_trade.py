"""`what_if`, the analysis of trades before they are made. `tables/what_if.py` computes it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class BookFigures(NamedTuple):
    """A portfolio's rows of one day under its leading model, each frame with the columns of the table of that name.

    Attributes
    ----------
    portfolio_risk, portfolio_contributions, stressed_risk, portfolio_relative, limit_usage : DataFrame
        Risk is a loss, as a fraction of the portfolio's value. A frame is empty if the portfolio has no such figure.
    stress_results : DataFrame
        Its `pnl` is signed, and in money.

    Examples
    --------
    >>> sv.what_if("fund", {"AAPL": "-50%"}).after.stress_results.groupby("scenario")["pnl"].sum()  # doctest: +SKIP
    """

    portfolio_risk: pd.DataFrame
    portfolio_contributions: pd.DataFrame
    stress_results: pd.DataFrame
    stressed_risk: pd.DataFrame
    portfolio_relative: pd.DataFrame
    limit_usage: pd.DataFrame

    @property
    def value_at_risk(self) -> float:
        """At the lowest alpha and the shortest horizon, as a fraction of the portfolio's value."""
        return float(self.portfolio_risk["value_at_risk"].iloc[0])

    @property
    def expected_shortfall(self) -> float:
        """At the same alpha and horizon."""
        return float(self.portfolio_risk["expected_shortfall"].iloc[0])


class WhatIf(NamedTuple):
    """What `what_if` returns. Trades are paid for from cash, so `value` is the same before and after.

    Attributes
    ----------
    portfolio, model : str
        The portfolio and its leading model.
    date : date
        The close at which the trades are made.
    value, currency : float, str or None
        What the portfolio is worth, where its settings or its files say.
    before, after : BookFigures
        The stored figures, and those of the traded positions.

    Examples
    --------
    >>> sv.what_if("fund", {"AAPL": "-50%"}).after.limit_usage  # doctest: +SKIP
    """

    portfolio: str
    date: dt.date
    model: str
    value: float | None
    currency: str | None
    before: BookFigures
    after: BookFigures


def what_if(
    portfolio: str, trades: Mapping[str, str | float], home: str | Path | None = None, date: dt.date | str | None = None
) -> WhatIf:
    """A portfolio's risk, contributions, stress results and use of its limits, before and after some trades.

    Parameters
    ----------
    portfolio : str
        A name under [portfolios] in pipeline.toml.
    trades : mapping
        By ticker, a number for money in the portfolio's currency, or text such as "-50%", "+250000" or "+100sh". A
        percentage is of the position or, for a ticker that is not held, of the portfolio's value.
    home : path, optional
        The pipeline's folder, by default as for the commands. Nothing is written to it.
    date : date or str, optional
        The close at which to trade; by default the portfolio's newest.

    Returns
    -------
    WhatIf
        `before` has the stored rows of the leading model, and `after` those that a run would store.

    Examples
    --------
    >>> answer = sv.what_if("fund", {"AAPL": "-50%", "XOM": 250_000}, home="my-fund")  # doctest: +SKIP
    >>> answer.after.value_at_risk - answer.before.value_at_risk  # doctest: +SKIP
    """
    from sv_pipeline.tables.what_if import before_and_after  # which loads DuckDB

    day, model, value, currency, before, after = before_and_after(portfolio, trades, home, date)
    return WhatIf(portfolio, day, model, value, currency, BookFigures(**before), BookFigures(**after))

"""The market's smile, from the stored option quotes."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from sv_pipeline.data.stored_chains import read_quotes
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.risk.implied.chains import chains_in
from sv_pipeline.risk.implied.model_free import DAYS_A_YEAR
from sv_pipeline.risk.implied.quotes import Unusable
from sv_pipeline.risk.implied.smile import deviations
from sv_pipeline.warehouse import Connection


class Smile(NamedTuple):
    """Black's implied volatility of each out-of-the-money option of one expiry, at its mid."""

    date: dt.date
    expiry: dt.date
    days: float  # calendar days to settlement
    forward: float
    rate: float
    strikes: Vector
    implied: Vector  # in points


def market_smile(connection: Connection, ticker: str, date: dt.date, maturity_days: float = 30) -> Smile | None:
    """The smile of the usable expiry nearest to the maturity, in the newest chain up to `date`; None if there is
    none."""
    nearest = connection.execute(
        """select date, expiry, settlement, days, rate from implied_terms
           where ticker = ? and date <= ? and implied is not null order by date desc, abs(days - ?), days limit 1""",
        [ticker, date, maturity_days],
    ).fetchall()
    for day, expiry, settlement, days, rate in nearest:
        quotes = read_quotes(connection, [(ticker, day)])
        own = quotes[(quotes["expiry"] == np.datetime64(expiry)) & (quotes["settlement"] == settlement)]
        try:
            strip = next(chains_in(own, rate)).strip(0) if len(own) else None
        except Unusable:  # the quotes have changed, and the run that reduces them has not ended
            strip = None
        if strip:
            implied = 100 * deviations(strip.moneyness, strip.prices) / np.sqrt(days / DAYS_A_YEAR)
            strikes, known = (strip.forward * np.exp(strip.moneyness)).round(8), implied > 0
            return Smile(day, expiry, days, strip.forward, rate, strikes[known], implied[known])
    return None

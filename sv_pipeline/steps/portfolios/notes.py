"""What a user must be told of a holding on one day."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.portfolios.week import Week
from sv_pipeline.steps.days import date_of
from sv_pipeline.steps.portfolios.holdings import Holdings


class Note(NamedTuple):
    holding: int
    rule: str
    message: str


def of_prices(holdings: Holdings, place: int, modelled: Integers) -> Iterator[Note]:
    """For the holdings that have no return on the day."""
    reopenings = holdings.reopenings
    today = reopenings.days == holdings.days[place]
    for holding, move in zip(reopenings.owner[today], reopenings.values[today], strict=True):
        words = f"It reopens {math.expm1(move):+.1%} from its last close."
        yield Note(holding, "reopened", f"{words} The portfolio's return holds that move, but no model sees it.")
    for holding in np.setdiff1d(modelled[np.isnan(holdings.matrix[modelled, place])], reopenings.owner[today]):
        yield Note(holding, "no_price", "It has no price on this day, so it keeps its last price and its volatility.")


def of_week(week: Week, modelled: Integers) -> Iterator[Note]:
    """For the holdings that do not trade on the portfolio's next day."""
    for holding in modelled[~week.trading[0, modelled]]:
        words = f"It does not trade on {date_of(week.days[0]):%A}s, so the one-day risk leaves it out."
        yield Note(holding, "closed", words)

"""The volatility risk premium: implied volatility less what was realised, or is expected, over the same maturity."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from sv_pipeline.fitting.inputs import TELLING_DAYS
from sv_pipeline.numerics.kernel import Array, Integers, Vector
from sv_pipeline.steps.batch import STATUSES, Batch, Tables, stack, words
from sv_pipeline.steps.days import weekday
from sv_pipeline.steps.panel import Panel, sums
from sv_pipeline.steps.walks import Course, measure

REALIZED = "realized"


def days_a_year(returns: Panel, rows: Integers) -> Integers:
    """365 where a ticker's recent observations fall on all seven days of the week, else 252."""
    seen = np.zeros(len(rows), np.int64)
    place = returns.place(rows)
    for back in range(TELLING_DAYS):
        seen |= 1 << weekday(returns.days[rows - np.minimum(back, place)])
    return np.where(seen == 0b1111111, 365, 252)


def observations(maturity_days: Integers, year: Integers) -> Integers:
    """How many returns a maturity in calendar days spans: 21 for 30 days at 252 a year."""
    return np.maximum(np.rint(maturity_days * year / 365), 1).astype(np.int64)


def premium(batch: Batch) -> Tables:
    """`vrp`, on the days on which an underlying has both a return and a row in the stored `implied_volatility`."""
    returns, stored = batch.returns, batch.stored["implied_volatility"]
    rows = returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
    order = np.lexsort((rows, stored["date"].to_numpy()))
    order = order[rows[order] >= 0]
    rows, maturity, implied = (
        rows[order],
        stored["maturity_days"].to_numpy()[order],
        stored["implied"].to_numpy()[order],
    )
    year = days_a_year(returns, rows)
    spans = observations(maturity, year)
    lengths, length_of = np.unique(spans, return_inverse=True)
    if not len(rows):
        return {}

    def table(model: str, quotes: Integers, variance: Vector, status: Integers) -> pa.Table:
        expected = 100 * np.sqrt(year[quotes] * variance)
        return batch.table(
            rows[quotes],
            model,
            maturity_days=maturity[quotes],
            implied=implied[quotes],
            expected=expected,
            premium=implied[quotes] - expected,
            variance_premium=implied[quotes] ** 2 - expected**2,
            status=words(status, STATUSES),
        )

    def mean_variances(course: Course) -> Array:
        ahead = course.pick(course.walk.variances(int(lengths[-1]), course.wanted))
        return np.cumsum(ahead, axis=1)[:, lengths - 1] / lengths

    parts = []
    if REALIZED in batch.since:
        wanted = (returns.days[rows] >= batch.since[REALIZED][returns.owner[rows]]) & (returns.age(rows) >= spans)
        quotes = np.flatnonzero(wanted)
        parts.append(
            table(REALIZED, quotes, _realised(returns, rows[quotes], spans[quotes]), np.zeros(len(quotes), np.int8))
        )
    if models := {model: first for model, first in batch.since.items() if model != REALIZED}:
        for model, known, values, status in measure(replace(batch, since=models), mean_variances, with_windows=True):
            place = np.full(len(returns), -1)
            place[known] = np.arange(len(known))
            quotes = np.flatnonzero(place[rows] >= 0)
            own = place[rows[quotes]]
            parts.append(table(model, quotes, values[own, length_of[quotes]], status[own]))
    return stack(parts, "vrp")


def _realised(returns: Panel, rows: Integers, spans: Integers) -> Vector:
    """The mean square of the last `spans` returns up to each row."""
    squares, variance = returns.values**2, np.empty(len(rows))
    for span in np.unique(spans):
        variance[spans == span] = sums(squares, rows[spans == span] + 1 - span, span) / span
    return variance

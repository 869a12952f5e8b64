"""A table of quotes as chains, each of one underlying on one day, and those as expiries."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.errors import UserError, some_of
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.risk.implied.maturity import AtMaturity, Expiry, at_maturity
from sv_pipeline.risk.implied.model_free import Forward, Strip, Term, strip_of, term_of
from sv_pipeline.risk.implied.quotes import ExpiryQuotes, Unusable, UsableQuotes, parity_forward, usable_quotes

QUOTES = ("call_bid", "call_ask", "put_bid", "put_ask")
MORNING, AFTERNOON = "am", "pm"
OPEN, CLOSE = 9 * 60 + 30, 16 * 60  # in New York, as minutes of the day
MINUTES_A_DAY = 1440
EXPIRED = "it has expired"
REPEATED = "a strike is listed twice with different quotes"

_ALL_BUT_EQUAL = 0.05
_SESSION = (8 * 60, 18 * 60)  # the minutes of the day at which an option may settle
_NO_DAY = np.iinfo(np.int64).min


@dataclass
class Chain:
    """The quotes of one underlying on one day. An expiry is reduced when it is first asked for."""

    ticker: str | None
    date: pd.Timestamp  # NaT if the quotes give only their minutes to expiry
    expiries: list[Expiry] = field(default_factory=list)  # ascending
    settlements: list[str] = field(default_factory=list)
    rows: list[Matrix] = field(default_factory=list)  # strike, the quotes, rate and forward, by ascending strike
    _usable: dict[int, UsableQuotes] = field(default_factory=dict)
    _terms: dict[int, Term] = field(default_factory=dict)

    def __str__(self) -> str:
        day = None if pd.isna(self.date) else f"{self.date:%Y-%m-%d}"
        return " on ".join(str(part) for part in (self.ticker, day) if part) or "the chain"

    def term(self, place: int) -> Term:
        if place not in self._terms:
            try:
                self._terms[place] = term_of(self.strip(place), self.expiries[place].days)
            except Unusable as refusal:
                self._terms[place] = Term(reason=str(refusal))
        return self._terms[place]

    def strip(self, place: int) -> Strip:
        """The expiry's out-of-the-money options. It raises `Unusable` if they are too few."""
        rate, forward = map(_given, self.rows[place][5:])
        front = self._front if np.isnan(rate) else None
        return strip_of(self._quotes(place), self.expiries[place].days, rate, forward, front)

    @cached_property
    def _front(self) -> Forward | None:
        """The forward of the first expiry that has one."""
        for place, expiry in enumerate(self.expiries):
            with suppress(Unusable):
                return Forward(expiry.days, parity_forward(self._quotes(place), growth=1.0))
        return None

    def _quotes(self, place: int) -> UsableQuotes:
        if self.expiries[place].days <= 0:
            raise Unusable(EXPIRED)
        if place not in self._usable:
            self._usable[place] = usable_quotes(_each_strike_once(self.rows[place][:5]))
        return self._usable[place]

    def at(self, maturity_days: float) -> AtMaturity:
        return at_maturity(self.expiries, self.term, maturity_days)


def _each_strike_once(rows: Matrix) -> ExpiryQuotes:
    """Rows of one strike are joined. Quotes that all but agree, as those of two roots do, are averaged."""
    if len(firsts := run_starts([rows[0]])) == rows.shape[1]:
        return ExpiryQuotes(*rows)
    least, most = (extreme.reduceat(rows, firsts, axis=1) for extreme in (np.fmin, np.fmax))
    low_asks, high_asks = np.fmin(least[2], least[4]), np.fmin(most[2], most[4])  # of the cheaper option
    if np.nansum(high_asks - low_asks) > _ALL_BUT_EQUAL * np.nansum(high_asks[high_asks > low_asks]):
        raise Unusable(REPEATED)
    return ExpiryQuotes(*(least + most) / 2)


def run_starts(keys: Sequence[np.ndarray]) -> Integers:
    """Where each run of rows with equal keys starts."""
    is_new = np.zeros(len(keys[0]), bool)
    is_new[:1] = True
    for key in keys:
        is_new[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(is_new)


def order_of(keys: Sequence[np.ndarray]) -> Integers | slice:
    """What sorts the rows by the keys, of which the first counts most. Rows that are in order cost little."""
    varying = [key for key in keys if (key != key[0]).any()]
    is_before = np.zeros(len(keys[0]) - 1, bool)
    for key in varying:
        if ((key[1:] < key[:-1]) & ~is_before).any():
            return np.lexsort(varying[::-1])
        is_before |= key[1:] > key[:-1]
    return slice(None)


def _given(values: Vector) -> float:
    known = values[~np.isnan(values)]
    return float(np.sort(known)[len(known) // 2]) if len(known) else np.nan


def chains_in(quotes: pd.DataFrame, rate: float | None = None) -> Iterator[Chain]:
    """The chains in a frame like that of `sv.read_chain`, by ticker and date. `rate` overrules a column of rates."""
    _require_columns(quotes)
    numbers = np.stack([_numbers(quotes, name) for name in ("strike", *QUOTES, "rate", "forward")])
    if rate is not None:
        numbers[5] = rate
    _require_possible(numbers)
    dates, expiries, minutes, is_morning = _times(quotes)
    codes, tickers = _encoded(quotes["ticker"]) if "ticker" in quotes else (np.full(len(dates), -1), [])
    order = order_of([codes, dates, minutes, numbers[0]])
    codes, dates, minutes = codes[order], dates[order], minutes[order]
    expiries, is_morning = expiries[order], is_morning[order]
    numbers, starts = numbers[:, order], run_starts([codes, dates, minutes]).tolist()
    spans = pairwise([*starts, len(dates)])
    for (code, date), own in groupby(spans, key=lambda span: (codes[span[0]], dates[span[0]])):
        chain = Chain(tickers[code] if code >= 0 else None, pd.Timestamp(date.view("datetime64[D]")))
        for start, end in own:
            day = None if expiries[start] == _NO_DAY else int(expiries[start])
            chain.expiries.append(Expiry(float(minutes[start]) / MINUTES_A_DAY, day))
            chain.settlements.append(MORNING if is_morning[start] else AFTERNOON)
            chain.rows.append(numbers[:, start:end])
        yield chain


def _require_columns(quotes: Any) -> None:
    if not isinstance(quotes, pd.DataFrame):
        raise UserError(f"chain must be a DataFrame, as `sv.read_chain` gives, not {type(quotes).__name__}.")
    needed = [*(() if "minutes" in quotes else ("date", "expiry")), "strike", *QUOTES]
    if lacking := [name for name in needed if name not in quotes]:
        raise UserError(f"chain lacks {some_of(lacking, 7)}. It needs the columns that `sv.read_chain` gives.")
    if quotes.empty:
        raise UserError("chain has no rows.")


def _numbers(quotes: pd.DataFrame, name: str) -> Vector:
    if name not in quotes:
        return np.full(len(quotes), np.nan)
    try:
        column = quotes[name]
        return column.to_numpy() if column.dtype == np.float64 else column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise UserError(f"chain: {name} must hold numbers ({error}).") from None


def _require_possible(numbers: Matrix) -> None:
    strikes, rates, forwards = numbers[0], numbers[5], numbers[6]
    for name, values, wrong, rule in (
        ("strike", strikes, ~((strikes > 0) & (strikes < np.inf)), "positive"),
        ("rate", rates, np.abs(rates) >= 1, "a yearly fraction, such as 0.04"),
        ("forward", forwards, (forwards <= 0) | (forwards == np.inf), "positive"),
    ):
        if wrong.any():
            raise UserError(f"{name} must be {rule}, not {values[wrong][0]:g}.")


def _times(quotes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, Vector, np.ndarray]:
    """Each row's date and expiry as days since 1970, the minutes between them, and whether it settles in the morning.

    A date with no time is the close. An expiry with no time is the close too, or the open if it settles in the morning.
    """
    (dates, quoted), (expiries, settles) = _moments(quotes, "date"), _moments(quotes, "expiry")
    is_morning = np.zeros(len(quotes), bool)
    if "settlement" in quotes:
        codes, names = _encoded(quotes["settlement"])
        if unknown := [name for name in names if str(name).lower() not in (MORNING, AFTERNOON)]:
            raise UserError(f"chain: settlement must be 'am' or 'pm', not {unknown[0]!r}.")
        is_morning = np.array([str(name).lower() == MORNING for name in (*names, None)])[codes]
    if ((settles == 0) | ((settles >= _SESSION[0]) & (settles <= _SESSION[1]))).all():  # else both stand as written
        quoted = np.where(quoted == 0, CLOSE, quoted)
        settles = np.where(settles == 0, np.where(is_morning, OPEN, CLOSE), settles)
    minutes = (expiries - dates) * float(MINUTES_A_DAY) + settles - quoted
    minutes[(dates == _NO_DAY) | (expiries == _NO_DAY)] = np.nan
    minutes = np.where(np.isnan(given := _numbers(quotes, "minutes")), minutes, given)
    if np.isnan(minutes).any():
        raise UserError(f"chain: row {np.isnan(minutes).argmax()} has no date or no expiry.")
    return dates, expiries, minutes, is_morning


def _moments(quotes: pd.DataFrame, name: str) -> tuple[np.ndarray, Vector]:
    """A column as days since 1970 and minutes of the day, on its own clock."""
    if name not in quotes:
        return np.full(len(quotes), _NO_DAY), np.zeros(len(quotes))
    column = quotes[name]
    if column.dtype.kind in "iuf" and column.notna().any():
        raise UserError(f"chain: {name} must hold dates, not numbers.")
    try:
        column = column if column.dtype.kind == "M" else pd.to_datetime(column, format="ISO8601")
    except (TypeError, ValueError):
        raise UserError(f"chain: {name} must hold dates, or text such as 2024-03-28.") from None
    moments = (column if isinstance(column.dtype, np.dtype) else column.dt.tz_localize(None)).to_numpy()
    a_day = int(np.datetime64(1, "D").astype(moments.dtype).view(np.int64))
    ticks, is_missing = moments.view(np.int64), np.isnat(moments)
    days = ticks // a_day
    minutes = (ticks - days * a_day) * (MINUTES_A_DAY / a_day)
    days[is_missing], minutes[is_missing] = _NO_DAY, 0
    return days, minutes


def _encoded(column: pd.Series) -> tuple[Integers, list[Any]]:
    """Each row's place among the column's sorted values, or -1 where it has none, and those values."""
    if isinstance(column.array, pd.arrays.ArrowStringArray):  # Arrow finds a constant several times faster
        cells = pa.array(column.array)
        if cells.null_count == len(cells):
            return np.full(len(cells), -1), []
        if pc.all(pc.equal(cells, cells[0]), skip_nulls=False).as_py():
            return np.zeros(len(cells), np.int64), [cells[0].as_py()]
    codes, names = pd.factorize(column.array, sort=True)
    return codes, names.tolist()

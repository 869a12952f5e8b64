"""Whether a text file with no final newline ends in mid-line, as one does that is still being copied."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader.grid import Body
from sv_pipeline.data.reader.layout import Layout
from sv_pipeline.data.reader.numbers import Hints, is_missing, marks_of, read_numbers
from sv_pipeline.data.reader.refusals import AmbiguousFile
from sv_pipeline.data.reader.spellings import NO_DAY, is_date, spelling_of

_RECENT = 250  # cells above the last one that show how its column is written
_MONTH = 20  # returns
_MATERIAL = 0.4  # daily variances; at twice this, a change in the squared return can move a GARCH VaR by a tenth
_USUAL_VOLATILITY = 0.01  # a day, where the file has too few prices to measure it


@dataclass(frozen=True)
class Cut:
    """A last line that may have lost its end."""

    line: str
    held_back: bool  # if not, the line was read: it is as likely to be whole, but a lost digit would matter

    @property
    def message(self) -> str:
        shown = repr(self.line if len(self.line) <= 60 else f"{self.line[:25]}…{self.line[-34:]}")
        outcome = (
            "seems cut short, and was not read" if self.held_back else "was read, but may have lost its last digits"
        )
        return (
            f"The last line, {shown}, {outcome}. "
            "Wait until the file is copied, or end the line with a newline if it is whole."
        )


def find_cut(body: Body, layout: Layout, date_format: str | None, hints: Hints | None = None) -> Cut | None:
    """None if the last line is whole, is a footer, or ends past the columns that are read.

    `hints` are given where the values are prices, which can be judged by those above them.
    """
    if body.open_line is None or body.open_line.column > max(body.columns):
        return None
    line, column, incomplete = body.open_line
    date = layout.series[0].date
    dates = {one.date for one in layout.series if one.date is not None}
    if dates and not any(_starts_as_date(body.columns[one], date_format) for one in dates):
        return None
    if incomplete:
        return Cut(line, held_back=True)
    if column in dates:
        return Cut(line, held_back=True) if _is_cut_date(body.columns[column], date_format) else None
    if column == layout.ticker and date is not None:
        return Cut(line, held_back=True) if _is_cut_ticker(body.columns[column], body.columns[date]) else None
    if hints is None or all(one.value != column for one in layout.series):
        return None
    cells = own = body.columns[column]
    if layout.ticker is not None:
        own = cells.filter(pc.equal(body.columns[layout.ticker], body.columns[layout.ticker][-1]))
    above, last = _recent(own)
    try:
        held_back = _is_cut_price(last, above or _recent(cells)[0], bool(above), hints)
    except AmbiguousFile:
        held_back = len(marks_of(last)) == 1 or None  # a cell that may be cut must not settle the decimal mark
    return None if held_back is None else Cut(line, held_back)


def _recent(cells: pa.Array) -> tuple[list[str], str]:
    """The filled cells above the last one, and the last one."""
    *above, last = (cell.strip() for cell in cells[-_RECENT - 1 :].to_pylist())
    return [cell for cell in above if not is_missing(cell)], last


def _starts_as_date(cells: pa.Array, date_format: str | None) -> bool:
    """Whether the last cell is a date, or the start of one that is spelled like the date above."""
    above, last = _recent(cells[-2:])
    shapes = [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell)) for cell in (last, *above)]
    is_start = len(shapes) == 2 and shapes[1].startswith(shapes[0]) and "9" in shapes[0]
    return is_start or is_date(last, True, date_format)


def _is_cut_date(cells: pa.Array, date_format: str | None) -> bool:
    """Whether the last cell is no date, or more digits would make it one that is nearer to the date above."""
    above, last = _recent(cells[-2:])
    if not above or not is_date(last, True, date_format):
        return bool(above)

    def distance(cell: str) -> float:
        days = zip(spelling_of(cell, True, date_format)[:3], spelling_of(above[0], True, date_format), strict=False)
        return min((abs(one - other) for one, other in days if NO_DAY not in (one, other)), default=np.inf)

    endings = [*"0123456789", *(above[0][start:] for start in range(len(above[0])))]
    return any(distance(last + ending) < distance(last) for ending in endings)


def _is_cut_ticker(tickers: pa.Array, dates: pa.Array) -> bool:
    """Whether the last ticker is the start of one that has no row on its day yet, or is new after the first day."""
    last, above, same_day = tickers[-1].as_py(), tickers[:-1], pc.equal(dates[:-1], dates[-1])
    known = set(above.unique().to_pylist())
    awaited = known - set(above.filter(same_day).to_pylist())
    is_new = last not in known and len(known) < len(above)
    return is_new or any(ticker != last and ticker.startswith(last) for ticker in awaited)


def _is_cut_price(cell: str, above: list[str], same_ticker: bool, hints: Hints) -> bool | None:
    """True if the last price seems truncated, None if it is whole or truncation would not matter, False if unsure.

    Programs drop trailing zeros, so few decimals alone prove nothing. Truncation matters if the lost digits could
    change the day's squared return by more than `_MATERIAL`.
    """
    if is_missing(cell) or not above:
        return None
    before = read_numbers(pa.array(above), hints)
    mark = (before.decimal if re.search("[.,]", "".join(above)) else marks_of(cell)[:1]) or "."
    if mark not in marks_of(cell) or cell.endswith(mark):
        return True
    lengths = np.array([len(text.partition(mark)[2]) for text in above])
    fraction = cell.partition(mark)[2]
    if len(fraction) >= max(lengths.max(), 1):
        return None
    price = abs(read_numbers(pa.array([cell]), Hints(mark, (), False)).values[0])
    prices = np.abs(before.values[np.abs(before.values) > 0]) if same_ticker else np.empty(0)
    lost_exponent = (
        re.search(r"\d[eE]", above[-1]) and len(fraction) < lengths[-1] and not re.search(r"[eE].\d\d", cell)
    )
    if not price or lost_exponent or (not fraction and len(prices) and price < prices[-1] / 3):
        return True
    if not lengths.any():
        return None

    returns = np.diff(np.log(prices[-_MONTH - 1 :]))
    volatility = max(np.sqrt(np.mean(returns**2)), 1e-4) if len(returns) >= 5 else _USUAL_VOLATILITY
    move = np.log(price / prices[-1]) / volatility if len(prices) else 1.0
    lost = np.log1p(10.0 ** -sum(map(str.isdigit, fraction)) / price) / volatility
    if lost * (2 * abs(move) + lost) < _MATERIAL and (fraction or len(prices)):
        return None
    # Trailing zeros explain a short cell only where the column drops them, and seldom three or more.
    zeros_explain = lengths.min() <= len(fraction) or (np.ptp(lengths) > 0 and np.median(lengths) - len(fraction) < 3)
    return bool((len(above) >= _MONTH and not zeros_explain) or (len(returns) >= 5 and move < -5 and move + lost > -2))

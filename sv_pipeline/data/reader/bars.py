"""The open, high, low and volume that go with each close, adjusted as the close is."""

import re
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.extraction import Extraction
from sv_pipeline.data.reader.header import unmerged
from sv_pipeline.data.reader.layout import PriceColumns, SeriesColumns
from sv_pipeline.data.reader.names import Role, key_of, splits_of
from sv_pipeline.data.reader.rows import CheckedRows

_PRICES = ("open", "high", "low")
_FIELDS = {word: field for names in (words.BARS_BESIDE_A_CLOSE, words.BARS) for field in names for word in names[field]}
RANGE_TOLERANCE = 0.01  # by which a price may lie outside its day's range, as a settlement or a rounded price can
_SMALLEST_SPLIT = 1.19  # a smaller step in the adjustment is taken for a dividend
_DAYS_AROUND_A_SPLIT = 20


class _Field(NamedTuple):
    name: str  # open, high, low, close or volume
    adjusted: bool


def read_bars(found: Extraction, checked: CheckedRows) -> dict[str, np.ndarray]:
    """Each field, with a value for each close that was kept. It is NaN where it is absent or impossible."""
    chosen = _bar_columns(found)
    if not any(chosen):
        return {name: np.full(len(checked.kept), np.nan) for name in (*_PRICES, "volume")}
    numbers = found.cells.more_numbers([column for fields in chosen for column in fields.values()], found.decimal)
    closes = found.observations.values.reshape(len(chosen), -1)
    with np.errstate(all="ignore"):
        each = [
            _adjusted({field: numbers[column] for field, column in fields.items()}, close)
            for fields, close in zip(chosen, closes, strict=True)
        ]
        bars = {name: np.concatenate([one[name] for one in each])[checked.index] for name in each[0]}
        close, codes = found.observations.values[checked.index], found.observations.codes[checked.index]
        blank_impossible(bars, close)
        _adjust_volume(bars["volume"], close, bars.pop("raw close"), codes)
    return bars


def _bar_columns(found: Extraction) -> list[dict[_Field, int]]:
    """For each series, the column of each field."""
    table, series = found.cells.table, found.layout.series
    columns = PriceColumns(table, found.cells.options, found.cells.grid.first_column)
    if not table.header:
        return [_unlabelled_bars(columns, series[0].value, found.layout.ticker)]
    above = [unmerged(row) for row in columns.other_rows]
    by_owner = defaultdict(list)  # by the rest of the label, or the cell of another header row: a ticker or ""
    for column in columns.not_dates:
        role, rank, rest = columns.names[column]
        meanings = [(_Field("close", False), rest)] if role is Role.CLOSE else []
        for field, owner in meanings + _bar_meanings(columns.labels[column]):
            field = _Field(field.name, field.adjusted or columns.is_adjusted(column))
            for name in {owner, *(row[column] for row in above if not owner)}:
                by_owner[name].append((field, rank if field.name == "close" else 0, column))

    def fields_of(one: SeriesColumns) -> dict[_Field, int]:
        owners = {one.ticker} if len(series) > 1 else {"", one.ticker, columns.names[one.value].rest}
        candidates = [candidate for owner in owners if owner is not None for candidate in by_owner.get(owner, ())]
        # Of two columns for one field, the one under the same upper header cells as the close wins.
        candidates.sort(key=lambda c: (sum(row[c[2]] != row[one.value] for row in above), *c[1:]), reverse=True)
        fields = {field: column for field, _, column in candidates}
        if one.unadjusted is not None:
            fields[_Field("close", False)] = one.unadjusted
        # The close that was read is not read again.
        own = _Field("close", one.unadjusted is not None or columns.is_adjusted(one.value))
        return {field: column for field, column in fields.items() if field != own and column != one.value}

    return list(map(fields_of, series))


def _unlabelled_bars(columns: PriceColumns, close: int, ticker: int | None) -> dict[_Field, int]:
    """With no header, the open, high and low come before the close, and the volume after it and any other close."""
    numeric = set(columns.not_dates) - {ticker}
    if not numeric.issuperset(range(close - 3, close)):
        return {}
    closes = {one for one in columns.like_the_close(close, ticker) if not "".join(columns.table.cells(one)).isdigit()}
    later = [column for column in numeric - closes if column > close]
    places = [close - 3, close - 2, close - 1, *sorted(later)]
    return {_Field(name, False): column for name, column in zip((*_PRICES, "volume"), places, strict=False)}


@lru_cache(maxsize=1)
def _bar_label() -> re.Pattern[str]:
    def any_of(known: set[str] | frozenset[str]) -> str:
        return "|".join(sorted(known, key=lambda word: (-len(word), word)))

    adjusted = any_of(words.ADJUSTED | words.ADJUSTED_IF_JOINED)
    other = any_of(words.AROUND_BARS | words.FILLERS | {code.lower() for code in words.CURRENCIES})
    long, letters = (any_of({word for word in _FIELDS if (len(word) > 1) == is_long}) for is_long in (True, False))
    return re.compile(rf"(?:({adjusted})|{other}){{0,3}}?({long})(?:({adjusted})|{other}){{0,3}}|({letters})")


@lru_cache(maxsize=4096)
def _bar_meanings(label: str) -> list[tuple[_Field, str]]:
    """Each way to read a label as a field and a rest: 'LOW.Open' is the open of 'LOW', or the low of 'Open'."""
    if "%" in label:
        return []
    meanings = []
    for part, rest in [(label, ""), *splits_of(label)]:
        keys = (key_of(part), key_of(re.sub(r"[(（[].*?[])）]|^\d\w?\. ", " ", part)))
        if match := next(filter(None, map(_bar_label().fullmatch, keys)), None):
            field = _Field(_FIELDS[match[2] or match[4]], bool(match[1] or match[3]))
            is_bilingual = rest and rest.isascii() != part.isascii() and _bar_label().fullmatch(key_of(rest))
            meanings.append((field, "" if is_bilingual else rest))
    return meanings


def _adjusted(fields: dict[_Field, np.ndarray], close: np.ndarray) -> dict[str, np.ndarray]:
    """One series' fields on the scale of its close, and the raw close if its volume is still to be adjusted."""
    absent = np.full(len(close), np.nan)
    raw, adjusted = (np.abs(fields.get(_Field("close", is_adjusted), close)) for is_adjusted in (False, True))
    is_raw = _Field("close", True) in fields  # the user chose the raw close
    found, bases = {}, {}
    for name in (*_PRICES, "volume"):
        field = next((one for one in (_Field(name, not is_raw), _Field(name, is_raw)) if one in fields), None)
        found[name], bases[name] = (fields[field], adjusted if field.adjusted else raw) if field else (absent, close)

    def days_in_range(base: np.ndarray) -> int:
        return int(np.sum((found["low"] <= base * 1.0001) & (base <= found["high"] * 1.0001)))

    # Some files adjust the open, high and low without saying so in their labels.
    if bases["high"] is raw and days_in_range(adjusted) > 1.05 * days_in_range(raw):
        bases |= dict.fromkeys(_PRICES, adjusted)
    bars = {name: found[name] * (close / bases[name]) for name in _PRICES}
    return bars | {"volume": found["volume"], "raw close": absent if is_raw else bases["volume"]}


def blank_impossible(bars: dict[str, np.ndarray], close: np.ndarray) -> None:
    """Set to NaN, in place, the fields that cannot be right."""
    for name in _PRICES:
        bars[name][~((bars[name] > 0) & np.isfinite(bars[name]))] = np.nan
    bars["volume"][(bars["volume"] < 0) | np.isinf(bars["volume"])] = np.nan
    opening, high, low = (bars[name] for name in _PRICES)

    def is_outside(price: np.ndarray) -> np.ndarray:
        return (price > high * (1 + RANGE_TOLERANCE)) | (price < low * (1 - RANGE_TOLERANCE))

    wrong_range = (high < low) | is_outside(close)
    opening[wrong_range | is_outside(opening)] = np.nan
    high[wrong_range] = low[wrong_range] = np.nan


def _adjust_volume(volume: np.ndarray, close: np.ndarray, raw: np.ndarray, codes: np.ndarray) -> None:
    """Restate the volume before each split in the shares after it. A dividend leaves the volume as it is.

    A split is a large step in the ratio of the close to the raw close, on a day when the raw close jumps. Some vendors
    have restated the volume already, which shows in that it does not step with the split.
    """
    rows = np.flatnonzero(raw > 0)
    steps, raw_moves = np.diff(np.log(close[rows] / raw[rows])), np.diff(np.log(raw[rows]))
    is_split = (np.abs(steps) > np.log(_SMALLEST_SPLIT)) & (np.abs(raw_moves) > np.abs(raw_moves + steps))
    for index in np.flatnonzero(is_split & (np.diff(codes[rows]) == 0)):
        day, step = rows[index + 1], steps[index]
        first, end = np.searchsorted(codes, [codes[day], codes[day] + 1])
        sides = (volume[first:day][-_DAYS_AROUND_A_SPLIT:], volume[day:end][:_DAYS_AROUND_A_SPLIT])
        before, after = (np.log(side[side > 0]) for side in sides)
        if min(len(before), len(after)) >= 5 and (np.median(after) - np.median(before)) / step < 1 / 3:
            continue
        # The step also holds rounding and any dividend of that day, so a ratio near 3 for 2 is taken as exactly that.
        size = float(np.exp(abs(step)))
        simple = float(Fraction(size).limit_denominator(5))
        volume[first:day] *= (simple if abs(simple / size - 1) < 0.015 else size) ** np.sign(step)

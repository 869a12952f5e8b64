"""The currency of each amount, and what the lines come to in one currency. No rate is used that the file does not
give."""

import re
from collections import defaultdict
from collections.abc import Iterable
from math import fsum, isclose, isnan, nan
from statistics import median

from sv_pipeline.data.reader.currencies import DOLLAR, DOLLARS, currency_in, currency_of, major
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.holdings.kinds import OPTIONS
from sv_pipeline.data.reader.holdings.labels import Field
from sv_pipeline.data.reader.holdings.lines import HoldingsTable, Line
from sv_pipeline.data.reader.numbers import is_missing
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.words import plain
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import PositionOptions

_BASE = re.compile(
    r"(base|reporting|reference|account|portfolio|fund|valuation) (currency|ccy)|^(currency|ccy|wahrung|devise)\b"
    r"|(basis|referenz|depot|fonds)wahrung|(values?|amounts?|figures|valued|expressed|stated) (are )?in\b"
)
_NEAR_PAR = (frozenset(["USD", "EUR", "CHF", "CAD", "AUD", "NZD", "SGD"]), frozenset(["SEK", "NOK", "DKK"]))
_PER_UNIT = ("", "stock", "fund")  # the kinds whose value is plainly quantity times price


def stated_base(rows: Iterable[Row]) -> str:
    """The currency that a title such as 'Base Currency: EUR' gives."""
    for row in rows:
        text = " ".join(row).strip()
        if (found := _BASE.search(plain(text))) and len(code := currency_in(text[found.end() :][:20])) == 3:
            return code
    return ""


def settle_currencies(
    table: HoldingsTable, base: str, options: PositionOptions, constant_mix: bool, notes: list[str]
) -> None:
    """Gives each line the currency of its value. With `constant_mix`, one currency for all need not have a name."""
    columns, lines = table.columns, table.lines
    if not lines:
        return
    for line in lines:
        _read_columns(line, table)
    base = next((line.base_currency for line in lines if len(line.base_currency) == 3), base)
    told = currency_of(options.value_currency or "") or (options.value_currency or "").upper()
    scope = columns.labels[columns.places[Field.VALUE]].scope if table.has(Field.VALUE) else "local"
    unnamed = [line for line in lines if line.currency in ("", DOLLAR)]

    if told:
        for line in lines:
            line.currency = told
    elif scope == "base":
        _give(unnamed, base or _currency_at_par(lines))
    elif scope != "local" and not options.currency_column and _is_converted(table, unnamed):
        code = _currency_at_par(lines) or base or ("USD" if unnamed[0].currency == DOLLAR else "")
        if not code and not constant_mix:
            cause = (
                f"{quoted(columns.label(Field.VALUE))} has been converted, but the file does not say to what currency."
            )
            raise AmbiguousFile(cause, "value_currency")
        _give(unnamed, code)
        notes.append(f"{quoted(columns.label(Field.VALUE))} is in {code or 'one currency'}, whatever a line trades in.")
    else:
        for line in unnamed:
            own = _own_currency(line, table) or (line.price_currency if line.price_currency != "GBX" else "GBP")
            _give([line], own if len(own) == 3 and (line.currency != DOLLAR or own in DOLLARS) else base)
            line.currency = line.currency or ("USD" if own == DOLLAR else "")
    for line in lines:
        line.base_currency = line.base_currency if len(line.base_currency) == 3 else _dollar(line.base_currency, base)
        _finish(line, table)


def _read_columns(line: Line, table: HoldingsTable) -> None:
    columns = table.columns
    listed_in = _currency_at(line, columns.local_currency) or _currency_at(line, columns.places.get(Field.CURRENCY))
    line.local_currency = line.local_currency or listed_in or (line.price_currency * (len(line.price_currency) == 3))
    line.base_currency = line.base_currency or _currency_at(line, columns.base_currency)


def _currency_at(line: Line, place: int | None, needed: bool = False) -> str:
    if place is None:
        return ""
    cell = cell_at(line.cells, place)
    code = currency_of(cell) or (cell if len(cell) == 3 and cell.isalpha() and cell.isupper() else currency_in(cell))
    if needed and not code and not is_missing(cell):
        raise UserError(f"in row {line.number}, {quoted(cell)} is no currency. Write a code such as EUR.")
    return "USD" if code == DOLLAR and needed else code.strip(DOLLAR)


def _own_currency(line: Line, table: HoldingsTable) -> str:
    """What the columns of currencies say that the line's value is in."""
    columns = table.columns
    places = [columns.places.get(Field.CURRENCY), columns.local_currency]
    if not table.has(Field.VALUE) or columns.labels[columns.places[Field.VALUE]].scope == "local":
        places.reverse()
    needed = table.has(Field.VALUE) or not table.has(Field.WEIGHT)
    stated = _currency_at(line, places[0], needed) or _currency_at(line, places[1], needed)
    return stated or (line.local_currency if line.kind == "cash" and not abs(line.quantity - line.value) > 0.01 else "")


def _give(lines: list[Line], code: str) -> None:
    for line in lines:
        line.currency = _dollar(line.currency, code)


def _dollar(sign: str, code: str) -> str:
    """A dollar sign is the American dollar's, unless the file has named another dollar."""
    return "USD" if sign == DOLLAR and code not in DOLLARS else code


def _is_converted(table: HoldingsTable, lines: list[Line]) -> bool:
    """Whether the values are all in one currency although a column names several, judged by quantity times price."""
    if table.columns.base_value is not None:
        return False
    groups: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        if code := _own_currency(line, table):
            groups[major(code)[0]].append(line)
    if not groups:
        return False
    rates = {code: rate for code, group in groups.items() if (rate := _rate_in_prices(code, group))}
    if any(rate != 1 for rate in rates.values()) and (1 in rates.values() or len(lines) > 2):
        return True
    if len(groups) == 1:
        return False

    is_local = not table.has(Field.CURRENCY)
    wholes = [whole for group in groups.values() if (whole := _whole_by_weights(group))]
    if len(wholes) > 1:
        is_near = not is_local and any(groups.keys() <= near for near in _NEAR_PAR)
        return max(wholes) / min(wholes) < (1.003 if is_near else 1.05)
    if is_local and not rates and not table.has(Field.RATE_TO_BASE):
        label = quoted(table.columns.label(Field.VALUE))
        cause = f"its lines are held in {listed(sorted(groups))}, and {label} could be in those or in one currency."
        has_column = table.columns.local_currency is not None
        raise AmbiguousFile(cause, "currency_column or value_currency" if has_column else "value_currency")
    return False


def _rate_in_prices(code: str, lines: list[Line]) -> float | None:
    """The ratio of value to quantity times price, if the lines of one currency share one. Changes of unit count as
    1."""
    ratios = [
        line.value / line.at_price
        for line in lines
        if line.kind in _PER_UNIT and abs(line.at_price) > 0 and line.value / line.at_price > 0
    ]
    ratios += [line.value / line.quantity for line in lines if line.kind == "cash" and line.value * line.quantity > 0]
    if not ratios:
        return None
    ratio = sorted(ratios)[len(ratios) // 2]
    if 2 * sum(isclose(one, ratio, rel_tol=0.002) for one in ratios) <= len(ratios):
        return None
    is_hundredth = (
        isclose(ratio, 0.01, rel_tol=0.002 if code in ("JPY", "GBP", "ZAR", "ILS") else 0.05) and code != "JPY"
    )
    is_multiplier = ratio > 1.5 and isclose(ratio, round(ratio), rel_tol=1e-4)
    return 1 if isclose(ratio, 1, rel_tol=0.002) or is_hundredth or is_multiplier else ratio


def _whole_by_weights(lines: list[Line]) -> float | None:
    """What the book is worth, by the values and weights of some of its lines."""
    both = [line for line in lines if abs(line.value * line.weight) > 0]
    weight = fsum(abs(line.weight) for line in both)
    is_precise = weight > 0.1 or any(abs(line.weight - round(line.weight, 2)) > 1e-9 for line in both)
    return fsum(abs(line.value) for line in both) / weight if is_precise else None


def _currency_at_par(lines: list[Line]) -> str:
    """The one currency whose lines needed no conversion. Cash tells best, as prices may have been converted too."""
    cash = [line for line in lines if line.kind == "cash" and isclose(line.value, line.quantity, rel_tol=1e-6)]
    priced = [line for line in lines if line.kind != "cash" and isclose(line.value, line.at_price, rel_tol=0.002)]
    for found in (cash, priced):
        if len(codes := {line.local_currency for line in found if line.value} - {""}) == 1:
            return codes.pop()
    return ""


def _finish(line: Line, table: HoldingsTable) -> None:
    """Convert pence to pounds, keep cash in the currency that it is held in, and give a future the value zero."""
    in_hundredths = line.kind != "bond" and isclose(100 * line.value, line.at_price, rel_tol=0.002)
    line.currency, hundredths = major(line.currency)
    line.local_currency, price_hundredths = major(line.local_currency)
    if hundredths > 1 and not in_hundredths:
        line.value, line.exposure, line.rate_to_base = line.value / 100, line.exposure / 100, line.rate_to_base * 100
    if max(price_hundredths, major(line.price_currency)[1]) > 1 or (in_hundredths and line.currency == "GBP"):
        is_major = (
            hundredths == 1
            and line.currency == line.local_currency
            and isclose(line.value, line.at_price, rel_tol=0.002)
        )
        line.price /= 1 if is_major else 100
        line.quote_units = 100.0

    if line.kind == "cash":
        line.local_currency = line.local_currency or line.currency
        if not isnan(line.quantity) and (isnan(line.value) or line.currency not in ("", line.local_currency)):
            if isnan(line.base_value) and not isnan(line.value):
                line.base_value, line.base_currency = line.value, line.currency
            line.value, line.currency = line.quantity, line.local_currency
        line.quantity = line.price = line.exposure = nan
        return
    if table.has(Field.VALUE) and table.columns.labels[table.columns.places[Field.VALUE]].scope == "local":
        line.local_currency = line.local_currency or line.currency
    if not table.has(Field.VALUE) and (line.kind in _PER_UNIT or (line.kind != "bond" and line.multiplier > 0)):
        line.value, line.is_at_price = line.at_price, True
    is_notional = isclose(line.value, line.at_price, rel_tol=0.01) or isclose(line.value, line.exposure, rel_tol=0.01)
    if line.kind == "future" and is_notional and line.value:
        line.exposure, line.value, line.base_value = line.value, 0.0, 0.0
    elif line.kind not in (*OPTIONS, "future", "forward"):
        line.exposure = nan
    if line.local_currency not in ("", line.currency) and isclose(line.value, line.at_price, rel_tol=0.002):
        line.price = nan  # it was converted, as the value was


def convert(lines: list[Line], base: str) -> str:
    """Fills in each line's value in one currency, as far as the file's own rates go. Returns that currency, or ""."""
    for line in lines:
        if isnan(line.base_value):
            line.base_value = line.value * line.rate_to_base
    given = [line for line in lines if abs(line.base_value * line.value) > 0]
    codes = {line.currency for line in lines if not isnan(line.value)}
    if not given and len(codes - {""}) <= 1:
        base = max(codes, default="")
        rates = {base: 1.0, "": 1.0}
        of_securities = max((line.currency for line in lines if line.kind != "cash"), default="")
        for line in lines:
            line.currency = line.currency or (of_securities if line.kind == "cash" and base else "")
    else:
        ratios = defaultdict(list)
        for line in given:
            ratios[line.currency].append(line.base_value / line.value)
        rates = {code: median(found) for code, found in ratios.items() if code}
        at_par = [code for code, rate in rates.items() if isclose(rate, 1, rel_tol=1e-6)]
        base = next((line.base_currency for line in given if line.base_currency), at_par[0] if at_par else base)
        rates |= {base: 1.0} if base else {}
    for line in lines:
        if isnan(line.base_value):
            line.base_value = line.value * rates.get(line.currency, nan) if line.value else 0.0
        elif isnan(line.value) and base:
            line.value, line.currency = line.base_value, base
        elif given and not line.currency and line.value == line.base_value:
            line.currency = base
    return base


def mispriced(lines: list[Line]) -> list[Line]:
    """The few lines whose value is not their quantity at their price, in a file where nearly all are."""
    priced = [
        line
        for line in lines
        if line.kind in _PER_UNIT and line.local_currency in ("", line.currency) and abs(line.at_price * line.value) > 0
    ]
    odd = [
        line
        for line in priced
        if not any(isclose(line.value, unit * line.at_price, rel_tol=0.05, abs_tol=1) for unit in (1, 0.01, 100))
    ]
    return odd if 2 * len(odd) < len(priced) else []

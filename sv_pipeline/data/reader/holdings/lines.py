"""The rows of a table as lines, with their numbers read and signed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isclose, isnan, log10, nan
from statistics import median

import numpy as np

from sv_pipeline.data.reader.currencies import currency_of
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.holdings.columns import SIDES, HoldingsColumns
from sv_pipeline.data.reader.holdings.labels import IDENTIFIERS, Field
from sv_pipeline.data.reader.holdings.sections import FileSection
from sv_pipeline.data.reader.numbers import Hints, is_missing, marks_of
from sv_pipeline.data.reader.records import Amounts, read_amounts, refuse_shifted
from sv_pipeline.data.reader.refusals import AmbiguousFile, quoted
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import PositionOptions

_TEXTS = {
    Field.TICKER: "symbol",
    Field.KIND: "stated_kind",
    Field.DATE: "stated_date",
    Field.EXPIRY: "stated_expiry",
    **{one: one.value for one in (Field.ISIN, Field.CUSIP, Field.SEDOL, Field.IDENTIFIER, Field.NAME, Field.ACCOUNT)},
    **{one: one.value for one in (Field.SIDE, Field.RIGHT, Field.UNDERLYING)},
}
_SIZES = (Field.VALUE, Field.AMOUNT, Field.QUANTITY, Field.SHORT_QUANTITY, Field.WEIGHT)
_DETAILS = (Field.PRICE, Field.MULTIPLIER, Field.EXPOSURE, Field.RATE_TO_BASE, Field.STRIKE)
_BLANK = frozenset(["-", "--", "---", "–", "—", "N/A", "n/a", "#N/A", "null", "NULL", "None", "nan"])  # NA is a ticker
SYMBOL = re.compile(r"(?![A-Z][a-z]{3})[\w^=.:/&*-]{1,20}(?: [A-Z]{1,2})?(?: Equity| Index)?").fullmatch
_GROUP = r"(?:(?:common|positions?|sales?|stocks?|equity|equities|securities|investments|options|calls|puts|sold)\W*)*"
_SHORT_HEADING = re.compile(rf"(?i){_GROUP}(?:shorts?|written)\W*{_GROUP}[\d\W]*").fullmatch


@dataclass(slots=True, eq=False)
class Line:
    number: int  # of its row in the file, from 1
    cells: Row
    heading: str = ""  # the nearest one above it
    date: np.datetime64 | None = None
    stated_date: str = ""
    account: str = ""
    ticker: str = ""  # what it goes by in the end
    symbol: str = ""
    isin: str = ""
    cusip: str = ""
    sedol: str = ""
    identifier: str = ""
    name: str = ""
    kind: str = ""
    stated_kind: str = ""
    presumed: bool = False  # it is taken for cash, but its symbol could have prices
    side: str = ""
    quantity: float = nan
    short_quantity: float = nan
    amount: float = nan
    value: float = nan
    base_value: float = nan
    weight: float = nan
    price: float = nan
    quote_units: float = 1.0  # 100 if the file quotes it in pence
    is_at_price: bool = False  # the file gives no value, so it is the quantity at the price
    multiplier: float = nan
    exposure: float = nan
    rate_to_base: float = nan
    currency: str = ""  # of the value
    base_currency: str = ""
    local_currency: str = ""
    price_currency: str = ""
    right: str = ""
    underlying: str = ""
    strike: float = nan
    stated_expiry: str = ""
    expiry: np.datetime64 | None = None

    @property
    def label(self) -> str:
        return self.symbol or self.isin or self.cusip or self.sedol or self.identifier or self.name

    @property
    def at_price(self) -> float:
        """What the quantity comes to at the line's price."""
        return self.quantity * self.price * (1.0 if isnan(self.multiplier) else self.multiplier)


@dataclass
class HoldingsTable:
    section: FileSection
    columns: HoldingsColumns
    lines: list[Line]
    remarks: list[Row] = field(default_factory=list)  # rows with no amount: headings and notices

    def has(self, field: Field) -> bool:
        return field in self.columns.places


def read_lines(
    section: FileSection, columns: HoldingsColumns, options: PositionOptions, constant_mix: bool
) -> HoldingsTable:
    """Read a table's lines. With `constant_mix`, quantities are not needed, and a lone Amount is money."""
    lines = [Line(number, row) for number, row in section.rows.items()]
    table, places = HoldingsTable(section, columns, lines), columns.places
    for text, name in _TEXTS.items():
        if text in places:
            for line, cell in zip(lines, _cells(table, places[text]), strict=True):
                setattr(line, name, "" if cell in _BLANK else cell)

    sizes = [size for size in _SIZES if size in places]
    needed = sizes[:1] if sizes[0] in (Field.VALUE, Field.AMOUNT) else sizes[-1:]
    needed += [] if constant_mix else [size for size in sizes if size in (Field.QUANTITY, Field.SHORT_QUANTITY)]
    numeric = {one.value: places[one] for one in (*sizes, *_DETAILS) if one in places}
    numeric |= {} if columns.base_value is None else {"base_value": columns.base_value}
    read = {name: _read_column(table, name, place, numeric, options, name in needed) for name, place in numeric.items()}
    _read_currencies(table, read)
    _drop_remarks(table, {places[size]: read[size].unreadable for size in needed})
    if table.has(Field.AMOUNT):
        _settle_amount(table, read[Field.AMOUNT], constant_mix)
    for line in table.lines:
        _sign(line)
    if table.has(Field.QUANTITY) and not options.decimal and not constant_mix:
        _refuse_thousandfold(table)
    return table


def _cells(table: HoldingsTable, place: int) -> list[str]:
    return [row[place] if place < len(row) else "" for row in table.section.rows.values()]


def _read_column(
    table: HoldingsTable, name: str, place: int, numeric: dict[str, int], options: PositionOptions, needed: bool
) -> Amounts:
    def neighbours() -> Iterator[str]:
        """The table's other numbers or, if those show no decimal mark, the rest of the file."""
        beside = [cell for other in numeric.values() if other != place for cell in _cells(table, other)[:200]]
        has_mark = any(len(marks_of(cell)) == 1 for cell in beside)
        yield from beside if has_mark else (cell for row in grid.head for cell in row if cell.count(".") < 2)

    grid, count = table.section.grid, len(table.lines)
    hints = Hints(options.decimal, neighbours(), grid.is_bare_csv(min(table.lines[0].number, len(grid.head)) - 1))
    try:
        amounts = read_amounts(_cells(table, place), hints)
    except AmbiguousFile:
        if needed:
            raise
        amounts = Amounts([nan] * count, [""] * count, [False] * count)
    scale = table.columns.labels[place].scale
    for line, value in zip(table.lines, amounts.values, strict=True):
        setattr(line, name, value * scale)
    return amounts


def _read_currencies(table: HoldingsTable, read: dict[str, Amounts]) -> None:
    """Each amount's currency, where its cell, the column beside it or its label names one."""
    columns = table.columns
    money = {
        "currency": (Field.VALUE if table.has(Field.VALUE) else Field.AMOUNT),
        "price_currency": Field.PRICE,
        "base_currency": "base_value",
    }
    for target, name in money.items():
        if name in read:
            place = columns.base_value if name == "base_value" else columns.places[Field(name)]
            assert place is not None
            beside = _cells(table, columns.paired[place]) if place in columns.paired else [""] * len(table.lines)
            for line, own, cell in zip(table.lines, read[name].currencies, beside, strict=True):
                codes = [code for code in (currency_of(cell), own, columns.labels[place].currency) if code]
                setattr(line, target, max(codes, key=len, default=""))  # a code says more than a dollar sign


def _drop_remarks(table: HoldingsTable, unreadable: dict[int, list[bool]]) -> None:
    """Drop the rows with no amount, which are headings or notices, unless they name a security."""
    columns, kept, heading = table.columns, [], table.section.title
    width = 1 + max(place for place, label in enumerate(columns.header) if label or place in columns.paired.values())
    for index, line in enumerate(table.lines):
        faults = [place for place, flags in unreadable.items() if flags[index]]
        sizes = (line.value, line.amount, line.quantity, line.short_quantity, line.weight, line.base_value)
        is_empty = all(map(isnan, sizes))
        names_security = bool(SYMBOL(line.symbol or line.isin)) and not currency_of(line.symbol)
        if (
            (is_empty and not names_security and isnan(line.price))
            or line.label.endswith(":")
            or line.cells[0][:1] == "#"
        ):
            table.remarks.append(line.cells)
            cells = [cell for cell in line.cells if not is_missing(cell)]
            heading = cells[0] if len(cells) == 1 else heading
            continue
        refuse_shifted(line.number, line.cells, width, unreadable)
        if faults or is_empty:
            cell = cell_at(line.cells, (faults or list(unreadable))[0])
            raise UserError(f"in row {line.number}, {quoted(line.label)} has {quoted(cell)} where a number should be.")
        line.heading = heading
        kept.append(line)
    table.lines = kept
    if not any(map(table.has, IDENTIFIERS)) or table.has(Field.BALANCE):
        for line in kept:
            line.stated_kind = "cash"


def _settle_amount(table: HoldingsTable, amounts: Amounts, constant_mix: bool) -> None:
    """Whether a lone column such as Amount holds money or a number of shares."""
    lines, label = table.lines, table.columns.label(Field.AMOUNT)
    is_position = label.lower().startswith(("pos", "net", "hold"))
    if any(amounts.currencies) or _follows_weights(lines, [line.amount for line in lines]):
        meant = Field.VALUE
    elif is_position or _follows_weights(lines, [line.amount * line.price for line in lines]):
        meant = Field.QUANTITY
    elif constant_mix and not table.has(Field.PRICE) and not table.has(Field.WEIGHT):
        meant = Field.VALUE
    else:
        raise AmbiguousFile(f"{quoted(label)} could be money or a number of shares.", "value_column or quantity_column")
    table.columns.places[meant] = table.columns.places.pop(Field.AMOUNT)
    for line in lines:
        setattr(line, meant, line.amount)


def _refuse_thousandfold(table: HoldingsTable) -> None:
    """Refuse a quantity such as 1,500 whose value contradicts the decimal mark of the other columns."""
    for line in table.lines:
        if line.at_price and isclose(abs(log10(abs(line.value / line.at_price) or 1)), 3, abs_tol=0.01):
            cell = cell_at(line.cells, table.columns.places[Field.QUANTITY])
            if len(marks_of(cell)) == 2 and re.search("[.,]", cell):
                raise UserError(
                    f"in row {line.number}, the quantity {quoted(cell)} is a thousandfold away from the value over "
                    "the price. Write all the numbers with one decimal mark, or set decimal if they have."
                )


def _follows_weights(lines: list[Line], amounts: list[float]) -> bool:
    pairs = [
        (amount, line.weight) for line, amount in zip(lines, amounts, strict=True) if abs(amount * line.weight) > 0
    ]
    if len(pairs) < 2:
        return False
    unit = median(amount / weight for amount, weight in pairs)
    return sum(abs(amount - unit * weight) for amount, weight in pairs) < 0.02 * sum(abs(amount) for amount, _ in pairs)


def _sign(line: Line) -> None:
    """Make every amount of a short position negative, whether its side, its heading or its quantity marks it short."""
    if abs(line.short_quantity) > 0:
        line.quantity = (0.0 if isnan(line.quantity) else line.quantity) - abs(line.short_quantity)
    if line.side and line.side.lower() not in SIDES and not isnan(line.quantity):
        raise UserError(f"in row {line.number}, the side {quoted(line.side)} is unknown. Write long or short.")
    is_short = SIDES.get(line.side.lower(), 1) < 0
    if line.heading and not line.side and _SHORT_HEADING(line.heading):
        is_short = "cash" not in line.label.lower() and not currency_of(line.label)
    if is_short:
        line.quantity = -abs(line.quantity)
    at_price = abs(abs(line.value) - abs(line.at_price)) < 0.01 * abs(line.value)
    if at_price and line.value < 0 < line.price:
        line.quantity = -abs(line.quantity)
    if is_short or line.quantity < 0:
        line.exposure = -abs(line.exposure)
        if at_price or not line.stated_kind.lower().startswith(("fut", "forw", "swap", "cfd")):  # else it is a profit
            line.value, line.base_value, line.weight = -abs(line.value), -abs(line.base_value), -abs(line.weight)

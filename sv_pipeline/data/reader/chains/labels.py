"""Which columns of a chain's table hold what, from their labels."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.chains.symbols import contract_of
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.names import key_of, words_of
from sv_pipeline.data.reader.numbers import is_missing, is_number
from sv_pipeline.data.reader.records import column_named
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

CALL, PUT = "call", "put"
_SIDES = dict.fromkeys(["c", "call", "calls", "ce"], CALL) | dict.fromkeys(["p", "put", "puts", "pe"], PUT)
_LABELS = {  # for each field, from the most trusted to the least
    "bid": "bid bidprice bestbid pxbid bidpx bidpr closebid closingbid bideod bid1545 geld geldkurs",
    "ask": "ask offer askprice offerprice bestask bestoffer pxask askpx askpr closeask closingask askeod ask1545 brief "
    "briefkurs",
    "mid": "mid midprice midpoint mark markprice settle settleprice settlementprice",
    "strike": "strike strikeprice strikes exerciseprice strikepx strikepr strkpric k basispreis",
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exdate expirdate expirydt expires expire "
    "exp maturitydate maturity verfall verfallstag",
    "date": "quotedatetime quotereadtime quotedate datadate snapshotdate snapshottime snapshot asofdate asof date "
    f"{' '.join(sorted(words.DATE[0]))} quotetime datetime timestamp downloaddate downloadedat fetchedat",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "right": "optiontype callput putcall cpflag cp pc right optionright opttype optiontyp optntp contracttype type "
    "callorput putorcall kind side flag option",
    "underlying": "underlyingsymbol underlyingticker underlying actsymbol ticker symbol tckrsymb stock",
    "root": "root optionroot rootsymbol tradingclass",
    "settlement": "settlement settlementtype settlementtime amsettlement ampm",
    "minutes": "minutes minutestoexpiry minutestoexpiration",
    "days": "dte daystoexpiry daystoexpiration daystomaturity days",
    "rate": "rate riskfreerate interestrate",
    "forward": "forward forwardprice",
}
_RANKED = {name: list(dict.fromkeys(labels.split())) for name, labels in _LABELS.items()}
_FIELDS = {label: (name, rank) for name, labels in _RANKED.items() for rank, label in enumerate(labels)}
_PRICES = ("bid", "ask", "mid")
_DECORATION = re.compile(r"\(.*\)|\.\d$|_[xy]$")  # a unit, or what pandas adds to a repeated label
_JOINED_SIDE = re.compile(r"(call|put|c|p)s?(.+)|(.+?)(call|put)s?")
_SAMPLE_ROWS = 20


@dataclass
class ChainColumns:
    """The place of each field that a table has. `quotes` has the bid and the ask by side, or under None if long."""

    labels: Row
    start: int  # the first row below the header
    fields: dict[str, int] = field(default_factory=dict)
    quotes: dict[str | None, tuple[int, int]] = field(default_factory=dict)
    symbols: list[int] = field(default_factory=list)

    @property
    def wanted(self) -> list[int]:
        return sorted(
            {*self.fields.values(), *self.symbols, *(column for pair in self.quotes.values() for column in pair)}
        )

    def describe(self) -> dict[str, str]:
        """The columns in use, for `inspect`."""
        shown = {name: [column] for name, column in self.fields.items()} | {"symbol": self.symbols}
        shown |= {f"{side or 'quote'}s": list(dict.fromkeys(pair)) for side, pair in self.quotes.items()}
        return {"layout": "long" if None in self.quotes else "wide"} | {
            name.replace("_", " "): ", ".join(f"{quoted(self.labels[at])} (column {at + 1})" for at in columns)
            for name, columns in shown.items()
            if columns
        }


@lru_cache(maxsize=4096)
def _meaning(label: str) -> tuple[str, int, str | None]:
    """A label's field ("" if it has none), how little it is trusted, and the side that it names."""
    said = words_of(_DECORATION.sub("", label))
    if found := _FIELDS.get(key := "".join(said)):
        return *found, None
    rest = "".join(word for word in said if word not in _SIDES)
    if (side := side_in(label)) and (not rest or rest in _FIELDS):
        return *_FIELDS.get(rest, ("", 0)), side
    if joined := _JOINED_SIDE.fullmatch(key):
        name, rank = _FIELDS.get(joined[2] or joined[3], ("", 0))
        if name in _PRICES:
            return name, rank, _SIDES[joined[1] or joined[4]]
    return "", 0, None


@lru_cache(maxsize=4096)
def side_in(text: str) -> str | None:
    """`CALL` or `PUT`, if the text names one and not the other."""
    sides = {_SIDES[word] for word in words_of(text) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else None


def is_header(row: Row) -> bool:
    """Whether the row labels bids and asks, or mids and strikes. The quote in a title, as in "Bid,4420.5", does not."""
    names = {_meaning(cell)[0] for cell in row}
    has_prices = {"bid", "ask"} <= names or {"mid", "strike"} <= names
    return has_prices and ("strike" in names or not any(map(is_number, row)))


def find_columns(head: list[Row], options: ReadOptions) -> ChainColumns:
    """The columns of the table under the first header among a file's first rows."""
    top = next(index for index, row in enumerate(head) if is_header(row))
    labels, start, first_side = _whole_header(head, top)
    while start < len(head) and not any(head[start]):
        start += 1
    if start == len(head):
        raise UserError("it has a header but no quotes.")
    found, sample = ChainColumns(labels, start), head[start : start + _SAMPLE_ROWS]

    def cells(column: int) -> list[str]:
        return [cell for row in sample if not is_missing(cell := cell_at(row, column))]

    long_cells = ((at, cell) for row in sample for at, cell in enumerate(row) if len(cell) > 8)
    found.symbols = sorted({column for column, cell in set(long_cells) if contract_of(cell)})[:2]
    meanings = [_meaning(label) for label in labels]
    for column in sorted(range(len(labels)), key=lambda column: meanings[column][1]):
        name = meanings[column][0]
        if name and name not in _PRICES and column not in found.symbols and _may_hold(name, partial(cells, column)):
            found.fields.setdefault(name, column)
    for name, option in (("date", "date_column"), ("underlying", "ticker_column")):
        if label := getattr(options, option):
            if (place := column_named(labels, label)) is None:
                raise AmbiguousFile(f"it has no column {quoted(label)}, only {listed(labels)}.", option)
            found.fields[name] = place
    if len(found.symbols) == 2 and (contract := next(filter(None, map(contract_of, cells(found.symbols[0]))), None)):
        first_side = CALL if contract.is_call else PUT
    else:  # Cboe heads each half with "Calls" or "Puts"
        first_side = next((side for name, _, side in meanings if side and not name), first_side)
    found.quotes = _quote_columns(labels, meanings, first_side)
    if None not in found.quotes:
        found.fields.pop("right", None)
    elif "right" not in found.fields and not found.symbols:  # as where pandas wrote the keys of a concat, unlabelled
        unlabelled = (
            at for at, label in enumerate(labels) if not label and cells(at) and _may_hold("right", partial(cells, at))
        )
        if (place := next(unlabelled, None)) is not None:
            found.fields["right"] = place
    return found


def _whole_header(head: list[Row], top: int) -> tuple[Row, int, str]:
    """The labels, the first row below them, and the side that comes first where the labels do not name one.

    pandas writes a pivoted table with the sides in a row of their own, and the labels of its index in a third.
    """
    labels, end, first = head[top], top + 1, CALL
    for index in (top + 1, top - 1):
        row = head[index] if 0 <= index < len(head) else []
        sides = [side for cell in row if (side := _SIDES.get(key_of(cell)))]
        if len(sides) >= 4 and not any(map(is_number, row)):
            labels = [f"{label} {cell_at(row, column)}".strip() for column, label in enumerate(labels)]
            end = max(top, index) + 1
            if end < len(head) and any(_meaning(cell)[0] == "strike" for cell in head[end]):
                labels, end = [cell_at(head[end], column) or label for column, label in enumerate(labels)], end + 1
            break
        if index < top and len(sides) == 2:
            first = sides[0]
    return labels, end, first


def _may_hold(name: str, cells: Callable[[], list[str]]) -> bool:
    """Whether a column's first cells bear out a label that has other uses too, such as 'type'."""
    if name == "right":
        return 2 * sum(side_in(cell) is not None for cell in cells()) > len(cells())
    if name == "underlying":
        return not all(is_number(cell) and not cell.isdigit() for cell in cells())
    if name == "settlement":
        return all(key_of(cell) in ("am", "pm", "0", "1", "true", "false") for cell in set(cells()))
    return True


def _quote_columns(
    labels: Row, meanings: list[tuple[str, int, str | None]], first_side: str
) -> dict[str | None, tuple[int, int]]:
    """The columns of the bid and the ask. Mids stand for both where there are no others."""

    def best(name: str) -> dict[str | None, int]:
        rank = min((rank for other, rank, _ in meanings if other == name), default=0)
        columns = [column for column, meaning in enumerate(meanings) if meaning[:2] == (name, rank)]
        sides = [meanings[column][2] for column in columns]
        if sides == [None, None]:
            sides = [CALL, PUT] if first_side == CALL else [PUT, CALL]
        if len(set(sides)) < len(sides) or (None in sides and len(sides) > 1):
            raise UserError(f"{listed([labels[at] for at in columns])} could each be the {name}. Label them call_{name}"
                            f" and put_{name}.")  # fmt: skip
        return dict(zip(sides, columns, strict=True))

    bids, asks = best("bid"), best("ask")
    if not (bids and asks):
        bids = asks = best("mid")
    if bids.keys() != asks.keys():
        raise UserError("its bids and asks do not pair up. Label them call_bid, call_ask, put_bid and put_ask.")
    return {side: (bids[side], asks[side]) for side in bids}

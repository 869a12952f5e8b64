"""Which column of a table holds what."""

from dataclasses import dataclass, field

from sv_pipeline.data.reader.currencies import currency_of
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.holdings.labels import IDENTIFIERS, Field, Label, label_of
from sv_pipeline.data.reader.holdings.sections import FileSection
from sv_pipeline.data.reader.numbers import is_missing, is_number
from sv_pipeline.data.reader.records import column_named
from sv_pipeline.data.reader.refusals import AmbiguousFile, quoted
from sv_pipeline.errors import unknown
from sv_pipeline.read_options import PositionOptions

SIDES = {
    **dict.fromkeys(("long", "l", "buy", "b", "bought", "kauf", "achat", "lang", "+", "1"), 1),
    **dict.fromkeys(("short", "s", "sell", "sold", "sell short", "short sale", "verkauf", "vente", "kort", "-1"), -1),
}
_NAMED = (Field.DATE, Field.TICKER, Field.QUANTITY, Field.VALUE, Field.WEIGHT, Field.PRICE, Field.CURRENCY)
_MONEY = (Field.VALUE, Field.AMOUNT, Field.BALANCE, Field.PRICE)
_ACCOUNT_TYPES = frozenset(["cash", "margin", "short", "financing"])
_SAMPLE_ROWS = 40
_LEAST_TRUSTED = 10_000


@dataclass
class HoldingsColumns:
    header: Row
    labels: list[Label]
    places: dict[Field, int] = field(default_factory=dict)  # CURRENCY is that of the values, as far as labels say
    base_value: int | None = None
    local_currency: int | None = None
    base_currency: int | None = None
    paired: dict[int, int] = field(default_factory=dict)  # a column of money, and the column of its currency beside it
    attributes: list[int] = field(default_factory=list)  # the other columns of text

    def label(self, field: Field) -> str:
        return self.header[self.places[field]]


def find_columns(section: FileSection, options: PositionOptions) -> HoldingsColumns:
    rows = list(section.rows.values())
    sample = rows[:: max(1, len(rows) // _SAMPLE_ROWS)]
    header = section.header + [""] * (max(map(len, sample)) - len(section.header))
    filled = [[cell for row in sample if not is_missing(cell := cell_at(row, place))] for place in range(len(header))]
    found = HoldingsColumns(header, [label_of(label) for label in header])
    if section.tag is not None:
        found.labels[:2] = [Label(Field.TRADE)] * 2
    _pair_currencies(found, filled)
    _apply_options(found, options)
    _check_against_cells(found, filled, rows)

    ranked = sorted(
        range(len(header)),
        key=lambda place: (found.labels[place].rank > -1, not filled[place], found.labels[place].rank),
    )
    for place in ranked:
        found.places.setdefault(found.labels[place].field, place)
    _choose_values(found, [place for place in ranked if found.labels[place].field is Field.VALUE], filled)
    _choose_currencies(found, [place for place in ranked if found.labels[place].field is Field.CURRENCY])
    _resolve_vague(found, filled)
    used = {place for field, place in found.places.items() if field not in (Field.OTHER, Field.KIND)}
    found.attributes = [
        place
        for place, label in enumerate(found.labels)
        if header[place] and place not in used and label.field is not Field.TRADE and _is_text(filled[place])
    ]
    return found


def _is_text(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells[:8])) < len(cells[:8])


def _is_money(cells: list[str]) -> bool:
    return bool(cells) and all(map(is_number, cells[:8]))


def _holds_currencies(cells: list[str]) -> bool:
    return 2 * sum(bool(currency_of(cell)) for cell in cells[:8]) > len(cells[:8])


def _pair_currencies(found: HoldingsColumns, filled: list[list[str]]) -> None:
    """A column of currencies with no label of its own, or with one that recurs, belongs to the money beside it."""
    header, labels = found.header, found.labels
    for place in range(len(header) - 1):
        if labels[place].field is Field.CURRENCY and not header[place + 1] and _is_money(filled[place + 1]):
            labels[place] = Label(Field.VALUE, scope="local")
        if labels[place].field in _MONEY and not header[place + 1]:
            if _holds_currencies(filled[place]):  # one label stands over the currency and then the amount
                header[place : place + 2], labels[place : place + 2] = (
                    ["", header[place]],
                    [label_of(""), labels[place]],
                )
                found.paired[place + 1] = place
            elif _holds_currencies(filled[place + 1]):
                found.paired[place] = place + 1
    repeated = [
        place for place, label in enumerate(labels) if label.field is Field.CURRENCY and header.count(header[place]) > 1
    ]
    step = -1 if all(place and not _is_text(filled[place - 1]) for place in repeated) else 1
    for place in repeated:
        found.paired[place + step] = place
        labels[place] = Label(Field.OTHER)


def _apply_options(found: HoldingsColumns, options: PositionOptions) -> None:
    for named in _NAMED:
        if name := getattr(options, f"{named}_column"):
            place = column_named(found.header, name)
            if place is not None:
                found.labels[place] = found.labels[place]._replace(field=named, rank=-1)


def require_named(headers: list[Row], options: PositionOptions) -> None:
    """A column that an option names must be in one table at least."""
    for named in _NAMED:
        name = getattr(options, f"{named}_column")
        if name and all(column_named(header, name) is None for header in headers):
            raise unknown(f"{named}_column", name, filter(None, headers[0]))


def _check_against_cells(found: HoldingsColumns, filled: list[list[str]], rows: list[Row]) -> None:
    """Some labels have several meanings, which their cells tell apart."""
    fields = {label.field for label in found.labels}
    for place, label in enumerate(found.labels):
        words = {cell.lower() for cell in filled[place]}
        meant = label.field
        if label.rank < 0 or not words:
            continue
        if meant in (Field.AMOUNT, Field.KIND) and words <= SIDES.keys() and _is_text(filled[place]):
            meant = Field.SIDE
        elif meant is Field.KIND and {cell_at(row, place).lower() for row in rows} - {""} <= _ACCOUNT_TYPES:
            meant = Field.OTHER if found.header[place].lower() == "type" else meant
        elif meant is Field.AMOUNT and not any(map(is_number, filled[place])) and "pos" in found.header[place].lower():
            meant = Field.SECURITY
        elif meant is Field.SECURITY and "holding" in found.header[place].lower() and not _is_text(filled[place]):
            meant = Field.AMOUNT
        elif found.header[place].lower() == "valor" and _is_money(filled[place]):  # Spanish, or a Swiss security number
            meant = meant if all(map(str.isdigit, words)) and Field.VALUE in fields else Field.VALUE
        elif found.header[place].lower() == "fund" and len(words) == len(filled[place]) > 1:
            meant = Field.NAME
        elif (found.header[place] == "%" and Field.VALUE in fields) or (
            meant is Field.SIDE and words.isdisjoint(SIDES)
        ):
            meant = Field.OTHER
        if meant is not label.field:
            found.labels[place] = label._replace(field=meant, rank=_LEAST_TRUSTED)


def _choose_values(found: HoldingsColumns, places: list[int], filled: list[list[str]]) -> None:
    """Of several columns of values, the one in each line's own currency, and the one in the book's."""
    if not places:
        return
    labels = found.labels
    local = [place for place in places if labels[place].scope == "local"]
    base = [place for place in places if place not in local and (labels[place].scope or labels[place].currency)]
    plain = [place for place in places if place not in local + base]
    value = places[0] if labels[places[0]].rank < 0 else (local or plain or base)[0]
    for twin in places:
        if twin != value and labels[twin] == labels[value] and filled[twin] != filled[value]:
            cause = f"columns {value + 1} and {twin + 1} are both labelled {quoted(found.header[value])}."
            raise AmbiguousFile(cause, "value_column, to the number of one,")
    found.places[Field.VALUE] = value
    if value not in base:
        found.base_value = next(iter(base or (plain if value in local else [])), None)


def _choose_currencies(found: HoldingsColumns, places: list[int]) -> None:
    found.places.pop(Field.CURRENCY, None)
    for place in reversed(places):
        if found.labels[place].rank < 0 or not found.labels[place].scope:
            found.places[Field.CURRENCY] = place
        elif found.labels[place].scope == "local":
            found.local_currency = place
        else:
            found.base_currency = place


def _resolve_vague(found: HoldingsColumns, filled: list[list[str]]) -> None:
    """Give each ambiguous label, such as Security or Amount, the meaning that no other column has."""
    places = found.places
    if Field.SECURITY in places:
        cells = filled[place := places.pop(Field.SECURITY)]
        are_names = 2 * sum(" " in cell for cell in cells) > len(cells) and Field.ISIN in places
        places.setdefault(Field.NAME if are_names or Field.TICKER in places else Field.TICKER, place)
    if Field.BALANCE in places and Field.VALUE not in places:
        is_cash = places.keys().isdisjoint(IDENTIFIERS) or places.keys().isdisjoint((*IDENTIFIERS[:-1], Field.PRICE))
        places.setdefault(Field.VALUE if is_cash else Field.AMOUNT, places[Field.BALANCE])
        if not is_cash:
            del places[Field.BALANCE]
    else:
        places.pop(Field.BALANCE, None)
    if Field.AMOUNT in places:
        label = found.labels[places[Field.AMOUNT]]
        if Field.QUANTITY in places or (Field.VALUE not in places and (label.currency or label.scope)):
            places.setdefault(Field.VALUE, places.pop(Field.AMOUNT))
        elif Field.VALUE in places:
            places[Field.QUANTITY] = places.pop(Field.AMOUNT)

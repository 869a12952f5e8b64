"""The tables in a holdings file, and which of them hold positions."""

import re
from dataclasses import dataclass, field

from sv_pipeline.data.reader.grid import Grid, Row, cell_at
from sv_pipeline.data.reader.holdings.labels import IDENTIFIERS, SIZES, Field, label_of
from sv_pipeline.data.reader.records import column_named
from sv_pipeline.data.reader.refusals import listed, quoted
from sv_pipeline.data.reader.words import plain
from sv_pipeline.errors import UserError, unknown
from sv_pipeline.read_options import PositionOptions

_NUMBER = re.compile(r"[-+(]*(?:[A-Z]{3} ?|[$€£¥] ?)?-?\d[\d.,'’\s]*(?:e[-+]\d+)?(?:[%)$€£-]|[A-Z]{3})?").fullmatch
_POSITIONS = re.compile(r"(open |long |short )*(positions?|holdings?)|offene positionen|positions ouvertes|post")
_BALANCES = re.compile(r"\b(cash|forex|currency|fx) (balances?|positions?)|^(cash|crtt)$|devisen(salden|positionen)")
_ACTIVITY = re.compile(
    r"\b(trades|transactions?|activity|orders|dividends|transfers|closed|realized|realised|top \d+)\b"
)


@dataclass
class FileSection:
    grid: Grid
    top: int  # the header's row in the file, from 1
    header: Row
    above: list[Row]  # the titles between the table before and this one
    title: str
    tag: int | None  # the column that marks each row as Header, Data or Total, in a statement of many tables
    rows: dict[int, Row] = field(default_factory=dict)  # by their numbers in the file

    @property
    def name(self) -> str:
        return self.title or self.grid.facts.get("sheet") or f"row {self.top}"

    @property
    def fields(self) -> set[Field]:
        return {label_of(label).field for label in self.header}


def heads_positions(row: Row, options: PositionOptions) -> bool:
    """Whether the row has labels for what is held and for how much of it."""
    if len(row) < 2 or any(map(_NUMBER, row)):
        return False
    fields = {label_of(cell).field for cell in row}

    def has(known: tuple[Field, ...], *names: str | None) -> bool:
        return not fields.isdisjoint(known) or any(name and column_named(row, name) is not None for name in names)

    sizes = (options.quantity_column, options.value_column, options.weight_column)
    is_cash = Field.CURRENCY in fields and Field.BALANCE in fields
    return is_cash or (sum(map(bool, row)) > 1 and has(IDENTIFIERS, options.ticker_column) and has(SIZES, *sizes))


def split(grid: Grid, options: PositionOptions) -> list[FileSection]:
    """Every table, whatever it holds. Each runs from its header to the titles of the next."""
    sections: list[FileSection] = []
    loose: list[Row] = []
    for number, row in enumerate(grid.rows(), 1):
        last = sections[-1] if sections else None
        if not any(row):
            continue
        if _is_header(row, last, last is not None and number - 1 not in last.rows and bool(last.rows), options):
            tag = _tag_in(row)
            above = loose + (_take_titles(last) if last and last.tag is None else [])
            lone = [cells[0] for titles in above[-1:] if len(cells := list(filter(None, titles))) == 1]
            title = next(iter(lone), "") if tag is None else cell_at(row, 1 - tag)
            sections.append(FileSection(grid, number, row, above, title, tag))
            loose = []
        elif last is None:
            loose.append(row)
        elif last.tag is None or cell_at(row, last.tag).lower() == "data":
            last.rows[number] = row
    return sections


def _tag_in(row: Row) -> int | None:
    return next((place for place, cell in enumerate(row[:2]) if cell.lower() == "header"), None)


def _is_header(row: Row, last: FileSection | None, follows_gap: bool, options: PositionOptions) -> bool:
    if last and last.tag is not None:
        return cell_at(row, last.tag).lower() == "header"
    if any(map(_NUMBER, row)):
        return False
    if last is None or not heads_positions(last.header, options):
        return _tag_in(row) is not None or heads_positions(row, options) or _count_known(row) > 2
    # Among positions, a row with no number is more often a heading, a notice or a line that lacks its amount.
    has_size = any(label_of(cell).field in SIZES for cell in row) and sum(map(bool, row)) > 1
    return row == last.header or _count_known(row) > 2 or (has_size and (follows_gap or _count_known(row) > 1))


def _count_known(row: Row) -> int:
    return len({label_of(cell).field for cell in row} - {Field.OTHER})


def _take_titles(section: FileSection) -> list[Row]:
    """Removes the rows at the foot of a table that belong to the next one: those with no number, or a lone cell."""
    titles: list[Row] = []
    for number, row in reversed(list(section.rows.items())):
        is_pair = sum(map(bool, row)) == 2 and label_of(row[0]).field in (Field.ACCOUNT, Field.DATE)
        if sum(map(bool, row)) > 1 and any(map(_NUMBER, row)) and not is_pair:
            break
        titles.insert(0, section.rows.pop(number))
    return titles


def choose(sections: list[FileSection], options: PositionOptions, notes: list[str]) -> list[FileSection]:
    """The tables of positions and of cash."""
    headed = [one for one in sections if heads_positions(one.header, options)]
    tables = [one for one in headed if one.rows]
    if headed and not tables:
        raise UserError("it has a header, but no positions.")
    if options.section:
        names = [one.name for one in tables]
        wanted = plain(options.section)
        chosen = [one for place, one in enumerate(tables, 1) if wanted in (plain(one.name), str(place))]
        if not chosen:
            raise unknown("section", options.section, names)
        return chosen

    chosen = [one for one in tables if options.quantity_column or options.value_column or not _lists_trades(one)]
    if tables and not chosen:
        label = next(label for label in tables[0].header if label_of(label).field is Field.TRADE)
        raise UserError(
            f"its column {quoted(label)} says that it lists transactions. Download the positions, or set "
            "quantity_column if these are positions."
        )
    if any(one.tag is not None and _POSITIONS.fullmatch(plain(one.title)) for one in chosen):
        chosen = [one for one in chosen if _POSITIONS.fullmatch(plain(one.title)) or _BALANCES.search(plain(one.title))]
    chosen = [one for one in chosen if one is chosen[0] or not _ACTIVITY.search(plain(one.name))]
    if left := [one.name for one in tables if not any(one is other for other in chosen)]:
        notes.append(f"These tables hold no positions, and were left out: {listed(list(dict.fromkeys(left)))}.")
    return chosen


def _lists_trades(section: FileSection) -> bool:
    return Field.TRADE in section.fields and section.fields.isdisjoint((Field.VALUE, Field.WEIGHT))


def outside(sections: list[FileSection], chosen: list[FileSection]) -> list[Row]:
    """The rows of the tables that hold no positions. A statement keeps its period and its cash in such tables."""
    return [row for one in sections if not any(one is other for other in chosen) for row in one.rows.values()]

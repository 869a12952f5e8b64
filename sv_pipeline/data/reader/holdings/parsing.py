"""From a file to its positions, step by step."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from math import isnan
from pathlib import Path

import numpy as np

from sv_pipeline.data.reader.currencies import currency_of
from sv_pipeline.data.reader.grid import Row
from sv_pipeline.data.reader.holdings import dating, money, sections, summaries, weights
from sv_pipeline.data.reader.holdings.columns import find_columns, require_named
from sv_pipeline.data.reader.holdings.kinds import CASH, classify
from sv_pipeline.data.reader.holdings.labels import SIZES, Field, label_of
from sv_pipeline.data.reader.holdings.lines import HoldingsTable, Line, read_lines
from sv_pipeline.data.reader.numbers import Hints, is_number
from sv_pipeline.data.reader.records import grids_with, read_amounts
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.words import plain
from sv_pipeline.errors import UserError, unknown
from sv_pipeline.read_options import PositionOptions

_CLOSING_CASH = re.compile(r"(ending|closing|total) cash( balance)?|cash( balance)?|endbarsaldo|kontostand")


@dataclass
class Parsed:
    tables: list[HoldingsTable] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    base_currency: str = ""
    date_source: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def parse(path: Path, options: PositionOptions, constant_mix: bool = False) -> Parsed:
    """Parse a holdings file. A `constant_mix` needs no date, no quantities and no name for its currency."""
    found = Parsed()
    titles, others = _read_tables(found, path, options, constant_mix)
    footers = [row for table in found.tables for row in table.remarks]
    for table in found.tables:
        has_several = dating.holds_several_books(table, found.tables)
        if has_several or options.date or not constant_mix:
            told = replace(options, date=None) if has_several and not table.has(Field.DATE) else options
            found.date_source = dating.date_lines(table, titles, footers, path, told)
        summaries.drop_lots(table, options, found.notes)
    summaries.drop_overviews(found.tables, found.warnings)
    summaries.drop_totals(found.tables, found.notes)
    _select(found, options)
    _refuse_overlap(found.tables)

    base = money.stated_base(titles)
    for table in found.tables:
        money.settle_currencies(table, base, options, constant_mix, found.notes)
    found.lines = [line for table in found.tables for line in table.lines]
    if not found.lines:
        raise UserError("it has a header, but no positions.")
    if not options.section and not any(line.kind == "cash" for line in found.lines):
        _add_closing_cash(found, [*titles, *others], base, options)

    books: dict[np.datetime64 | None, list[Line]] = defaultdict(list)
    for line in found.lines:
        books[line.date].append(line)
    for book in books.values():
        if constant_mix:
            money.convert(book, base)
        else:
            _weigh(found, book, base)
    _comment(found)
    return found


def _weigh(found: Parsed, book: list[Line], base: str) -> None:
    unit = weights.unit_of(found.tables, book)
    for line in book:
        line.weight /= unit
    if weights.values_from_cash(book):
        found.notes.append("It gives no values. They follow from the weights, and the amount and weight of cash.")
    found.base_currency = money.convert(book, base)
    weights.from_values(book)


def _read_tables(
    found: Parsed, path: Path, options: PositionOptions, constant_mix: bool
) -> tuple[list[Row], list[Row]]:
    """Fills in the tables of positions. Returns the file's titles, and the rows of its other tables."""
    grids = grids_with(path, options.file, lambda row: sections.heads_positions(row, options))
    every = [section for grid in grids[: 1 if constant_mix else None] for section in sections.split(grid, options)]
    chosen = sections.choose(every, options, found.notes)
    if not chosen:
        raise AmbiguousFile(
            "no row has labels for what is held, such as ticker or ISIN, and for how much, such as quantity, value or "
            "weight, with positions under them.",
            "ticker_column, and quantity_column, value_column or weight_column,",
        )
    require_named([section.header for section in chosen], options)
    for section in chosen:
        columns = find_columns(section, options)
        if columns.places.keys().isdisjoint(SIZES):
            raise AmbiguousFile(
                f"the table in row {section.top} has no column of amounts.", "quantity_column or value_column"
            )
        found.tables.append(table := read_lines(section, columns, options, constant_mix))
        account = _account_of(section)
        for line in table.lines:
            line.account = account = line.account or account
            classify(line, options.file, constant_mix)
    others = sections.outside(every, chosen)
    pairs = [row[2:] for row in others if row[1:2] == ["Data"] and sum(map(bool, row)) == 4]
    return [*every[0].above, *(chosen[0].above if chosen[0] is not every[0] else []), *pairs], others


def _account_of(section: sections.FileSection) -> str:
    """The account that the titles of a table name: after a label, or else as a title with a number in it."""
    for row in reversed(section.above):
        if len(cells := list(filter(None, row))) == 2 and label_of(cells[0]).field is Field.ACCOUNT:
            return cells[1]
    title = re.sub(r"(?i)^.*?\baccount:? (?=\S)|,? as (of|at) .*", "", section.title)
    return title if re.search(r"(?i)account|\d{3}", section.title) and not dating.has_date(title) else ""


def _select(found: Parsed, options: PositionOptions) -> None:
    """Keeps the account and the day that the options ask for."""
    accounts = list(dict.fromkeys(line.account for table in found.tables for line in table.lines if line.account))
    if options.account:
        _keep_account(found.tables, options.account, accounts)
    elif len(accounts) > 1:
        found.notes.append(f"The accounts {listed(accounts)} were added up. Set account to read one alone.")
    if options.date:
        days = sorted({str(line.date) for table in found.tables for line in table.lines if line.date is not None})
        if days and options.date not in days:
            raise unknown("date", options.date, days)
        for table in found.tables:
            table.lines = [line for line in table.lines if line.date is None or str(line.date) == options.date]


def _keep_account(tables: list[HoldingsTable], wanted: str, accounts: list[str]) -> None:
    """Keep one account's lines. It is matched by its number or name, or by a part that no other account has."""
    names: dict[str, set[str]] = defaultdict(set)
    for table in tables:
        places = [place for place, label in enumerate(table.columns.labels) if label.field is Field.ACCOUNT]
        for line in table.lines:
            names[line.account] |= {
                plain(line.account),
                *(plain(line.cells[at]) for at in places if at < len(line.cells)),
            }
    chosen = [account for account in accounts if plain(wanted) in names[account]]
    partly = [account for account in accounts if any(plain(wanted) in name for name in names[account])]
    if not chosen and len(partly) != 1:
        raise unknown("account", wanted, accounts)
    for table in tables:
        table.lines = [line for line in table.lines if line.account in (chosen or partly)]


def _refuse_overlap(tables: list[HoldingsTable]) -> None:
    """Refuse two tables that list the same holdings. They are two views or two portfolios, and must not be added up."""
    seen: dict[tuple[object, str, str], HoldingsTable] = {}
    for table in tables:
        keys = {(line.date, line.account, line.ticker) for line in table.lines if line.ticker != CASH}
        shared = sorted(keys & seen.keys(), key=str)
        if shared:
            one, other = seen[shared[0]].section, table.section
            is_continued = one.grid is other.grid and one.header == other.header and 2 * len(shared) <= len(keys)
            if not is_continued:
                cause = f"the tables {listed([one.name, other.name])} both list {quoted(shared[0][2])}."
                raise AmbiguousFile(cause, "section" if one.grid is other.grid else "sheet")
        seen |= dict.fromkeys(keys, table)


def _add_closing_cash(found: Parsed, rows: list[Row], base: str, options: PositionOptions) -> None:
    """Add the cash that a statement gives outside its positions, in rows such as 'Ending Cash, EUR, 500'."""
    stated: dict[str, dict[str, str]] = defaultdict(dict)
    for row in rows:
        for place, cell in enumerate(row[:3]):
            if _CLOSING_CASH.fullmatch(label := plain(cell).rstrip(": ")):
                rest = list(filter(None, row[place + 1 :]))
                numbers = list(filter(is_number, rest))
                if numbers and "%" not in numbers[0] and (label != "cash" or len(numbers) == 1):
                    stated[label].setdefault(next(filter(None, map(currency_of, rest)), ""), numbers[0])
    if not stated or len({(line.date, line.account) for line in found.lines}) > 1 or isnan(found.lines[0].value):
        return
    label = max(stated, key=len)
    cells = {code: cell for code, cell in stated[label].items() if code} or stated[label]  # else the sum of them all
    beside = (cell for line in found.lines[:50] for cell in line.cells)
    amounts = read_amounts(list(cells.values()), Hints(options.decimal, beside, False))
    first = found.lines[0]
    for code, value, sign in zip(cells, amounts.values, amounts.currencies, strict=True):
        code = code or (sign if len(sign) == 3 else base)
        line = Line(0, [], date=first.date, account=first.account, ticker=CASH, kind="cash", name=label, value=value)
        line.currency = line.local_currency = code
        found.lines.append(line)


def _comment(found: Parsed) -> None:
    lines = found.lines
    if cash := [line.symbol or line.name for line in lines if line.kind == "cash" and line.label.upper() != CASH]:
        found.notes.append(
            f"These were taken for cash: {listed([name for name in dict.fromkeys(cash) if name] or ['a balance'])}."
        )
    if futures := [line.ticker for line in lines if line.kind == "future" and line.value == 0]:
        found.notes.append(f"These futures have exposure, but no value: {listed(futures)}.")
    if remarks := [next(filter(None, row)) for table in found.tables for row in table.remarks]:
        found.notes.append(f"These rows have no amount, and were left out: {listed(remarks)}.")
    if found.date_source == dating.MADE_ON:
        found.notes.append("It does not say what day it is for, so the day on which it was made was taken.")
    if any(table.has(Field.PRICE) and not table.has(Field.VALUE) for table in found.tables):
        found.notes.append("It gives no values. They are the quantities at the file's prices.")
    has_symbols = any(line.symbol or line.isin for line in lines)
    if has_symbols and (named := [line.name for line in lines if line.ticker == line.name != line.symbol]):
        found.warnings.append(f"These lines have no ticker, and go by their names: {listed(named)}.")
    if odd := money.mispriced(lines):
        found.warnings.append(
            f"The value is not the quantity times the price for {listed([one.ticker for one in odd])}."
        )
    if shared := shared_tickers(lines):
        found.warnings.append(f"One ticker stands for several securities, so set ticker_column: {listed(shared)}.")
    if any(line.ticker == CASH and line.kind != "cash" for line in lines):
        found.warnings.append("One line with the ticker CASH is a listed share, and has a quantity.")
    found.notes = list(dict.fromkeys(found.notes))


def shared_tickers(lines: list[Line]) -> list[str]:
    """Tickers that stand for two securities on one day, as SAN does in Madrid and in Paris."""
    securities = defaultdict(set)
    for line in lines:
        if line.kind != "cash" and (line.isin or line.sedol):
            securities[line.date, line.ticker].add(line.isin or line.sedol)
    return list(dict.fromkeys(ticker for (_, ticker), found in securities.items() if len(found) > 1))

"""The day of each line: from a column, the titles, or the file's name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from sv_pipeline.data.reader.grid import Row
from sv_pipeline.data.reader.holdings.labels import Field, is_vague_date
from sv_pipeline.data.reader.holdings.lines import HoldingsTable
from sv_pipeline.data.reader.holdings.summaries import calls_itself_total
from sv_pipeline.data.reader.records import read_days
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.spellings import NO_DAY, spelling_of
from sv_pipeline.data.reader.words import plain
from sv_pipeline.read_options import PositionOptions

_DATE = re.compile(
    r"(?<!\d)(?:\d{4}([-/._])\d\d?\1\d\d?|\d\d?([-/._])\d\d?\2(?:\d{4}|\d\d)|\d{8}|\d{4}年\d\d?月\d\d?日"
    r"|\d\d?(?:st|nd|rd|th|er|\.)?[-/_ ]?(?:de )?[^\W\d_]{3,10}\.?[-/_ ]?(?:de )?(?:\d{4}|(?<=-)\d\d)"
    r"|(?<![^\W\d_])[^\W\d_]{3,10}\.?[-/_ ]\d\d?(?:st|nd|rd|th)?(?:, ?|[-/_ ])\d{4})(?!\d)"
)
_AS_OF = re.compile(
    r"\b(as[ _]?(of|at|on)|per|stand|stichtag|au|al|zum|period|peildatum|(valuation|position|holdings?|report) date)\b"
)
_MADE = re.compile(r"download|generat|creat|print|export|made|produced|run (date|on)|erstellt|updated")
_UNRELATED = re.compile(
    r"incep|launch|auflage|auflegung|matur|expir|since|opened|birth|previous|prior|\b(no|nr|number)\b"
)
_RANGE = re.compile(r"\s*(-|–|to|through|bis|au|al|tot)\s*")
_SAID, _TITLE, _STAMP = range(3)  # how far a date in the text is to be trusted
_LONGEST_TITLE = 200
MADE_ON = "the day on which the file was made"


def date_lines(
    table: HoldingsTable, titles: list[Row], footers: list[Row], path: Path, options: PositionOptions
) -> str:
    """Gives each line its date, and returns where that came from. `titles` are those of the whole file."""
    if table.has(Field.DATE) and any(line.stated_date for line in table.lines) and not _is_overruled(table, options):
        _from_column(table, path, options)
        return f"the column {table.columns.label(Field.DATE)}"
    day, source = (
        (np.datetime64(options.date), "the option")
        if options.date
        else _from_text(table, titles, footers, path, options)
    )
    for line in table.lines:
        line.date = day
    return source


def holds_several_books(table: HoldingsTable, tables: list[HoldingsTable]) -> bool:
    """Whether the file has holdings for several days.

    A column called Date does not count unless some ticker appears on two of its days.
    """
    if not table.has(Field.DATE):
        return len({tuple(map(tuple, one.section.above)) for one in tables if _has_title_date(one)}) > 1
    pairs = {(line.stated_date, line.ticker) for one in tables for line in one.lines if line.stated_date}
    recurs = len({ticker for _, ticker in pairs}) < len(pairs)
    return len({day for day, _ in pairs}) > 1 and (recurs or not is_vague_date(table.columns.label(Field.DATE)))


def _has_title_date(table: HoldingsTable) -> bool:
    found = _in_rows(table.section.above)
    return bool(found[_SAID] or found[_TITLE])


def _is_overruled(table: HoldingsTable, options: PositionOptions) -> bool:
    """The option `date` picks one of a file's books, or overrules a column that does not date them."""
    if options.date_column or not is_vague_date(label := table.columns.label(Field.DATE)):
        return False
    books: dict[str, set[str]] = defaultdict(set)
    for line in table.lines:
        if line.stated_date:
            books[line.stated_date].add(line.ticker)
    carried = sum(len(earlier & later) for earlier, later in pairwise(books.values()))
    later_lines = sum(map(len, list(books.values())[1:]))
    runs = sum(1 for _ in groupby(line.stated_date for line in table.lines if line.stated_date))
    is_scattered = 2 * carried < later_lines and (runs > len(books) or len(books) > max(2, len(table.lines) / 2))
    if is_scattered and not options.date:
        cause = f"few tickers recur on the days in {quoted(label)}, so each could be the day of purchase or of a price."
        raise AmbiguousFile(cause, "date, for the whole file, or date_column")
    return bool(options.date) and (len(books) == 1 or is_scattered)


def _from_column(table: HoldingsTable, path: Path, options: PositionOptions) -> None:
    cells, cell = [], next(line.stated_date for line in table.lines if line.stated_date)
    for line in table.lines:
        cells.append(cell := line.stated_date or cell)
    distinct = list(dict.fromkeys(cells))
    days = dict(zip(distinct, _days(distinct, path, options), strict=True))
    for line, cell in zip(table.lines, cells, strict=True):
        line.date = days[cell]
        if np.isnat(days[cell]) and line.label and not calls_itself_total(line):
            raise AmbiguousFile(
                f"row {line.number} has {quoted(cell)} where a date should be.", "date_format or date_column"
            )


def _days(texts: list[str], path: Path, options: PositionOptions) -> np.ndarray:
    """The file's name may settle whether the day or the month comes first."""
    try:
        return read_days(texts, options.file)
    except AmbiguousFile as error:
        named = {days[0] for text in dates_in_name(path.name) if len(days := list(_readings(text))) == 1}
        orders = {order for text in texts for order, day in enumerate(_both(text)) if day in named}
        if error.setting != "dayfirst" or options.dayfirst is not None or len(orders) != 1:
            raise
        return read_days(texts, PositionOptions(dayfirst=orders == {0}).file)


def _from_text(
    table: HoldingsTable, titles: list[Row], footers: list[Row], path: Path, options: PositionOptions
) -> tuple[np.datetime64 | None, str]:
    section = table.section
    own, others, below = _in_rows([*section.above, section.header]), _in_rows(titles), _in_rows(footers)
    sources = (
        ("the title", own[_SAID] or own[_TITLE]),
        ("the sheet's name", dates_in_name(section.grid.facts.get("sheet", ""))),
        ("the title", others[_SAID] or others[_TITLE]),
        ("the file's name", dates_in_name(path.name)[-1:]),
        ("a note in the file", below[_SAID]),
        ("the folder's name", dates_in_name(path.parent.name) if _DATE.fullmatch(path.parent.name) else []),
        (MADE_ON, (own[_STAMP] or others[_STAMP] or below[_STAMP])[:1]),
    )
    for source, texts in sources:
        if texts:
            days = np.unique(_days(texts, path, options))
            if len(days := days[~np.isnat(days)]) > 1:
                raise AmbiguousFile(f"{source} gives several dates: {listed(texts)}.", "date")
            if len(days):
                return days[0], source
    return None, "not given"


def _in_rows(rows: Iterable[Row]) -> dict[int, list[str]]:
    """The dates in rows of text, by what the words before each say that it is. Of a period, the end counts."""
    found: dict[int, list[str]] = {_SAID: [], _TITLE: [], _STAMP: []}
    for row in rows:
        text = " ".join(filter(None, row))
        end, rank = 0, None
        for match in find_dates(text if len(text) <= _LONGEST_TITLE else ""):
            before, end = plain(text[end : match.start()]), match.end()
            if rank is not None and _RANGE.fullmatch(before):
                found[rank].pop()
            elif _MADE.search(before[-30:]):
                rank = _STAMP
            elif _AS_OF.search(before) and not _UNRELATED.search(before[-20:]):
                rank = _SAID
            else:
                is_number = match[0].isdigit() and before.strip(" :") not in ("", "date")
                rank = None if is_number or _UNRELATED.search(before) else _TITLE
            if rank is not None:
                found[rank].append(_spelled(match[0]))
    return found


def dates_in_name(name: str) -> list[str]:
    """The date in a file's name. Digits such as 31032023 count only if they end in a year and it has no other date."""
    name = re.sub(r"(?<=\d{8})T?\d{6}(?!\d)", "", name)
    found = [_spelled(match[0]) for match in find_dates(name)]
    reversed_days = ("/".join(parts) for parts in re.findall(r"(?<![^\W_])(\d\d)(\d\d)(20\d\d)(?!\d)", name))
    return found or [text for text in reversed_days if _readings(text)]


def find_dates(text: str) -> Iterator[re.Match[str]]:
    """Each date that is written in the text."""
    start = 0
    while match := _DATE.search(text, start):
        is_date = bool(_readings(_spelled(match[0])))
        if is_date:
            yield match
        start = match.end() if is_date else match.start() + 1


def _spelled(text: str) -> str:
    return text.replace("_", "-")


def _both(text: str) -> tuple[int, int]:
    spelling = spelling_of(text)
    return (NO_DAY, NO_DAY) if spelling.month_only else (spelling.day_first, spelling.month_first)


def _readings(text: str) -> set[int]:
    return set(_both(text)) - {NO_DAY}


def has_date(text: str) -> bool:
    return any(find_dates(text))

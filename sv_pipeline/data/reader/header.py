"""Where the table is among a file's titles and summaries: its header rows, its first row and its columns of dates."""

from collections import Counter
from dataclasses import dataclass

from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.names import Role, key_of, name_of
from sv_pipeline.data.reader.numbers import is_missing, is_number
from sv_pipeline.data.reader.refusals import Unsettled
from sv_pipeline.data.reader.spellings import is_date
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_LONG_RUN = 8  # dated rows in succession: more than a summary block has
_SAMPLE_ROWS = 16
_FIRST_COLUMNS = 40  # the first column of dates is among these


@dataclass(frozen=True)
class Table:
    header: list[Row]  # top row first, each padded to the table's width; empty if the file has none
    start: int  # the first row below the header
    sample: list[Row]  # the first rows of data
    date: int | None  # the first column of dates

    @property
    def width(self) -> int:
        return len(self.header[0]) if self.header else max(map(len, self.sample))

    def cells(self, column: int) -> list[str]:
        """What the sample has in a column, less missing values."""
        return [cell for row in self.sample if not is_missing(cell := cell_at(row, column))]


def find_table(head: list[Row], options: ReadOptions, needs_dates: bool) -> Table:
    run = _first_run(head, options)
    if run is None:
        return _undated_table(head, needs_dates)
    date, first = run

    def dated(row: Row) -> bool:
        return is_date(cell_at(row, date), True, options.date_format)

    bottom = _lowest_header_row(head, first, date, [dated(row) for row in head[:first]])
    if bottom is None:
        above = (index for index in range(first) if dated(head[index]) and any(map(is_number, head[index])))
        start, header = next(above, first), []
    else:
        start, header = bottom + 1, _header_ending_at(head, bottom, date, len(head[first]))
    while not any(head[start]):
        start += 1
    sample = [row for row in head[start : first + _SAMPLE_ROWS] if dated(row)]
    return Table(_aligned(header, sample, date), start, sample, date)


def _first_run(head: list[Row], options: ReadOptions) -> tuple[int, int] | None:
    """The column and first row of the first long run of dates, or else of the longest."""
    named: set[int] = set()  # under a date's name, a bare number can be a date
    runs: dict[int, tuple[int, int]] = {}
    best = (0, 0, 0)
    for index, row in enumerate(head):
        if not any(row):
            continue
        dated = [
            column
            for column, cell in enumerate(row[:_FIRST_COLUMNS])
            if is_date(cell, column in named or (column == 0 and _is_unix_time(cell)), options.date_format)
        ]
        runs = {column: (runs[column][0], runs[column][1] + 1) if column in runs else (index, 1) for column in dated}
        for column, (first, length) in runs.items():
            if length > best[0] or (length == best[0] and first > best[2]):
                best = (length, column, first)
        if best[0] >= _LONG_RUN:
            break
        if not dated:
            named.update(column for column, cell in enumerate(row[:_FIRST_COLUMNS]) if _names_dates(cell, options))
        elif len(dated) > 3 and len(dated) >= sum(map(bool, row[:_FIRST_COLUMNS])) - 2 and not any(map(is_number, row)):
            raise UserError("its dates run across the columns. Transpose it, so that each date has a row.")
    return best[1:] if best[0] else None


def _is_unix_time(cell: str) -> bool:
    return len(cell) in (10, 13, 16, 19) and cell.isdigit()


def _names_dates(cell: str, options: ReadOptions) -> bool:
    if options.date_column:
        return key_of(cell) == key_of(options.date_column)
    name = name_of(cell)
    return name.role is Role.DATE and not name.rest


def _is_labels(row: Row, date: int | None) -> bool:
    """Tickers can be numbers, as in Tokyo, but then the row starts with a name and they have no decimals."""
    cells = [cell for cell in row if cell]
    if not cells or any(is_date(cell) and len(cell) > 7 for cell in cells):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers:
        return True
    lead = name_of(cell_at(row, date or 0))
    return lead.role is Role.DATE or (lead.role is Role.TICKER and all(map(str.isalnum, numbers)))


def _lowest_header_row(head: list[Row], first: int, date: int, dated: list[bool]) -> int | None:
    """The nearest row of labels above the run that is not a remark, or a repeat of the header, among the data."""
    found = None
    for index in range(first - 1, -1, -1):
        row = head[index]
        if found is not None:
            found = index if row == head[found] and any(dated[index:found]) else found
        elif _is_labels(row, date):
            names = any(name_of(cell).role in (Role.DATE, Role.CLOSE) and not name_of(cell).rest for cell in row)
            labelled = any(cell for column, cell in enumerate(row) if column not in (0, date))
            labelled = labelled or (date > 0 and all(cell_at(row, column) for column in (0, date)))
            above = next((other for other in range(index - 1, -1, -1) if any(head[other])), None)
            among_data = above is not None and dated[above] and len(head[above]) == len(head[first])
            if (names and (labelled or len(row) > 1)) or (labelled and not among_data):
                found = index
        elif index == 0 and not cell_at(row, date) and any(row) and all(cell.isdigit() for cell in row if cell):
            found = index
    return found


def _header_ending_at(head: list[Row], bottom: int, date: int, width: int) -> list[Row]:
    """The rows of labels in succession. Past an empty row, only one that labels every column belongs to them."""
    header = [head[bottom]]
    for index in range(bottom - 1, -1, -1):
        row = head[index]
        if not any(row):
            continue
        if not _is_labels(row, date) or not (any(head[index + 1]) or (all(row) and len(row) == width > 2)):
            break
        header.insert(0, row)
    return header


def _aligned(header: list[Row], sample: list[Row], date: int) -> list[Row]:
    """R leaves the column of row names out of the header, which then starts one column early."""
    if not header:
        return []
    names = header[-1]
    if all(len(row) == len(names) + 1 and row[-1] for row in sample):
        label = cell_at(names, date)
        names_another = date == 0 and label and name_of(label).role is not Role.DATE
        if names_another or (date > 0 and name_of(names[date - 1]).role is Role.DATE):
            header = [["", *row] for row in header]
    widths = [max(column for column, cell in enumerate(row) if cell) + 1 for row in header]
    most = max(widths[-1], *map(len, sample))  # a wider row is a title that the separator cut into pieces
    width = max(date + 1, *(width for width in widths if width <= most))
    rows = (row for row, own in zip(header, widths, strict=True) if own <= most)
    return [[cell_at(row, column) for column in range(width)] for row in rows]


def _undated_table(head: list[Row], needs_dates: bool) -> Table:
    numbered = [index for index, row in enumerate(head) if any(map(is_number, row))]
    if not numbered:
        raise UserError("it holds no rows of dates and numbers.")
    if needs_dates:
        first = head[numbered[0] - 1] if numbered[0] else []
        if any(name_of(cell).role is Role.RETURNS for cell in first):
            raise UserError("it holds returns, not prices, and has no dates. `sv-pipeline fit --returns` takes those.")
        raise Unsettled("no column holds dates in a known spelling.", "date_format, date_column or separator")
    width = Counter(len(head[index]) for index in numbered).most_common(1)[0][0]
    start = next(index for index in numbered if len(head[index]) == width)
    names = head[start - 1] if start and any(head[start - 1]) else []
    if any(name_of(cell).role is Role.DATE and not is_number(cell_at(head[start], i)) for i, cell in enumerate(names)):
        raise Unsettled("its dates are in no known spelling.", "date_format")
    header = [[""] * (width - len(names)) + names] if names else []
    return Table(header, start, head[start : start + _SAMPLE_ROWS], None)

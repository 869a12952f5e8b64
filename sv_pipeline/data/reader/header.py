"""Where the table is among a file's titles and summaries: its header rows, its first row and its columns of dates."""

from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.names import Role, key_of, name_of
from sv_pipeline.data.reader.numbers import is_missing, is_number
from sv_pipeline.data.reader.refusals import AmbiguousFile
from sv_pipeline.data.reader.spellings import is_date
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_LONG_RUN = 8  # dated rows in succession: more than a summary block has
_SAMPLE_ROWS = 16
_FIRST_COLUMNS = 40  # the first column of dates is among these
_TICKER_KEYS = words.TICKER[0] | {"security", "tickersymbol", "ric"}


@dataclass(frozen=True)
class TableHead:
    """The top of a table: its header and its first rows."""

    header: list[Row]  # top row first, each padded to the table's width; empty if the file has none
    start: int  # the first row below the header
    sample: list[Row]  # the first rows of data
    date: int | None  # the first column of dates
    ticker: str | None = None  # as a row above the header names it: 'Security, XMP LN Equity'

    @property
    def width(self) -> int:
        return len(self.header[0]) if self.header else max(map(len, self.sample))

    def cells(self, column: int) -> list[str]:
        """The cells of a column in the first rows, without the missing values."""
        return [cell for row in self.sample if not is_missing(cell := cell_at(row, column))]


def find_table(head: list[Row], options: ReadOptions, needs_dates: bool) -> TableHead:
    run = _first_run(head, options) or _first_run(head, options, unix_anywhere=needs_dates)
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
    if bottom and (codes := _codes_above_metadata(head[: bottom + 1], date)):
        start, header = next(index for index in range(start, first + 1) if dated(head[index])), [codes]
    while not any(head[start]):
        start += 1
    sample = [row for row in head[start : first + _SAMPLE_ROWS] if dated(row)]
    if header:
        header[-1] = _labels_over_values(header[-1], sample)
    return TableHead(_aligned(header, sample, date), start, sample, date, _named_ticker(head[: bottom or start]))


def _first_run(head: list[Row], options: ReadOptions, unix_anywhere: bool = False) -> tuple[int, int] | None:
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
            if is_date(cell, column in named or _is_unix_time(cell, column, unix_anywhere), options.date_format)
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


def _is_unix_time(cell: str, column: int, anywhere: bool) -> bool:
    """Past the first column, only a whole minute is taken for a time, since a volume can be as long."""
    is_long = (column == 0 or anywhere) and len(cell) in (10, 13, 16, 19) and cell.isdecimal()
    return is_long and (column == 0 or int(cell[:10]) % 60 == 0)


def _named_ticker(rows: list[Row]) -> str | None:
    """The ticker that a row of two cells gives, such as 'Symbol, XMP'. A mere name does not count."""
    pairs = ((key_of(cells[0]), cells[1]) for row in rows if len(cells := [cell for cell in row if cell]) == 2)
    return next((value for key, value in pairs if key in _TICKER_KEYS and name_of(value).role is Role.UNKNOWN), None)


def _codes_above_metadata(rows: list[Row], date: int) -> Row | None:
    """The row that names the series, if `rows` end in several such as 'Unit, EUR' that only describe them."""
    block = list(takewhile(lambda row: any(row) and not any(map(_is_known, row)), reversed(rows)))
    if len(block) < 3 or not cell_at(block[0], date):
        return None
    described = [column for column, cell in enumerate(block[0]) if cell and column != date]
    named = (row for row in reversed(block[2:]) if all(cell_at(row, column) for column in described))
    return next((row for row in named if not cell_at(row, date)), None)


def _is_known(label: str) -> bool:
    name = name_of(label)
    return name.role is Role.TICKER or (name.role in (Role.DATE, Role.CLOSE) and not name.rest)


def _labels_over_values(labels: Row, sample: list[Row]) -> Row:
    """Series side by side may have their names over their dates. Each name is moved over its values."""
    named = [
        column
        for column, label in enumerate(labels)
        if label and not cell_at(labels, column + 1) and not _is_known(label)
        if any(is_date(cell_at(row, column)) and is_number(cell_at(row, column + 1)) for row in sample)
    ]
    if len(named) < 2:
        return labels
    return [
        labels[column - 1] if column - 1 in named else "" if column in named else cell_at(labels, column)
        for column in range(len(labels) + 1)
    ]


def _names_dates(cell: str, options: ReadOptions) -> bool:
    if options.date_column:
        return key_of(cell) == key_of(options.date_column)
    name = name_of(cell)
    return name.role is Role.DATE and not name.rest


def _is_labels(row: Row, date: int | None) -> bool:
    """Whether a row holds labels. Numbers count as tickers, as in Tokyo, if they are whole and follow a known label."""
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
    """The header rows, padded to one width. R omits the label of its row names, so its header is shifted right."""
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


def _undated_table(head: list[Row], needs_dates: bool) -> TableHead:
    numbered = [index for index, row in enumerate(head) if any(map(is_number, row))]
    if not numbered:
        raise UserError("it holds no rows of dates and numbers.")
    if needs_dates:
        first = head[numbered[0] - 1] if numbered[0] else []
        if any(name_of(cell).role is Role.RETURNS for cell in first):
            raise UserError("it holds returns, not prices, and has no dates. `sv-pipeline fit --returns` takes those.")
        raise AmbiguousFile("no column holds dates in a known spelling.", "date_format, date_column or separator")
    width = Counter(len(head[index]) for index in numbered).most_common(1)[0][0]
    start = next(index for index in numbered if len(head[index]) == width)
    names = head[start - 1] if start and any(head[start - 1]) else []
    if any(name_of(cell).role is Role.DATE and not is_number(cell_at(head[start], i)) for i, cell in enumerate(names)):
        raise AmbiguousFile("its dates are in no known spelling.", "date_format")
    header = [[""] * (width - len(names)) + names] if names else []
    return TableHead(header, start, head[start : start + _SAMPLE_ROWS], None)


def field_row(table: TableHead) -> tuple[Row, list[Row]]:
    """The header row that says what the columns hold, and the other rows, the likeliest to name tickers first."""
    if len(table.header) < 2:
        return table.header[0] if table.header else [""] * table.width, []
    columns = [column for column in range(table.width) if column != table.date]

    def merit(index: int) -> tuple[int, bool, int, int]:
        row = table.header[index]
        names = [name_of(row[column]) for column in columns if row[column] not in words.ALSO_TICKERS]
        fields = sum(name.role not in (Role.UNKNOWN, Role.DATE, Role.TICKER) and not name.rest for name in names)
        distinct = len({row[column] for column in columns} - {""})
        return fields, distinct > 0 and name_of(row[table.date or 0]).role is Role.DATE, distinct, index

    best = max(range(len(table.header)), key=merit)
    others = sorted(
        (index for index in range(len(table.header)) if index != best),
        key=lambda index: (name_of(table.header[index][0]).role is not Role.TICKER, abs(index - best)),
    )
    fields, lowest = table.header[best], table.header[-1]
    if any(lowest[column] and not fields[column] for column in columns):  # merged cells, with 'Date' in the lowest row
        fields = [
            below if not own and name_of(below).role in (Role.DATE, Role.TICKER) and not below.isupper() else filled
            for own, filled, below in zip(fields, unmerged(fields), lowest, strict=True)
        ]
    return fields, [table.header[index] for index in others]


def unmerged(row: Row) -> Row:
    """The row with each merged cell's text, which only its first column has, repeated in the others."""
    left = ""
    return [left := cell or left for cell in row]

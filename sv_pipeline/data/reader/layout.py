"""Which columns of a table hold the dates, the tickers and the values: long, wide or one series."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.header import TableHead, field_row, unmerged
from sv_pipeline.data.reader.names import (
    ADJUSTED_RANK,
    VAGUE_CLOSE_RANK,
    VAGUE_TICKER_RANK,
    Name,
    Role,
    key_of,
    name_of,
    words_of,
)
from sv_pipeline.data.reader.numbers import is_number, rough_value
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.spellings import is_date
from sv_pipeline.data.reader.workbooks import column_letters
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions


@dataclass(frozen=True)
class SeriesColumns:
    """The columns that hold one series, or every series of a long table."""

    value: int
    ticker: str | None = None  # None where a column or the file names it
    date: int | None = None
    unadjusted: int | None = None  # the close beside an adjusted close


@dataclass(frozen=True)
class Layout:
    labels: Row  # a column with no label goes by its number, from 1
    series: list[SeriesColumns]
    ticker: int | None = None
    guessed: bool = False  # no label says that the values are closes, so the numbers must be checked
    spare: tuple[int, ...] = ()  # columns of words under unknown labels, which may tell apart the rows of one day
    maybe_adjusted: tuple[int, ...] = ()  # columns that no label marks as the adjusted close, though they may be it


def infer_layout(table: TableHead, wanted: Role, options: ReadOptions, first_column: int = 0) -> Layout:
    columns = PriceColumns(table, options, first_column)
    ticker = columns.ticker()
    values = [column for column in columns.not_dates if column != ticker]
    named = columns.chosen(options.close_column, "close_column") or columns.named(values, wanted)
    series = columns.by_ticker(named) if named else columns.unnamed(values, wanted)
    if ticker is not None and len(series) > 1:
        raise columns.which([one.value for one in series])
    series = [replace(one, date=columns.date_for(one.value, len(series))) for one in series]
    labels = [label or str(column + 1) for column, label in enumerate(columns.labels)]
    if len(series) > 1:
        return Layout(labels, series, guessed=not named)
    is_raw = named and wanted is Role.CLOSE and not options.close_column and not columns.is_adjusted(series[0].value)
    rivals = columns.like_the_close(series[0].value, ticker) if is_raw else ()
    return Layout(labels, series, ticker, not named, columns.spare(ticker), rivals)


class PriceColumns:
    """A table's columns, seen through their labels and their first cells."""

    def __init__(self, table: TableHead, options: ReadOptions, first_column: int = 0) -> None:
        self.table, self.options, self.first_column = table, options, first_column
        self.labels, self.other_rows = field_row(table)
        self.names = [name_of(label) for label in self.labels]
        chosen = self.chosen(options.date_column, "date_column")
        self.dates = chosen or [column for column in range(table.width) if self._holds_dates(column)]
        self.not_dates = sorted(set(range(table.width)) - set(self.dates))

    def chosen(self, label: str | None, setting: str) -> list[int]:
        """The columns that a setting names, by label, by number or by a spreadsheet's letter."""
        if label is None:
            return []
        for same in (str.strip, key_of):
            for row in (self.labels, *self.other_rows):
                if found := [column for column, cell in enumerate(row) if cell and same(cell) == same(label)]:
                    return found
        if label.isdecimal() and 1 <= int(label) <= self.table.width:
            return [int(label) - 1]
        if found := [one for one in range(self.table.width) if column_letters(self.first_column + one) == label]:
            return found
        raise AmbiguousFile(f"it has no column {quoted(label)}, only {self._listed(range(self.table.width))}.", setting)

    def ticker(self) -> int | None:
        if chosen := self.chosen(self.options.ticker_column, "ticker_column"):
            return chosen[0]
        if not self.table.header:
            return next((column for column in self.not_dates if self._holds_names(column)), None)
        found = []
        for column in self.not_dates:
            role, rank, rest = self.names[column]
            vague = rest or rank == VAGUE_TICKER_RANK or self.labels[column] in ("RIC", "SYM", "TIC")
            if role is Role.TICKER and (self._holds_words(column) if vague else self._holds_codes(column)):
                found.append((bool(rest), rank, column))
        return min(found)[-1] if found else None

    def spare(self, ticker: int | None) -> tuple[int, ...]:
        unknown = (column for column in self.not_dates if self.names[column].role is Role.UNKNOWN and column != ticker)
        return tuple(column for column in unknown if self._holds_names(column) or self._holds_numeric_codes(column))

    def like_the_close(self, close: int, ticker: int | None) -> tuple[int, ...]:
        """The columns of unknown meaning that are a steady multiple of the close in the first rows."""
        roles = (Role.UNKNOWN, Role.CLOSE)
        others = [one for one in self.not_dates if self.names[one].role in roles and one not in (close, ticker)]
        rows = self.table.sample
        if others and ticker is not None:
            rows = [row for row in rows if cell_at(row, ticker) == cell_at(rows[0], ticker)]
        return tuple(one for one in others if _is_steady_multiple(rows[:6], one, close))

    def named(self, columns: list[int], wanted: Role) -> list[int]:
        """The columns whose labels say that they hold what is wanted. Closes will do for implied volatility."""
        for role in (Role.IMPLIED, Role.CLOSE) if wanted is Role.IMPLIED else (wanted,):
            found = [column for column in columns if self.names[column].role is role]
            exact = [column for column in found if not self.names[column].rest]
            if found and self._are_fields(exact or found, columns):
                return exact or found
        return []

    def by_ticker(self, named: list[int]) -> list[SeriesColumns]:
        """The best of the named columns for each ticker."""
        groups = defaultdict(list)
        for column, ticker in zip(named, self._tickers_of(named), strict=True):
            groups[ticker].append((self._rank(column), column))
        series = []
        for ticker, ranked in groups.items():
            (rank, best), *others = sorted(ranked)
            if others and others[0][0] == rank:
                raise self.which([column for other, column in ranked if other == rank])
            series.append(
                SeriesColumns(best, ticker, unadjusted=others[0][1] if others and rank == ADJUSTED_RANK else None)
            )
        return series

    def unnamed(self, columns: list[int], wanted: Role) -> list[SeriesColumns]:
        """With no close in the header, each column of numbers is a ticker."""
        numeric = [column for column in columns if not self._holds_words(column)]
        if not self.table.header:
            numeric = [column for column in numeric if self.table.cells(column)]
            if not numeric:
                raise self._no_close(columns, wanted)
            return [SeriesColumns(column) for column in numeric]
        numeric = [column for column in numeric if self.labels[column] and not self._counts_rows(column)]
        if (
            len(numeric) == 1
            and wanted is not Role.CLOSE
            and key_of(self.labels[numeric[0]]) in ("vol", "change", "pct")
        ):
            return [SeriesColumns(numeric[0])]
        has_bars = any(key_of(self.labels[column]) in words.BARS["high"] - {"max"} for column in numeric)
        tickers = [column for column in numeric if not self._is_field(column)]
        if has_bars or all(self.names[column].role is Role.OTHER and self.names[column].rest for column in tickers):
            raise self._no_close(columns, wanted)
        labels = [self.labels[column] for column in tickers]
        if len(set(labels)) < len(labels):
            labels = self._row_that_tells_apart(tickers) or labels
        return [SeriesColumns(column, label) for column, label in zip(tickers, labels, strict=True)]

    def date_for(self, column: int, count: int) -> int | None:
        """The dates of a column of values: its own where series stand side by side, or else the best labelled."""
        if len(self.dates) < 2:
            return self.dates[0] if self.dates else None
        if count > 1 and any(date > self.not_dates[0] for date in self.dates):
            return max((date for date in self.dates if date < column), default=self.dates[0])
        ranked = sorted((self._date_rank(date), date) for date in self.dates)
        tied = [date for rank, date in ranked if rank == ranked[0][0]]
        if self.table.header and len({tuple(cell[:10] for cell in self.table.cells(date)) for date in tied}) > 1:
            raise AmbiguousFile(f"the date could be any of {self._listed(tied)}.", "date_column")
        return tied[0]

    def which(self, columns: list[int]) -> AmbiguousFile:
        return AmbiguousFile(f"the values could be in any of the columns {self._listed(columns)}.", "close_column")

    def _no_close(self, columns: list[int], wanted: Role) -> UserError:
        returns = [column for column in columns if self.names[column].role is Role.RETURNS]
        if returns and wanted is not Role.RETURNS:
            return UserError(
                f"column {self._listed(returns)} holds returns, not prices. `sv-pipeline fit --returns` takes those."
            )
        what = "returns" if wanted is Role.RETURNS else "the close"
        return AmbiguousFile(f"none of the columns {self._listed(range(self.table.width))} is {what}.", "close_column")

    def _are_fields(self, found: list[int], columns: list[int]) -> bool:
        """Whether the labels found name fields. Among tickers, 'NAV' and 'T. Rowe Price' are tickers too."""
        first = found[0]
        plain = not self.names[first].rest and not self._may_be_ticker(first)
        if plain and self._rank(first) < VAGUE_CLOSE_RANK:
            return True
        numeric = [column for column in columns if self.labels[column] and not self._holds_words(column)]
        unknown = [column for column in numeric if self.names[column].role is Role.UNKNOWN]
        if self.names[first].role is Role.IMPLIED and self._may_be_ticker(first) and len(numeric) > 1:
            return False  # VIX beside VXN
        if not unknown or len(unknown) < sum(not self._may_be_ticker(column) for column in numeric) / 2:
            return True
        if self.names[first].role is Role.RETURNS or self.ticker() is not None:
            return True
        if plain:
            raise self.which(sorted(found + unknown))
        return False

    def _may_be_ticker(self, column: int) -> bool:
        return self.labels[column] in words.ALSO_TICKERS

    def _is_field(self, column: int) -> bool:
        """Whether a column among tickers is something else: 'Volume', or 'AAPL Volume' beside 'AAPL'."""
        role, _, rest = self.names[column]
        if role is Role.RETURNS and "index" not in words_of(self.labels[column]) and not self._may_be_ticker(column):
            return True
        if rest:
            return role is Role.OTHER and (rest in self.labels or key_of(rest) in words.NOT_THE_CLOSE | words.CLOSE[0])
        if self._may_be_ticker(column):
            return False
        whole = all(map(str.isdigit, self.table.cells(column)))
        return role is Role.OTHER or (role is Role.DATE and whole and len(self.labels[column]) > 3)

    def _tickers_of(self, named: list[int]) -> list[str | None]:
        affixes = [self.names[column].rest for column in named]
        if len(set(affixes)) > 1 and self.options.close_column is None:
            return list(affixes)
        ranks = [self._rank(column) for column in named]
        alike = [column for column, rank in zip(named, ranks, strict=True) if rank == max(ranks, key=ranks.count)]
        for row in self.other_rows:
            cells = unmerged(row)
            tells_apart = len(alike) > 1 and len({cells[column] for column in alike} - {""}) == len(alike)
            says_ticker = name_of(row[self.table.date or 0]) == Name(Role.TICKER) and all(
                row[column] for column in self.not_dates
            )
            if tells_apart or says_ticker:
                return [cells[column] for column in named]
        return [None] * len(named)

    def _row_that_tells_apart(self, columns: list[int]) -> list[str] | None:
        rows = ([cells[column] for column in columns] for cells in map(unmerged, self.other_rows))
        return next((labels for labels in rows if len(set(labels) - {""}) == len(columns)), None)

    def is_adjusted(self, column: int) -> bool:
        return self._rank(column) == ADJUSTED_RANK

    def _rank(self, column: int) -> int:
        """The rank of a column's label, where the lowest wins. 'Adj' may stand in the row above 'Close'."""
        above = (key_of(row[column]) for row in self.other_rows)
        return ADJUSTED_RANK if words.ADJUSTED.intersection(above) else self.names[column].rank

    def _date_rank(self, column: int) -> tuple[bool, bool, int]:
        role, rank, rest = self.names[column]
        return role is not Role.DATE, bool(rest), rank

    def _holds_dates(self, column: int) -> bool:
        if column == self.table.date:
            return True
        role, _, rest = self.names[column]
        if role not in (Role.DATE, Role.UNKNOWN):
            return False
        counts = role is Role.DATE and not rest and self.labels[column] not in ("DIA", "DAY", "DT", "DS", "DATA", "TAG")
        cells = self.table.cells(column)[:3]
        return bool(cells) and all(is_date(cell, counts, self.options.date_format) for cell in cells)

    def _holds_words(self, column: int) -> bool:
        cells = self.table.cells(column)
        return bool(cells) and not any(map(is_number, cells)) and not all(cell.startswith("#") for cell in cells)

    def _holds_names(self, column: int) -> bool:
        """Whether the cells are words that could be tickers, unlike '00:00' or 'open'."""
        cells = set(self.table.cells(column)) - words.ALSO_TICKERS
        fields = any(name_of(cell).role in (Role.CLOSE, Role.OTHER) and not name_of(cell).rest for cell in cells)
        return self._holds_words(column) and not fields and all(any(map(str.isalpha, cell)) for cell in cells)

    def _holds_codes(self, column: int) -> bool:
        return any(row[column] for row in self.table.sample if column < len(row))

    def _holds_numeric_codes(self, column: int) -> bool:
        """Whether the cells are digits of one length that repeat, as stock codes in East Asia are."""
        cells = self.table.cells(column)
        return len(set(cells)) < len(cells) and all(cell.isdigit() and len(cell) == len(cells[0]) > 3 for cell in cells)

    def _counts_rows(self, column: int) -> bool:
        cells = self.table.cells(column)
        return len(cells) > 2 and any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))

    def _listed(self, columns: Iterable[int]) -> str:
        return listed([self.labels[column] or str(column + 1) for column in columns])


def _is_steady_multiple(rows: list[Row], column: int, base: int) -> bool:
    pairs = ((rough_value(cell_at(row, column)), rough_value(cell_at(row, base))) for row in rows)
    ratios = [value / close for value, close in pairs if value and close]
    steps = sorted(abs(after / before - 1) for before, after in pairwise(ratios))
    return bool(ratios) and 1e-4 < ratios[0] < 1e4 and (not steps or steps[len(steps) // 2] < 0.005)

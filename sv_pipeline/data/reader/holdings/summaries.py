"""Lines that repeat others: totals, subtotals, and lots beside their summary."""

import re
from functools import lru_cache
from itertools import groupby
from math import fsum, isclose, isnan

import numpy as np

from sv_pipeline.data.reader.currencies import currency_of
from sv_pipeline.data.reader.holdings.kinds import kind_of
from sv_pipeline.data.reader.holdings.labels import Field
from sv_pipeline.data.reader.holdings.lines import SYMBOL, HoldingsTable, Line
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed, quoted
from sv_pipeline.data.reader.spellings import is_date
from sv_pipeline.data.reader.words import plain
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import PositionOptions

_TOTAL = re.compile(
    r"\b(sub-?)?(totals?|totale|totaal|totalt|totaux)\b|\b(zwischen|gesamt)?summe\b|^(sum|summa|suma|razem|合計|nav)$"
    r"|^(ins)?gesamt|^depotwert|^net (assets|asset value|liquidation)|^(account|portfolio) value|^base_summary$"
)
_NAMED_TOTAL = re.compile(r"total (stock market|bond market|world|return|market index|int|s\.?[ae]\b)")
_LOT = frozenset(["lot", "lots", "tax lot", "taxlot", "detail"])
_SUMMARY = frozenset(["summary", "position", "aggregate"])
_SIZES = ("value", "base_value", "weight", "quantity")
_DETAILED = (Field.TICKER, Field.ISIN, Field.CUSIP, Field.SEDOL, Field.IDENTIFIER, Field.QUANTITY)
_LOOSELY, _CLOSELY = 0.01, 1e-4  # a line that is called a total, and one that is not


def drop_lots(table: HoldingsTable, options: PositionOptions, notes: list[str]) -> None:
    if options.lots == "add" or len({line.ticker for line in table.lines} - {""}) == len(table.lines):
        return
    lots = _marked_lots(table) or _unmarked_lots(table.lines, options)
    if lots:
        table.lines = [line for line in table.lines if line not in lots]
        notes.append(f"{len(lots):,} lots were left out, as the summary of their ticker includes them.")


def _marked_lots(table: HoldingsTable) -> set[Line]:
    """The lines that a column marks as lots, if it marks another line of their ticker as their summary."""
    for place in table.columns.attributes:
        levels = [line.cells[place].lower() if place < len(line.cells) else "" for line in table.lines]
        if _LOT.isdisjoint(levels):
            continue
        marked = list(zip(table.lines, levels, strict=True))
        summed = {(line.date, line.account, line.ticker) for line, level in marked if level in _SUMMARY}
        return {
            line
            for line, level in marked
            if level in _LOT and summed and (not line.ticker or (line.date, line.account, line.ticker) in summed)
        }
    return set()


def _unmarked_lots(lines: list[Line], options: PositionOptions) -> set[Line]:
    """Runs of one ticker that add up to the line before or after them.

    That can happen by chance. It is trusted if the summary is laid out differently from its lots, or if every run has
    such a summary.
    """
    owners, owner = [], ""
    for line in lines:
        is_continued = (not line.ticker and not calls_itself_total(line)) or is_date(line.ticker)
        owners.append(owner := owner if is_continued else line.ticker)
    pairs = groupby(zip(owners, lines, strict=True), lambda pair: (pair[0], pair[1].date, pair[1].account))
    runs = [run for (name, *_), group in pairs if name != "CASH" and len(run := [line for _, line in group]) > 1]

    sure: list[Line] = []
    likely: list[list[Line]] = []
    for run in runs:
        for summary, lots in ((run[0], run[1:]), (run[-1], run[:-1])):
            if summary.ticker and _is_sum(summary, lots):
                if _layout(summary) not in map(_layout, lots) and (len(lots) > 1 or _has_more(lots[0], summary)):
                    sure += lots
                else:
                    likely.append(lots)
                break
    several = [lots for lots in likely if len(lots) > 1]
    if options.lots == "skip" or (len(likely) == len(runs) and len(several) > 1):
        return {*sure, *(line for lots in likely for line in lots)}
    if several and len(likely) == len(runs) and not isnan((first := several[0][0]).quantity):
        cause = f"one line of {quoted(first.ticker)} is the sum of the others, so it could be their summary or a lot."
        raise AmbiguousFile(cause, "lots, to 'skip' or 'add',")
    return set(sure)


def _is_sum(summary: Line, lots: list[Line]) -> bool:
    sums = [(getattr(summary, size), fsum(getattr(line, size) for line in lots)) for size in ("quantity", "value")]
    known = [pair for pair in sums if not isnan(pair[0] + pair[1])]
    return bool(known) and all(isclose(*pair, rel_tol=_CLOSELY) for pair in known)


def _layout(line: Line) -> list[tuple[int, bool]]:
    return [(place, is_date(cell)) for place, cell in enumerate(line.cells) if cell.strip("-")]


def _has_more(lot: Line, summary: Line) -> bool:
    """A single lot differs from a second holding of the same size in having a date, or no ticker."""
    return lot.ticker != summary.ticker or sum(map(is_date, lot.cells)) > sum(map(is_date, summary.cells))


@lru_cache(maxsize=2**14)
def _says_total(text: str) -> bool:
    return bool(_TOTAL.search(plain(text)))


def calls_itself_total(line: Line) -> bool:
    """Whether a line is labelled as a total. TotalEnergies or a total-market fund has an identifier or a price."""
    if line.symbol and not _says_total(line.symbol):
        is_brief = len(line.name.split()) <= 2
        return is_brief and _says_total(line.name) and not SYMBOL(line.symbol) and isnan(line.price)
    if line.isin or line.cusip or line.sedol or (line.price > 0 and not isnan(line.quantity) and line.label):
        return False
    return any(map(_says_total, line.cells)) and not _NAMED_TOTAL.search(plain(line.label))


def drop_overviews(tables: list[HoldingsTable], warnings: list[str]) -> None:
    """Drop a table of bare names and amounts that summarises a table of securities. Only its cash may be new."""
    overviews = [table for table in tables if table.columns.places.keys().isdisjoint(_DETAILED)]
    detailed = [
        line for table in tables if not table.columns.places.keys().isdisjoint(_DETAILED) for line in table.lines
    ]
    has_cash = any(line.kind == "cash" for line in detailed)
    for table in overviews if detailed else ():
        if others := [line.label for line in table.lines if line.kind != "cash" and not calls_itself_total(line)]:
            table.lines = [line for line in table.lines if line.kind == "cash" and not has_cash]
            warnings.append(
                f"The table in row {table.section.top} was taken for an overview, and left out: {listed(others)}."
            )


def drop_totals(tables: list[HoldingsTable], notes: list[str]) -> None:
    """Drop the totals. They serve as a check on the reading, so the file is refused if none of them adds up."""
    lines = [line for table in tables for line in table.lines]
    called = [line for line in lines if calls_itself_total(line) and not _is_listed(line, lines)]
    blank = [line for line in lines if not line.label and line.kind != "cash" and line not in called]
    groups = [line for line in lines if line.label and _could_be_group(line) and line not in called]
    sums = _Sums(lines, {*called, *blank, *groups})
    totals = {line for line in groups if sums.match(line, _CLOSELY, 1 if _names_group(line, lines) else 2)}

    sums = _Sums(lines, {*called, *blank, *totals})
    totals |= {line for line in called if sums.match(line, _LOOSELY, 1)}
    is_checked = not totals.isdisjoint(called) or (bool(called) and _has_several_currencies(lines))
    has_cash = any(line.kind == "cash" and line not in called for line in lines)
    for line in called:
        if line not in totals and (has_cash or line.kind != "cash"):  # 'Total cash' may be the only line of cash
            size = "weight" if isnan(line.value) else "value"
            if not is_checked and line.kind != "cash" and not isnan(stated := getattr(line, size)):
                raise UserError(
                    f"row {line.number} gives a total of {stated:,.2f}, but the positions add up to "
                    f"{sums.of_all(size):,.2f}. Add the lines that are missing, or delete that row."
                )
            totals.add(line)
    for line in blank:
        if not (sums.match(line, _CLOSELY, 2) or sums.is_running_total(line)):
            cell = next(cell for cell in reversed(line.cells) if cell)
            raise UserError(f"row {line.number}, with {quoted(cell)}, has no ticker. Give it one, or write CASH.")
        totals.add(line)

    for table in tables:
        table.lines = [line for line in table.lines if line not in totals]
    if rows := sorted(line.number for line in totals):
        notes.append(f"Totals were left out, in row {', '.join(map(str, rows[:8]))}{' and more' * (len(rows) > 8)}.")


def _is_listed(line: Line, lines: list[Line]) -> bool:
    """SUM, NAV and TOTAL may be tickers, unless they end the file or add up all the lines above."""
    if line.symbol not in ("SUM", "NAV", "TOTAL") or (line.symbol == "TOTAL" and line is lines[-1]):
        return False
    if line.symbol == "NAV" and (line is not lines[-1] or len(lines) < 3):
        return True
    return not _Sums(lines, {line}).is_running_total(line)


def _could_be_group(line: Line) -> bool:
    """A heading such as Equities may carry the sum of its group. It has no identifier, quantity or price."""
    if line.kind == "cash" or line.price > 0 or not isnan(line.quantity) or line.isin:
        return False
    return line.label == line.name if not line.symbol else not SYMBOL(line.symbol) and bool(kind_of(line.symbol))


def _names_group(line: Line, lines: list[Line]) -> bool:
    is_kind = bool(kind_of(line.label)) and len(re.findall(r"[^\W\d]+", line.label)) <= 2
    return is_kind or any(line.label in other.cells and other.label != line.label for other in lines)


def _has_several_currencies(lines: list[Line]) -> bool:
    codes = {currency_of(cell) for line in lines for cell in (line.currency, *line.cells) if len(cell) == 3}
    return len(codes - {""}) > 1


class _Sums:
    """The sums that a total could stand for: of all the lines, or of a run of them just above or below it."""

    def __init__(self, lines: list[Line], left_out: set[Line]) -> None:
        self._lines = lines
        self._counted = np.array([line not in left_out for line in lines], bool)
        self._sizes: dict[str, np.ndarray] = {}

    def of_all(self, size: str) -> float:
        return float(self._of(size)[self._counted].sum())

    def is_running_total(self, line: Line) -> bool:
        stated, above, _ = self._around(line)
        return isclose(stated, above.sum(), rel_tol=_LOOSELY)

    def match(self, line: Line, tolerance: float, shortest_run: int) -> bool:
        stated, above, below = self._around(line)
        runs = [run.cumsum()[shortest_run - 1 :] for side in (above[::-1], below) for run in (side, np.abs(side))]
        return bool(
            np.isclose(
                np.abs(np.concatenate([*runs, [above.sum() + below.sum()]])), abs(stated), tolerance, 0.006
            ).any()
        )

    def _around(self, line: Line) -> tuple[float, np.ndarray, np.ndarray]:
        size = next((size for size in _SIZES if not isnan(getattr(line, size))), "value")
        place, sizes = self._lines.index(line), self._of(size)
        return getattr(line, size), sizes[:place][self._counted[:place]], sizes[place:][self._counted[place:]]

    def _of(self, size: str) -> np.ndarray:
        if size not in self._sizes:
            self._sizes[size] = np.nan_to_num([getattr(line, size) for line in self._lines])
        return self._sizes[size]

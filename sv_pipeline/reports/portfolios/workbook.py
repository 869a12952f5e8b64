"""A portfolio's morning pack as a workbook: the tables of its page, with real numbers and dates."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Columns, Line, Question, Selector, Table, Text
from sv_pipeline.reports.context import NothingToReport, ReportContext
from sv_pipeline.reports.folder import Folder, file_name
from sv_pipeline.reports.portfolios import details, limits, overshoots, stress
from sv_pipeline.reports.portfolios.group import Portfolios

_SHEETS = {
    say.TOMORROW: "Risk",
    limits.LIMITS: "Limits",
    limits.BENCHMARK: "Benchmark",
    say.CHANGED: "Changes",
    stress.CRASH: "Stress tests",
    say.TRUST: "Overshoots",
    details.HELD: "Positions",
}
_font = partial(Font, name="Calibri")
_COLOURS = {"good": "146C43", "caution": "8A5A00", "bad": "B3261E", "": "000000"}
_PROSE_COLUMNS, _NARROWEST, _WIDEST = 6, 16, 55  # the columns that a sentence spans, and their widths in characters


def write_workbooks(
    config: PipelineConfig,
    names: Sequence[str] = (),
    date: dt.date | None = None,
    model: str | None = None,
    alpha: float | None = None,
) -> list[Path]:
    """Write one for each portfolio in `names`, or else for all, into the folder `workbooks` of the home's `reports`."""
    if not config.portfolios:
        raise UserError("A workbook is of a portfolio, and the settings have none. Add one under [portfolios.NAME].")
    for name in names:
        require_choice("portfolio", name, config.portfolios)
    folder, paths = Folder(config.home.reports / "workbooks"), []
    with config.home.warehouse.read() as connection:
        group = Portfolios(connection, ReportContext.of(connection, config, date, None, model, alpha))
        for name in names or [name for name, data in group.portfolios.items() if data.date] or group.names:
            if (day := group.portfolios[name].date) is None:
                raise NothingToReport(f"Portfolio {name} has no forecast yet. `sv-pipeline status` says why.")
            content = BytesIO()
            _workbook(group, name).save(content)
            paths.append(folder.write(f"{Path(file_name(name)).stem}-{day}.xlsx", content.getvalue()))
    return paths


def _workbook(group: Portfolios, name: str) -> Workbook:
    data, ((_, page),) = group.portfolios[name], group.pages([name])
    risk, workbook = data.leading, Workbook()
    facts: list[Line] = [["Close", say.date(data.date)], ["Model", data.model]]
    if isinstance(risk.currency, str):
        facts.append(["Currency", risk.currency])
    if say.known(risk.value):
        facts.append(["Value", data.loss(1)])
    news: list[Block] = [
        *(Text(words, "bad") for words in page.alarms),
        *(Text(words, "caution") for words in page.notices),
    ]
    extras: dict[str, list[Block]] = {say.TRUST: overshoots.in_full(data)}
    workbook.remove(workbook.worksheets[0])
    for section in (*page.sections, *page.details):
        if section.question in _SHEETS:
            blocks: list[Block] = [section.answer]
            if section.question == say.TOMORROW:
                blocks += [*news, Table("In brief", ["Portfolio", name], facts)]
            blocks += [*section.blocks, *extras.get(section.question, [])]
            _fill(workbook.create_sheet(_SHEETS[section.question]), section, list(_flattened(blocks)))
    return workbook


def _flattened(blocks: Iterable[Block]) -> Iterator[Text | Table]:
    """The sentences and tables that the page shows before any choice is made."""
    for block in blocks:
        if isinstance(block, Text | Table):
            yield block
        elif isinstance(block, Columns):
            yield from _flattened(block.blocks)
        elif isinstance(block, Selector):
            yield from _flattened(next(iter(block.options.values()), []))


def _fill(sheet: Any, section: Question, blocks: Sequence[Text | Table]) -> None:
    widths = [_NARROWEST] * _PROSE_COLUMNS
    for table in (block for block in blocks if isinstance(block, Table)):
        widths += [_NARROWEST] * (len(table.header) - len(widths))
        for place, column in enumerate(zip(map(Cell, table.header), *table.cells, strict=True)):
            widths[place] = min(max(widths[place], *(len(cell.text) + 3 for cell in column)), _WIDEST)
    for place, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width
    sheet.sheet_view.showGridLines, sheet.sheet_properties.pageSetUpPr.fitToPage = False, True
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0

    def prose(row: int, words: str, font: Font) -> None:
        _put(sheet.cell(row, 1), Cell(words), font).alignment = Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=_PROSE_COLUMNS)
        sheet.row_dimensions[row].height = 1.4 * (font.sz or 11) * (1 + len(words) // sum(widths[:_PROSE_COLUMNS]))

    prose(row := 1, section.question, _font(sz=14, b=True))
    for block in blocks:
        if isinstance(block, Text):
            prose(row := row + 1, block.text.replace("`", ""), _font(sz=11, color=_COLOURS[block.tone]))
            continue
        prose(row + 2, block.title, _font(sz=11, b=True))
        _put_table(sheet, row + 3, block)
        row += 3 + len(block.rows)
        if block.note:
            prose(row := row + 1, block.note, _font(sz=9, i=True))


def _put_table(sheet: Any, top: int, table: Table) -> None:
    sides = [
        Alignment(horizontal="right") if kind == "n" else Alignment(horizontal="left", indent=place > 0)
        for place, kind in enumerate(table.kinds)
    ]
    for column, (name, side) in enumerate(zip(table.header, sides, strict=True), 1):
        heading = _put(sheet.cell(top, column), Cell(name), _font(sz=11, b=True))
        heading.border, heading.alignment = Border(bottom=Side("thin")), side
    fonts = {tone: _font(sz=11, color=colour) for tone, colour in _COLOURS.items()}
    for row, cells in enumerate(table.cells, top + 1):
        for column, (cell, side) in enumerate(zip(cells, sides, strict=True), 1):
            _put(sheet.cell(row, column), cell, fonts[cell.tone]).alignment = side


def _put(target: Any, cell: Cell, font: Font) -> Any:
    """Text is stored as text, whatever it looks like, so that no name becomes a formula."""
    target.font = font
    if cell.is_date:
        target.value, target.number_format = dt.date.fromisoformat(cell.text), "yyyy-mm-dd"
    elif cell.order is not None:
        target.value, target.number_format = cell.order, _number_format(cell)
    elif cell.text not in ("", say.ABSENT):
        target.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", cell.text)
        target.data_type, target.quotePrefix = "s", cell.text[0] in "=+-@"
    return target


def _number_format(cell: Cell) -> str:
    """The one that shows the number as the page does, with its currency, decimals and percent sign."""
    if not (written := re.fullmatch(r"(?:(\w+) )?[+−]?[\d,]+(\.\d+)?(%?)", cell.text)):
        return "General"
    currency, decimals, percent = written.groups("")
    digits = "#,##0" + re.sub(r"\d", "0", decimals) + percent
    return f'"{currency} "{digits};"{currency} "-{digits}' if currency else digits

"""A portfolio's actual profit or loss, day by day."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sv_pipeline.data.reader.currencies import currency_in, currency_of
from sv_pipeline.data.reader.grid import Row, cell_at
from sv_pipeline.data.reader.holdings.labels import Field, label_of
from sv_pipeline.data.reader.names import Role, name_of, words_of
from sv_pipeline.data.reader.opening import naming_the_file
from sv_pipeline.data.reader.records import Records, column_named, read_records
from sv_pipeline.data.reader.refusals import AmbiguousFile, listed
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_PNL = re.compile(
    r"(actual|daily|day|net|total)*(pnl|pl|pandl|profit|profit(and|or)?loss|gainloss|result|guv|ergebnis|resultat)?"
)
_NEEDS = "a file of profits needs a column named date and one named pnl."


def read_pnl(path: Path, options: ReadOptions | None = None, section: str | None = None) -> pd.DataFrame:
    """Columns date, pnl and currency, in order of date. A loss is negative, and a day with no amount is left out.

    `currency` is missing unless the file names it, and is "$" for a bare dollar sign.
    """
    options = options or ReadOptions()
    with naming_the_file(path, section):
        records = read_records(Path(path), options, lambda row: all(_columns(row, options)), _NEEDS)
        (date, *_), (column, *others) = _columns(records.header, options)
        if others:
            labels = listed([records.header[place] for place in (column, *others)])
            raise AmbiguousFile(f"each of {labels} could be the actual profit.", "close_column")
        records = _without_remarks(records, date)
        days, amounts = records.days(date), records.amounts(column)
        is_given = ~np.isnan(amounts.values)
        records.refuse_first(is_given & np.isnat(days), records.cells(column), "with no date.")
        records.refuse_first(
            ["%" in cell for cell in records.cells(column)], records.cells(column), "where money should be."
        )
        frame = pd.DataFrame({"date": days.astype("datetime64[s]"), "pnl": np.array(amounts.values, float)})
        again = is_given & frame["date"].where(is_given).duplicated() & ~frame.duplicated()
        records.refuse_first(again, records.cells(date), "again, with another amount. Give each day one row.")
        frame["currency"] = pd.array([_currency(records, column, amounts.currencies)] * len(frame), "str")
    return frame[is_given].drop_duplicates().sort_values("date", ignore_index=True)


def _columns(row: Row, options: ReadOptions) -> tuple[list[int], list[int]]:
    """The places of the dates, and of the amounts."""

    def named(name: str) -> list[int]:
        return [] if (place := column_named(row, name)) is None else [place]

    keys = ["".join(word for word in words_of(cell) if word != "in" and not currency_of(word)) for cell in row]
    dates = [
        place for place, cell in enumerate(row) if name_of(cell).role is Role.DATE or label_of(cell).field is Field.DATE
    ]
    amounts = [
        place
        for place, key in enumerate(keys)
        if key and _PNL.fullmatch(key) and "%" not in row[place] and place not in dates
    ]
    amounts = (
        [place for place in amounts if keys[place].startswith("actual")]
        or [place for place in amounts if keys[place] == "pnl"]
        or amounts
    )
    return (named(options.date_column) if options.date_column else dates), (
        named(options.close_column) if options.close_column else amounts
    )


def _without_remarks(records: Records, date: int) -> Records:
    """The rows without any total, and without notes that have no number."""
    kept = [
        (number, row)
        for number, row in zip(records.numbers, records.rows, strict=True)
        if not re.match(r"(?i)(grand )?total|sum", cell_at(row, date) or row[0])
        and any(map(str.isdigit, "".join(row)))
        and (sum(map(bool, row)) > 1 or " " not in "".join(row))
    ]
    return replace(records, rows=[row for _, row in kept], numbers=[number for number, _ in kept])


def _currency(records: Records, column: int, in_cells: list[str]) -> str | None:
    places = [place for place, label in enumerate(records.header) if label_of(label).field is Field.CURRENCY]
    stated = map(currency_of, records.cells(places[0]) if places else [])
    codes = {*in_cells, *stated, currency_in(records.header[column])} - {""}
    if len(codes := codes - {"$"} or codes) > 1:
        raise UserError(f"its amounts are in {listed(sorted(codes))}. Give them all in the portfolio's currency.")
    return next(iter(codes), None)

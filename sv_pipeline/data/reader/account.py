"""What a user is told about how a file was read."""

from collections.abc import Iterator

import numpy as np

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.decoding import GUESSED
from sv_pipeline.data.reader.extraction import Extract
from sv_pipeline.data.reader.grid import Grid
from sv_pipeline.data.reader.header import Table
from sv_pipeline.data.reader.names import ADJUSTED_RANK, Role, key_of, name_of
from sv_pipeline.data.reader.refusals import listed, quoted


def inferences(grid: Grid, table: Table, found: Extract) -> dict[str, str]:
    layout, first = found.layout, found.layout.series[0]
    wide = len(layout.series) > 1
    facts = dict(grid.facts)
    facts["layout"] = "wide" if wide else "one series" if layout.ticker is None else "long"
    facts["first row"] = f"{table.start + 1}" + ("" if table.header else ", with no header")
    if found.footer:
        facts["footer rows"] = str(found.footer)
    if first.date is not None:
        facts |= {"date column": layout.labels[first.date], "date order": found.dates.order}
    if layout.ticker is not None:
        facts["ticker column"] = layout.labels[layout.ticker]
    labels = list(dict.fromkeys(layout.labels[one.value] for one in layout.series))
    facts["close column"] = labels[0] if len(labels) == 1 else listed(labels)
    if found.decimal:
        facts["decimal"] = "point" if found.decimal == "." else "comma"
    return facts


def notes(grid: Grid, table: Table, found: Extract, wanted: Role) -> Iterator[str]:
    yield from found.notes
    layout, tickers = found.layout, found.observations.tickers
    encoding = grid.facts.get("encoding", "")
    named_in_file = layout.ticker is not None or layout.series[0].ticker
    if encoding.endswith(GUESSED) and named_in_file and (foreign := [name for name in tickers if not name.isascii()]):
        yield f"The encoding is {encoding}. If {listed(foreign)} looks wrong, set encoding."
    if len(layout.series) > 1:
        yield from _about_columns(table, found)
    elif wanted is Role.CLOSE and name_of(close := layout.labels[layout.series[0].value]).rank != ADJUSTED_RANK:
        factors = [label for label in layout.labels if key_of(label) in words.SPLIT_FACTORS]
        if factors:
            yield f"{quoted(close)} was read as it stands: {listed(factors)} was not applied to it."


def _about_columns(table: Table, found: Extract) -> Iterator[str]:
    """In a wide file, any column may have been meant as a ticker."""
    layout, observations = found.layout, found.observations
    counts = np.bincount(observations.codes, weights=~np.isnan(observations.values))
    if empty := [ticker for ticker, count in zip(observations.tickers, counts, strict=True) if not count]:
        yield f"There are no values for {listed(empty)}."
    used = {column for one in layout.series for column in (one.value, one.date)}
    unused = [label for column, label in enumerate(layout.labels) if column not in used and table.cells(column)]
    if layout.guessed and unused:
        yield f"These columns were not taken for tickers: {listed(unused)}."

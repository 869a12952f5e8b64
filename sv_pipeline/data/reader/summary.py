"""How a file was parsed, as users are told it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.decoding import GUESSED
from sv_pipeline.data.reader.extraction import Extraction
from sv_pipeline.data.reader.lookalikes import lookalikes
from sv_pipeline.data.reader.names import ADJUSTED_RANK, Role, key_of, name_of
from sv_pipeline.data.reader.refusals import listed, quoted


class ParseSummary(NamedTuple):
    inferred: dict[str, str]  # what `inspect` prints: the format, the layout, the columns and so on
    notes: tuple[str, ...]  # warnings about the file as a whole


def summarise(found: Extraction, wanted: Role) -> ParseSummary:
    return ParseSummary(_inferred(found), tuple(_notes(found, wanted)))


def _inferred(found: Extraction) -> dict[str, str]:
    grid, table = found.cells.grid, found.cells.table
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


def _notes(found: Extraction, wanted: Role) -> Iterator[str]:
    yield from found.notes
    layout, tickers = found.layout, found.observations.tickers
    encoding = found.cells.grid.facts.get("encoding", "")
    named_in_file = layout.ticker is not None or layout.series[0].ticker
    if encoding.endswith(GUESSED) and named_in_file and (foreign := [name for name in tickers if not name.isascii()]):
        yield f"The encoding is {encoding}. If {listed(foreign)} looks wrong, set encoding."
    for group in lookalikes(tickers) if tickers[1:] else ():
        yield f"{listed(group)} were read as different tickers. If they are one, spell it in one way."
    if len(layout.series) > 1:
        yield from _about_columns(found)
    elif wanted is Role.CLOSE and name_of(close := layout.labels[layout.series[0].value]).rank != ADJUSTED_RANK:
        factors = [label for label in layout.labels if key_of(label) in words.SPLIT_FACTORS]
        if factors:
            yield f"{quoted(close)} was read as it stands: {listed(factors)} was not applied to it."


def _about_columns(found: Extraction) -> Iterator[str]:
    """Notes on the columns of a wide file that gave no prices, since any of them may have been meant as a ticker."""
    layout, observations, table = found.layout, found.observations, found.cells.table
    counts = np.bincount(observations.codes, weights=~np.isnan(observations.values))
    if empty := [ticker for ticker, count in zip(observations.tickers, counts, strict=True) if not count]:
        yield f"There are no values for {listed(empty)}."
    used = {column for one in layout.series for column in (one.value, one.date)}
    unused = [label for column, label in enumerate(layout.labels) if column not in used and table.cells(column)]
    if layout.guessed and unused:
        yield f"These columns were not taken for tickers: {listed(unused)}."

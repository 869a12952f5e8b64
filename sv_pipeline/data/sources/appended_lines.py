"""Reading only the lines that one-ticker text files have gained.

Inferring a layout costs more than reading a file, so the new lines of all files with one header go to the reader as a
single file. A few old lines of each go with them. Unless those come out exactly as they did before, or if anything is
rejected, that file is left to be read whole.
"""

import hashlib
import json
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from sv_pipeline.calendars import as_days
from sv_pipeline.data.reader import read_file
from sv_pipeline.data.sources.base import Series, SourceBars, equal_runs
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

OLD_LINES = 5
LARGEST_BYTES = 16 * 2**20
_SUFFIXES = (".csv", ".tsv", ".txt")
_SEPARATORS = b"\t;|,"


class FileTail(NamedTuple):
    """How a file ended when it was last read."""

    ticker: str
    named_by_file: bool
    size: int
    content: str  # a digest of all its bytes
    last_rows: str  # a digest of its last days and values

    @classmethod
    def of(cls, text: bytes, series: Series, named_by_file: bool) -> "FileTail | None":
        if not text.endswith(b"\n") or len(series) < OLD_LINES:
            return None
        return cls(series.ticker, named_by_file, len(text), _digest(text), series[-OLD_LINES:].digest())

    def dump(self) -> str:
        return json.dumps(self)

    @classmethod
    def load(cls, text: str) -> "FileTail":
        return cls(*json.loads(text))


class _Growth(NamedTuple):
    source: str
    before: FileTail
    size: int
    content: str
    lines: list[bytes]  # the old ones, then the new


def small_text(path: Path) -> bytes:
    """The bytes of a file that may be one ticker's text; none of any other."""
    try:
        return path.read_bytes() if path.suffix.lower() in _SUFFIXES and path.stat().st_size <= LARGEST_BYTES else b""
    except OSError:
        return b""


def read_growth(
    files: Mapping[str, tuple[Path, FileTail]], options: ReadOptions, bars: bool
) -> Iterator[tuple[Series, list[SourceBars], FileTail]]:
    """The new days, any bars and the new ending of each file that only grew. `files` is by source."""
    groups: dict[tuple[bytes, bool], list[_Growth]] = defaultdict(list)
    for source, (path, before) in files.items():
        text = small_text(path)
        if len(text) > before.size and text.endswith(b"\n") and _digest(text[: before.size]) == before.content:
            lines = text[: before.size - 1].rsplit(b"\n", OLD_LINES)[1:] + text[before.size : -1].split(b"\n")
            header = text[: text.index(b"\n")].removeprefix(b"\xef\xbb\xbf")
            groups[header, before.named_by_file].append(_Growth(source, before, len(text), _digest(text), lines))
    for (header, named_by_file), group in groups.items():
        if len(group) > 1:
            yield from _read_together(header, named_by_file, group, options, bars)


def _read_together(
    header: bytes, named_by_file: bool, group: Sequence[_Growth], options: ReadOptions, bars: bool
) -> Iterator[tuple[Series, list[SourceBars], FileTail]]:
    if named_by_file:
        separator = bytes([max(_SEPARATORS, key=header.count)])
        names = [f"F{number}" for number in range(len(group))]
        header = b"ticker" + separator + header
        lines = [
            name.encode() + separator + line for name, file in zip(names, group, strict=True) for line in file.lines
        ]
        options = replace(options, ticker=None, ticker_column="ticker")
    else:
        names = [file.before.ticker for file in group]
        lines = [line for file in group for line in file.lines]

    with tempfile.TemporaryDirectory() as folder:
        joined = Path(folder) / "joined.csv"
        joined.write_bytes(b"\n".join([header, *lines, b""]))
        try:
            prices = read_file(joined, options, bars=bars).prices
        except UserError:
            return
    days, values = as_days(prices["date"].to_numpy()), prices["close"].to_numpy()
    parts, counts = dict(equal_runs(pa.array(prices["ticker"]))), Counter(names)
    given = SourceBars.of(prices) if bars else None
    bar_rows = dict(equal_runs(given.tickers)) if given else {}
    for name, file in zip(names, group, strict=True):
        part = parts.get(name, slice(0))
        series = Series(file.source, file.before.ticker, days[part], values[part])
        # With a row for each line, none was rejected, merged or another ticker's.
        if (
            counts[name] == 1
            and len(series) == len(file.lines)
            and series[:OLD_LINES].digest() == file.before.last_rows
        ):
            last_rows = series[-OLD_LINES:].digest()
            own = []
            if given and (rows := bar_rows.get(name)):
                tickers = pa.array([series.ticker] * (rows.stop - rows.start), pa.large_string())
                own.append(SourceBars(tickers, given.days[rows], given.values[:, rows]))
            yield (
                series[OLD_LINES:],
                own,
                file.before._replace(size=file.size, content=file.content, last_rows=last_rows),
            )


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:32]

"""The files of each feed, and which of them have changed since they were read."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from sv_pipeline.data.ingestion.outcome import Ingested, append_records, store_warnings, summarise
from sv_pipeline.data.reader import find_files
from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.data.sources.files import as_text
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import among

INSTRUMENTS, FX, POSITIONS, PNL = "instruments", "fx", "positions:", "pnl:"  # the last two take a portfolio's name

Content = TypeVar("Content")


@dataclass
class FileFeed:
    """The files that one key of the settings names. `options` stands for the way in which they are read."""

    name: str
    home: Home
    paths: Sequence[str]
    options: str = ""
    others: Iterable[str] = ()  # files with another job, which may lie in the same folder
    files: dict[str, Path] = field(init=False)
    warnings: list[DataWarning] = field(init=False)
    _stamps: dict[str, tuple[str, bool]] = field(
        default_factory=dict
    )  # of those read now, and whether each was refused

    def __post_init__(self) -> None:
        self.files, self.warnings = {}, []
        skipped = {os.path.normpath(self.home.path / Path(name).expanduser()) for name in self.others}
        try:
            found = find_files(self.paths, base=self.home.path)
        except UserError as error:
            self.refuse(str(error))
            return
        inside = f"{self.home.path}{os.sep}"
        paths = {name: path for path in found if (name := os.path.normpath(path)) not in skipped}
        self.files = {as_text(name.removeprefix(inside)): path for name, path in paths.items()}

    def refuse(self, why: str) -> None:
        """Read none of the files."""
        self.files = {}
        self.warnings.append(DataWarning("unread", as_text(why)))

    def changed(self, connection: Connection, or_refused: bool = False) -> list[str]:
        rows = connection.execute("select source, stamp, options, again from _files where feed = ?", [self.name])
        seen = {
            source: (stamp, options) for source, stamp, options, again in rows.fetchall() if not (or_refused and again)
        }
        return [source for source, path in self.files.items() if seen.get(source) != (_stamp(path), self.options)]

    def read(self, read: Callable[[Path], tuple[Content, Iterable[str]]]) -> Iterator[tuple[str, Content]]:
        """What `read` gives for each file that is due. It returns a file's content and its warnings."""
        with self.home.warehouse.write() as connection:
            due = self.changed(connection, or_refused=True)
        for source in due:
            stamp = _stamp(self.files[source])  # first, so that a file which is being written is read again
            try:
                content, notes = read(self.files[source])
            except (UserError, OSError) as refusal:
                self._stamps[source] = stamp, True
                self.warnings.append(DataWarning("unread", as_text(str(refusal)), source=source))
                continue
            self._stamps[source] = stamp, False
            self.warnings += [DataWarning("note", f"{source}: {note}", source=source) for note in notes]
            yield source, content

    def read_otherwise(self, connection: Connection) -> list[str]:
        """The files that were last read with different options, so that all their stored rows must be replaced."""
        select = "select source from _files where feed = ? and options != ?"
        return [source for (source,) in connection.execute(select, [self.name, self.options]).fetchall()]

    def record(self, connection: Connection) -> bool:
        """Store what was read, in the transaction that stores its rows. Returns whether a file is gone."""
        absent, read = f"not {among('source', self.files)}", among("source", self._stamps)
        gone = connection.execute(f"delete from _files where feed = ? and {absent}", [self.name]).fetchall()[0][0]
        connection.execute(f"delete from _files where feed = ? and {read}", [self.name])
        outdated = f"(source is null and date is null or source is not null and ({absent} or {read}))"
        connection.execute(f"delete from warnings where feed = ? and {outdated}", [self.name])
        stamps = [
            {"feed": self.name, "source": source, "stamp": stamp, "options": self.options, "again": is_refused}
            for source, (stamp, is_refused) in self._stamps.items()
        ]
        append_records(connection, "_files", stamps)
        store_warnings(connection, self.name, self.warnings)
        return bool(gone)


def _stamp(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "gone"
    return f"{status.st_size} {status.st_mtime_ns}"


def feed_names(settings: Settings) -> list[str]:
    portfolios = settings.portfolios.items()
    return [
        *([INSTRUMENTS] if settings.instruments else []),
        *([FX] if settings.fx else []),
        *(POSITIONS + name for name, portfolio in portfolios if portfolio.positions),
        *(PNL + name for name, portfolio in portfolios if portfolio.pnl),
    ]


def file_feed(home: Home, settings: Settings, name: str) -> FileFeed:
    """The feed of one of `feed_names`."""
    if name == INSTRUMENTS and settings.instruments:
        return FileFeed(name, home, [settings.instruments.path], _given(vars(settings.instruments.read_options)))
    if name == FX and settings.fx:
        options = _given(vars(settings.fx.read_options) | {"base": settings.fx.base})
        return FileFeed(name, home, settings.fx.path, options)
    portfolio = settings.portfolios[name.partition(":")[2]]
    keys = portfolio.reading_keys
    if name.startswith(PNL):
        options = _given({key: getattr(portfolio, key) for key in ("currency", "pnl_column", "dayfirst", "decimal")})
        return FileFeed(name, home, [portfolio.pnl or ""], options)
    return FileFeed(name, home, portfolio.positions, _given(keys), settings.side_files)


def _given(options: dict[str, object]) -> str:
    return repr({key: value for key, value in sorted(options.items()) if value is not None})


def changed_files(connection: Connection, home: Home, settings: Settings) -> list[str]:
    names = [name for name in feed_names(settings) if name != FX or (settings.fx and settings.fx.path)]
    return list(dict.fromkeys(file for name in names for file in file_feed(home, settings, name).changed(connection)))


def forget_unused_feeds(connection: Connection, settings: Settings) -> None:
    """The warnings of a feed go when the settings no longer name it. Its rows stay."""
    ours = f"({among('feed', [INSTRUMENTS, FX])} or feed ^@ '{POSITIONS}' or feed ^@ '{PNL}')"
    for table in ("warnings", "_files"):
        connection.execute(f"delete from {table} where {ours} and not {among('feed', feed_names(settings))}")


def refusal_of(connection: Connection, settings: Settings, portfolio: str) -> str | None:
    """Why the portfolio's holdings cannot be relied on: a refused `path`, file of positions or instruments file."""
    if not settings.portfolios[portfolio].positions:
        return settings.portfolios[portfolio].refusal
    feeds = among("feed", [POSITIONS + portfolio, *([INSTRUMENTS] if settings.instruments else [])])
    select = f"select message from warnings where kind = 'unread' and {feeds} order by source, date limit 1"
    return next((message for (message,) in connection.execute(select).fetchall()), None)


def summarise_feeds(connection: Connection, outcome: Ingested, prefix: str) -> None:
    """Count the table's rows, and pass on the standing warnings of the feeds that start with `prefix`."""
    outcome.rows = connection.execute(f"select count(*) from {outcome.table}").fetchall()[0][0]
    select = "select kind, message, ticker, date from warnings where feed ^@ ? order by kind desc, source, ticker"
    outcome.warnings += summarise(DataWarning(*row) for row in connection.execute(select, [prefix]).fetchall())

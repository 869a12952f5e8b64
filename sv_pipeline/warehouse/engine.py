"""A DuckDB instance to which the warehouse's file is attached for a moment at a time.

Starting DuckDB takes several times as long as attaching a file, so an instance outlasts the file that it served.
"""

import errno
import os
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

import duckdb
from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.errors import UserError
from sv_pipeline.warehouse.file_locks import keep_locks_of_other_connections
from sv_pipeline.warehouse.sql import literal

_OLDEST_CLIENT = "v1.2.0"  # a notebook's DuckDB may be older than ours
_UNTRIED_COMPRESSION = "fsst,zstd"  # a dictionary suits our text, and trying these takes a sixth of a write
_LOCKED = re.compile("Could not set lock|used by another process|already open in")
_HOLDER = re.compile(r"(?:held in (.+?) \()?PID (\d+)")
_DAMAGED = re.compile("Corrupt database file|Corrupt WAL|Could not read enough bytes|not a valid DuckDB database")


class Held(Exception):
    """Another process has the file open. The message names it."""


_SPARE: dict[int, Connection] = {}  # by process: an instance with no file attached


class Engine:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.attached_at: float | None = None  # by the monotonic clock, while the file is attached
        self.is_read_only = True
        self._instance: Connection | None = None

    def attach(self, read_only: bool) -> Connection:
        """A connection to the file, which is created if it is not there. Close it, and then call `detach`."""
        if not read_only and "?" in str(self.path.resolve()):  # DuckDB would look for its log in another folder
            raise UserError(
                f"DuckDB cannot write under a path with a question mark. Rename or move {self.path.parent}."
            )
        self.detach()
        self._instance = self._instance or _instance_for(self.path)
        keep_locks_of_other_connections(self.path)
        options = (
            "read_only" if read_only else "read_write" if self.path.exists() else f"storage_version '{_OLDEST_CLIENT}'"
        )
        try:
            self._instance.execute(f"attach {literal(str(self.path))} as warehouse (type duckdb, {options})")
        except duckdb.Error as error:
            raise self._refusal(error) from None
        self.attached_at, self.is_read_only = time.monotonic(), read_only
        return self.connect()

    def connect(self) -> Connection:
        """A new connection to the attached file."""
        assert self._instance is not None
        return self._instance.cursor().execute("use warehouse; set enable_progress_bar = false")

    def detach(self) -> None:
        """Let go of the file. If that fails, as it may on a full disk, stopping DuckDB does it."""
        if self._instance is not None and self.attached_at is not None:
            try:
                self._instance.execute("detach warehouse")
            except duckdb.Error:
                self.stop()
            self.attached_at = None

    def release(self) -> None:
        """Let go of the file, and leave the instance to whichever engine needs one next."""
        self.detach()
        if self._instance is not None and _SPARE.setdefault(os.getpid(), self._instance) is self._instance:
            self._instance = None
        self.stop()

    def stop(self) -> None:
        if self._instance is not None:
            self._instance.close()
        self._instance = self.attached_at = None

    def _refusal(self, error: duckdb.Error) -> Exception:
        if _LOCKED.search(str(error)):
            holder = _HOLDER.search(str(error))
            return Held(f"{holder[1] or 'another process'} (PID {holder[2]})" if holder else "another process")
        self.stop()
        if "already attached" in str(error):
            return UserError(f"This process has {self.path} open already. Close that connection first.")
        if is_storage_error(error):
            return error
        return UserError(f"{self.path} cannot be opened. If it is damaged, restore a backup. {error}")


def _instance_for(path: Path) -> Connection:
    """The spare instance, or a new one. What does not fit in memory goes to a folder beside the file."""
    folder = f"{path}.tmp"
    if spare := _SPARE.pop(os.getpid(), None):
        try:
            return spare.execute(f"set temp_directory = {literal(folder)}")
        except duckdb.Error:  # it has used its last folder
            spare.close()
    no_downloads = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    storage = {"temp_directory": folder, "disabled_compression_methods": _UNTRIED_COMPRESSION}
    return duckdb.connect(config={**no_downloads, **storage}).execute("set enable_progress_bar = false")


@contextmanager
def explaining_storage_errors(path: Path) -> Iterator[None]:
    """Turn a full disk or a damaged file into one message with the remedy.

    DuckDB checks a block when it reads it, so damage can show in any statement, and through Arrow as an `OSError`.
    """
    try:
        yield
    except (duckdb.Error, OSError) as error:
        if _is_full_disk(error):
            raise UserError(
                f"There is no room to write {path}: the disk is full. "
                "What was stored is whole. Free some space and run again."
            ) from error
        if damage := _DAMAGED.search(str(error)):
            raise UserError(
                f"{path} is damaged (DuckDB: {damage[0]}). Either restore a backup of the home, or move the file "
                "away and use `sv-pipeline run`, which builds a new one from what the sources hold today."
            ) from error
        raise


def is_interrupt(error: BaseException) -> bool:
    """Whether Ctrl-C ended a statement. DuckDB reports that as an ordinary error."""
    return isinstance(error, RuntimeError) and str(error) == "Query interrupted"


@contextmanager
def stopping_on_ctrl_c(connection: Connection) -> Iterator[None]:
    """Tell DuckDB's threads to stop before Ctrl-C is raised. Otherwise it may wait for them before it returns."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop_first(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException:
            stop_statement(connection)
            raise

    signal.signal(signal.SIGINT, stop_first)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def stop_statement(connection: Connection) -> None:
    """DuckDB's threads go on with a statement that was abandoned, and whatever comes next would wait for them."""
    with suppress(duckdb.Error):
        connection.interrupt()


def is_storage_error(error: Exception) -> bool:
    return _is_full_disk(error) or bool(_DAMAGED.search(str(error)))


def _is_full_disk(error: Exception) -> bool:
    return any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))

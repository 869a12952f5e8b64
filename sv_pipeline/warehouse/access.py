"""Opening the warehouse.

DuckDB lets one process write a file or several read it, and refuses at once whoever comes second. So a connection is
held only for a batch's reads or writes, and who is refused tries again. Two lock files keep order: a run holds the
*turn* from start to end, and a reader who is waiting holds the *gate*, at which the writer stops between batches.
"""

import errno
import os
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection as Connection
from filelock import FileLock, Timeout

from sv_pipeline.errors import UserError
from sv_pipeline.warehouse import migrations

POLL_SECONDS = 0.02
PATIENCE_SECONDS = 3.0  # with a process that holds the file and is not a run
READER_PATIENCE_SECONDS = 600.0  # with a run that is writing

_CONFIG: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_OLDEST_CLIENT = "v1.2.0"  # a notebook's DuckDB may be older than ours


@dataclass
class _Use:
    """How this process is using one warehouse. Its threads share the turn, and open the file one at a time."""

    turn: FileLock
    mutex: threading.RLock = field(default_factory=threading.RLock)
    connection: Connection | None = None
    writing: bool = False
    upgraded: bool = False  # in the present turn


_USES: dict[tuple[int, Path], _Use] = {}


@dataclass(frozen=True)
class Warehouse:
    path: Path

    def exists(self) -> bool:
        return self.path.exists()

    @contextmanager
    def turn(self, on_wait: Callable[[], object] | None = None) -> Iterator[None]:
        """Be the only process that writes, after waiting for any other. It nests, and ends with a killed process."""
        use = self._use
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            use.turn.acquire(blocking=False)
        except Timeout:
            if on_wait:
                on_wait()
            use.turn.acquire()
        try:
            yield
        finally:
            use.turn.release()
            use.upgraded &= use.turn.is_locked

    def is_busy(self) -> bool:
        """Whether a run, in this process or another, has the turn."""
        try:
            with FileLock(self._use.turn.lock_file, blocking=False):
                return False
        except Timeout:
            return True
        except OSError:  # a home that we may only read
            return False

    def prepare(self) -> None:
        """Create the warehouse, or bring it to this release's format. `write` does so too."""
        with self.write():
            pass

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A read-only connection. Leave the block soon: no run can write meanwhile."""
        use = self._use
        with use.mutex:
            if use.connection is not None:
                yield use.connection
                return
            with self._held(self._open_checked(), writing=False) as connection:
                yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A connection in one transaction, which is committed if the block ends without an error."""
        use = self._use
        with self.turn(), use.mutex:
            if use.connection is not None:
                if not use.writing:
                    raise RuntimeError("Leave Warehouse.read() before writing.")
                yield use.connection
                return
            with self._explaining_a_full_disk():
                if not self.exists():
                    self._create()
                elif not use.upgraded:
                    self._open_checked(
                        may_be_older=True
                    ).close()  # a newer format is refused before anything is touched
                with self._held(self._open_in_turn(read_only=False), writing=True) as connection:
                    if not use.upgraded:
                        migrations.upgrade(connection)
                        use.upgraded = True
                    with migrations.transaction(connection):
                        yield connection

    def query(self, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        """The columns and rows of a user's select, which can change nothing and sees no other file."""
        with self.read() as connection:
            try:
                connection.execute("set temp_directory = ''; set enable_external_access = false")
                statements = connection.extract_statements(sql)
                if len(statements) != 1:
                    raise UserError(f"Give one SQL statement, not {len(statements)}.")
                if statements[0].type not in (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN):
                    raise UserError("The warehouse is read-only here: give a select. Only a run writes to it.")
                result = connection.execute(statements[0])
                return [column[0] for column in result.description], result.fetchall()
            except duckdb.Error as error:
                raise UserError(str(error)) from None

    @property
    def _use(self) -> _Use:
        key = os.getpid(), self.path.resolve()
        if key not in _USES:
            _USES.setdefault(key, _Use(FileLock(self._beside("turn"), thread_local=False)))
        return _USES[key]

    def _beside(self, suffix: str) -> Path:
        return self.path.with_name(f".{self.path.name}.{suffix}")

    @contextmanager
    def _held(self, connection: Connection, writing: bool) -> Iterator[Connection]:
        use = self._use
        use.connection, use.writing = connection, writing
        try:
            yield connection
        finally:
            use.connection = None
            connection.close()

    def _create(self) -> None:
        """Built aside and renamed, so that nobody ever meets half a warehouse."""
        draft = self._beside("new")
        for leftover in (draft, Path(f"{draft}.wal"), Path(f"{self.path}.wal")):
            leftover.unlink(missing_ok=True)
        with duckdb.connect(draft, config={**_CONFIG, "storage_compatibility_version": _OLDEST_CLIENT}) as connection:
            migrations.upgrade(connection)
            connection.execute("checkpoint")
        draft.replace(self.path)

    def _open_checked(self, may_be_older: bool = False) -> Connection:
        """Read-only, and of a format that this release understands."""
        if not self.exists():
            raise UserError(f"There is no warehouse in {self.path.parent} yet. Make it with `sv-pipeline run`.")
        connection = self._open_in_turn(read_only=True) if self._use.turn.is_locked else self._open_politely()
        found, known = migrations.format_version(connection), len(migrations.MIGRATIONS)
        if found == known or (may_be_older and 0 < found < known):
            return connection
        connection.close()
        if found == 0:
            raise UserError(f"{self.path} was not made by sv-pipeline. Move it away, or use another home.")
        if found > known:
            raise UserError(
                f"{self.path} has format {found}, from a newer release; this one knows formats up to {known}. "
                "It was left untouched. Upgrade sv-pipeline."
            )
        raise UserError(f"{self.path} has the older format {found}. `sv-pipeline run` upgrades it to {known}.")

    def _connect(self, read_only: bool) -> Connection | str:
        """A connection, or who holds the file."""
        try:
            connection = duckdb.connect(self.path, read_only=read_only, config=_CONFIG)
        except duckdb.ConnectionException:
            raise UserError(f"This process has {self.path} open already. Close that connection first.") from None
        except (duckdb.IOException, duckdb.SerializationException) as error:
            if re.search("Could not set lock|used by another process|already open in", str(error)):
                holder = re.search(r"PID \d+", str(error))
                return f"another process ({holder[0]})" if holder else "another process"
            if _is_full_disk(error):
                raise
            raise UserError(f"{self.path} cannot be opened. If it is damaged, restore a backup. {error}") from None
        connection.execute("set enable_progress_bar = false")
        return connection

    def _open_politely(self) -> Connection:
        """For a reader: wait for the writer's next pause."""
        began = last_busy = time.monotonic()
        with ExitStack() as stack:
            gate = FileLock(self._beside("gate"), blocking=False)
            while isinstance(opened := self._connect(read_only=True), str):
                now = time.monotonic()
                if self.is_busy():
                    last_busy = now
                if now - last_busy > PATIENCE_SECONDS or now - began > READER_PATIENCE_SECONDS:
                    raise UserError(
                        f"{self.path} is held for writing by {opened}. Close it there, or connect with read_only=True."
                    )
                if not gate.is_locked:
                    with suppress(OSError):  # another reader has it, or we may not write here
                        stack.enter_context(gate)
                time.sleep(POLL_SECONDS)
        return opened

    def _open_in_turn(self, read_only: bool) -> Connection:
        """For the run: let waiting readers in, give them a moment, then leave whoever stays with the old file."""
        with suppress(Timeout), FileLock(self._beside("gate"), timeout=PATIENCE_SECONDS):
            pass
        deadline = time.monotonic() + PATIENCE_SECONDS
        while isinstance(opened := self._connect(read_only), str):
            if time.monotonic() > deadline:
                self._swap_for_a_copy(opened)
                deadline = time.monotonic() + PATIENCE_SECONDS
            time.sleep(POLL_SECONDS)
        return opened

    def _swap_for_a_copy(self, holder: str) -> None:
        """The holder keeps the file that it opened, now nameless, and sees new rows when it connects again."""
        copy = self._beside("new")
        try:
            with self._explaining_a_full_disk():
                shutil.copy(self.path, copy)
                with copy.open("r+b") as file:
                    os.fsync(file.fileno())
            copy.replace(self.path)
        except PermissionError:  # Windows renames nothing over an open file
            raise UserError(f"{self.path} is held by {holder}. Close it there and run again.") from None
        finally:
            copy.unlink(missing_ok=True)

    @contextmanager
    def _explaining_a_full_disk(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.Error, OSError) as error:
            if not _is_full_disk(error):
                raise
            raise UserError(
                f"There is no room to write {self.path}: the disk is full. What was stored is whole. "
                "Free some space and run again."
            ) from error


def _is_full_disk(error: Exception) -> bool:
    return any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))

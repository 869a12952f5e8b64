"""Opening the warehouse.

DuckDB lets one process write a file or several read it, and refuses at once whoever comes second. So a connection is
held only for a batch's reads or writes, and who is refused tries again. Two lock files keep order: a run holds the
*write lock* from start to end, and a waiting reader holds the *reader lock*, for which the writer pauses between
batches.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection as Connection
from filelock import FileLock, Timeout

from sv_pipeline.errors import UserError
from sv_pipeline.warehouse import migrations
from sv_pipeline.warehouse.engine import (
    Engine,
    Held,
    explaining_storage_errors,
    is_interrupt,
    is_storage_error,
    stop_statement,
    stopping_on_ctrl_c,
)
from sv_pipeline.warehouse.session import Session, session_of

POLL_SECONDS = 0.02
PATIENCE_SECONDS = 3.0  # with a process that holds the file and is not a run
WRITER_PATIENCE_SECONDS = 15.0  # of a run, with a process that holds the file for writing
READER_PATIENCE_SECONDS = 600.0  # with a run that is writing
_COPY_BYTES = 1 << 22


@dataclass(frozen=True)
class Warehouse:
    path: Path

    def exists(self) -> bool:
        return self.path.exists()

    @contextmanager
    def write_lock(self, on_wait: Callable[[], object] | None = None) -> Iterator[None]:
        """Be the only process that writes, after waiting for any other. It nests, and ends with a killed process."""
        session = self._session
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            session.lock.acquire(blocking=False)
        except Timeout:
            if on_wait:
                on_wait()
            session.lock.acquire()
        try:
            yield
        finally:
            try:
                if session.lock.lock_counter == 1:  # the next run must not find the file held
                    session.let_go()
            finally:
                session.lock.release()
            if not session.lock.is_locked:
                session.let_go()

    def let_go(self) -> None:
        """Detach the file at once, so that other code in this process can open it during a run."""
        self._session.let_go()

    def is_busy(self) -> bool:
        """Whether a run, in this process or another, holds the write lock."""
        try:
            with FileLock(self._session.lock.lock_file, blocking=False):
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
        session = self._session
        with session.mutex, explaining_storage_errors(self.path):
            if session.connection is not None:
                yield session.connection
                return
            with self._held(session.reconnect(read_only=True) or self._open_checked(), writing=False) as connection:
                if not session.upgraded:
                    migrations.overlay_missing(connection)
                yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A connection in one transaction, which is committed if the block ends without an error."""
        session = self._session
        with self.write_lock(), session.mutex:
            if session.connection is not None:
                if not session.writing:
                    raise RuntimeError("Leave Warehouse.read() before writing.")
                yield session.connection
                return
            with explaining_storage_errors(self.path):
                if not self.exists():
                    self._create()
                elif not session.upgraded:  # a newer format is refused before anything is touched
                    self._open_checked(may_be_older=True).close()
                    session.engine.detach()
                    self._beside("new").unlink(missing_ok=True)  # a copy that a killed run did not finish
                connection = session.reconnect(read_only=False) or self._open_for_run(read_only=False)
                with self._held(connection, writing=True):
                    if not session.upgraded:
                        migrations.upgrade(connection)
                        session.upgraded = True
                    with migrations.transaction(connection):
                        yield connection

    @contextmanager
    def select(self, sql: str) -> Iterator[Connection]:
        """The result of a user's select, to be fetched in the block. It can change nothing and sees no other file."""
        self.let_go()  # a run may have the file attached for writing
        with self.read() as connection:
            try:
                connection.execute("set temp_directory = ''; set enable_external_access = false")
                statements = connection.extract_statements(sql)
                if [statement.type for statement in statements] == [duckdb.StatementType.MULTI]:  # as a pivot is
                    yield connection.execute(f"from ({statements[0].query.rstrip().rstrip(';')}\n)")
                    return
                if any(statement.type != duckdb.StatementType.SELECT for statement in statements):
                    raise UserError("The warehouse is read-only here: give a select. Only a run writes to it.")
                if len(statements) != 1:
                    raise UserError(f"Give one select, not {len(statements)}.")
                yield connection.execute(statements[0])
            except duckdb.Error as error:
                if is_storage_error(error):
                    raise
                raise UserError(str(error)) from None
            finally:
                stop_statement(connection)
                self._session.engine.stop()  # those settings cannot be undone

    def query(self, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        """The columns and the rows of a `select`."""
        with self.select(sql) as result:
            return [column[0] for column in result.description], result.fetchall()

    @property
    def _session(self) -> Session:
        return session_of(self.path, self._beside("turn"))

    def _beside(self, suffix: str) -> Path:
        return self.path.with_name(f".{self.path.name}.{suffix}")

    @contextmanager
    def _held(self, connection: Connection, writing: bool) -> Iterator[Connection]:
        session = self._session
        session.connection, session.writing, succeeded = connection, writing, False
        try:
            with stopping_on_ctrl_c(connection):
                yield connection
            succeeded = True
        except BaseException as error:
            stop_statement(connection)
            if is_interrupt(error):
                raise KeyboardInterrupt from None
            raise
        finally:
            session.end_use(succeeded)

    def _create(self) -> None:
        """Built aside and renamed, so that nobody ever meets half a warehouse."""
        draft = self._beside("new")
        for leftover in (draft, Path(f"{draft}.wal"), Path(f"{self.path}.wal")):
            leftover.unlink(missing_ok=True)
        engine = Engine(draft)
        try:
            connection = engine.attach(read_only=False)
            migrations.upgrade(connection)
            connection.execute("checkpoint warehouse")
        finally:
            engine.stop()
        draft.replace(self.path)

    def _open_checked(self, may_be_older: bool = False) -> Connection:
        """Read-only, and of a format that this release understands."""
        if not self.exists():
            raise UserError(f"There is no warehouse in {self.path.parent} yet. Make it with `sv-pipeline run`.")
        connection = self._open_for_run(read_only=True) if self._session.lock.is_locked else self._open_for_reader()
        try:
            found, known = migrations.format_version(connection), len(migrations.MIGRATIONS)
        except BaseException:
            self._session.engine.stop()
            raise
        if found == known or (may_be_older and 0 < found < known):
            return connection
        self._session.engine.stop()
        if found == 0:
            raise UserError(f"{self.path} was not made by sv-pipeline. Move it away, or use another home.")
        if found > known:
            raise UserError(
                f"{self.path} has format {found}, from a newer release; this one knows formats up to {known}. "
                "It was left untouched. Upgrade sv-pipeline."
            )
        raise UserError(f"{self.path} has the older format {found}. `sv-pipeline run` upgrades it to {known}.")

    def _open_for_reader(self) -> Connection:
        """For a reader: wait for the writer's next pause."""
        began = last_busy = time.monotonic()
        reader_lock = FileLock(self._beside("gate"), blocking=False)
        with ExitStack() as stack:
            while True:
                try:
                    return self._session.engine.attach(read_only=True)
                except Held as holder:
                    now = time.monotonic()
                    last_busy = now if self.is_busy() else last_busy
                    if now - last_busy > PATIENCE_SECONDS or now - began > READER_PATIENCE_SECONDS:
                        raise self._held_for_writing(holder) from None
                if not reader_lock.is_locked:
                    with suppress(OSError):  # another reader has it, or we may not write here
                        stack.enter_context(reader_lock)
                time.sleep(POLL_SECONDS)

    def _open_for_run(self, read_only: bool) -> Connection:
        """For the run: let waiting readers in, give them a moment, then leave whoever stays with the old file.

        A process that holds the file for writing is only waited for. DuckDB finds the write-ahead log by its path, so
        that process would share the log of a file that took the place of its own.
        """
        with suppress(Timeout), FileLock(self._beside("gate"), timeout=PATIENCE_SECONDS):
            pass
        began = time.monotonic()
        while True:
            try:
                return self._session.engine.attach(read_only)
            except Held as holder:
                waited = time.monotonic() - began
                if waited > PATIENCE_SECONDS and self._swap_for_a_copy(holder):
                    began = time.monotonic()
                elif waited > WRITER_PATIENCE_SECONDS:
                    raise self._held_for_writing(holder) from None
            time.sleep(POLL_SECONDS)

    def _swap_for_a_copy(self, holder: Held) -> bool:
        """Readers keep the file that they opened, now nameless, and see new rows when they connect again.

        Returns False if the holder is a writer. The file is attached for reading meanwhile, which keeps writers out.
        """
        engine, copy = self._session.engine, self._beside("new")
        try:
            engine.attach(read_only=True).close()
        except Held:
            return False
        with ExitStack() as stack:
            stack.callback(engine.detach)
            stack.callback(copy.unlink, missing_ok=True)
            try:
                old = stack.enter_context(self.path.open("rb"))  # closing it drops the lock, so it outlasts the swap
                with copy.open("wb") as new:
                    shutil.copyfileobj(old, new, _COPY_BYTES)
                    new.flush()
                    os.fsync(new.fileno())
                shutil.copymode(self.path, copy)
                copy.replace(self.path)
            except PermissionError:  # Windows renames nothing over an open file
                raise UserError(f"{self.path} is held by {holder}. Close it there and run again.") from None
        return True

    def _held_for_writing(self, holder: Held) -> UserError:
        advice = "Close it there, or connect with read_only=True."
        return UserError(f"{self.path} is held for writing by {holder}. {advice}")

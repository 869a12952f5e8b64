"""How this process is using one warehouse.

Attaching the file and detaching it take longer than most of a night's statements. So while a run holds the write lock,
the file stays attached from one use to the next if they follow closely, but never for long: others wait to read it.
"""

import os
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection
from filelock import FileLock

from sv_pipeline.warehouse.engine import Engine

IDLE_SECONDS = 0.2  # without a use, after which the file is detached
ATTACHED_SECONDS = 1.0  # after which the next use attaches it anew, and so lets waiting readers in


@dataclass
class Session:
    """The process's threads share the write lock, and open the file one at a time."""

    lock: FileLock  # the write lock
    engine: Engine
    mutex: threading.RLock = field(default_factory=threading.RLock)
    connection: Connection | None = None  # the one in use
    writing: bool = False
    upgraded: bool = False  # since the write lock was taken
    _idle_at: float | None = None  # by the monotonic clock, while a thread waits to detach the file then

    def reconnect(self, read_only: bool) -> Connection | None:
        """A connection to the file, if it is still attached and may stay so."""
        engine = self.engine
        if engine.attached_at is None:
            return None
        if (read_only or not engine.is_read_only) and time.monotonic() - engine.attached_at < ATTACHED_SECONDS:
            return engine.connect()
        engine.detach()
        return None

    def end_use(self, succeeded: bool) -> None:
        """Close the connection in use. Call it with the mutex."""
        assert self.connection is not None
        self.connection.close()
        self.connection = None
        if not (succeeded and self.upgraded and self.lock.is_locked):
            self.let_go()
            return
        is_watched, self._idle_at = self._idle_at is not None, time.monotonic() + IDLE_SECONDS
        if not is_watched:
            threading.Thread(target=self._let_go_when_idle, daemon=True).start()

    def _let_go_when_idle(self) -> None:
        while True:
            with self.mutex:
                if self._idle_at is None or (left := self._idle_at - time.monotonic()) <= 0:
                    self._idle_at = None
                    self.let_go()
                    return
            time.sleep(left)

    def let_go(self) -> None:
        """Detach the file, unless it is in use. Without the write lock, nothing is kept for the next use."""
        with self.mutex:
            if self.connection is not None:
                return
            if self.lock.is_locked:
                self.engine.detach()
            else:
                self.upgraded = False
                self.engine.release()


_SESSIONS: dict[tuple[int, Path], Session] = {}


def session_of(path: Path, lock_file: Path) -> Session:
    key = os.getpid(), path.resolve()
    if key not in _SESSIONS:
        _SESSIONS.setdefault(key, Session(FileLock(lock_file, thread_local=False), Engine(path)))
    return _SESSIONS[key]

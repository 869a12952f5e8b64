"""Keeps the lock of a DuckDB connection that a user's own code holds in this process.

DuckDB takes a POSIX record lock, and the system drops all of a process's record locks on a file when any one of its
descriptors of that file is closed. So each of our reads would unlock a notebook's connection, and a run could then
write under it. A lock that belongs to the open file, not to the process, lasts until that connection is closed.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

_READ_LOCK_ON_ALL = bytes(32)  # Linux's `struct flock`, in which F_RDLCK and "the whole file" are all zeros


def keep_locks_of_other_connections(path: Path) -> None:
    """Call it before opening the file. Windows locks belong to a handle, and need nothing."""
    if sys.platform == "win32":
        return
    import fcntl

    for descriptor in _descriptors_of(path):
        with suppress(OSError):  # a writer's own lock refuses it, and DuckDB then refuses us before opening the file
            if sys.platform == "linux":
                fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _READ_LOCK_ON_ALL)
            else:  # on macOS and the BSDs, `flock` and record locks exclude each other
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


def _descriptors_of(path: Path) -> list[int]:
    try:
        file, descriptors = path.stat(), [int(link.name) for link in Path("/dev/fd").iterdir()]
    except OSError:
        return []
    found = []
    for descriptor in descriptors:
        with suppress(OSError):  # closed since it was listed
            if os.path.samestat(os.fstat(descriptor), file):
                found.append(descriptor)
    return found

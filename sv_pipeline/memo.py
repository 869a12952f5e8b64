"""Results that several steps of one run need, kept within a limit on their total size."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

Result = TypeVar("Result")

_MOST_NUMBERS = 40_000_000
_LEAST_NUMBERS = 20_000  # that any result counts for, since Python's objects have a size of their own


@dataclass
class _Entry:
    lock: threading.Lock = field(default_factory=threading.Lock)
    result: Any = None
    size: int = 0  # zero until there is a result


class Memo:
    """Keeps the results that were used last. Threads may share it, and a pickled copy is empty."""

    def __init__(self, most: int = _MOST_NUMBERS) -> None:
        self._most, self._total = most, 0
        self._entries, self._lock = OrderedDict[Hashable, _Entry](), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._most,)

    def get(self, key: Hashable, compute: Callable[[], Result], size: Callable[[Result], int]) -> Result:
        """What `compute` gives, which must depend on `key` alone. `size` counts the numbers that a result holds."""
        with self._lock:
            entry = self._entries.setdefault(key, _Entry())
            self._entries.move_to_end(key)
        with entry.lock:  # a second thread waits for the first one's result
            if not entry.size:
                entry.result = compute()
                self._count(key, entry, max(size(entry.result), _LEAST_NUMBERS))
            return entry.result

    def _count(self, key: Hashable, entry: _Entry, size: int) -> None:
        with self._lock:
            entry.size = size
            self._total += size * (self._entries.get(key) is entry)
            while self._total > self._most:
                self._total -= self._entries.popitem(last=False)[1].size

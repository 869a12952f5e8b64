"""numba's cache of compiled kernels, stamped with all the code that a kernel can call.

numba looks at the kernel's own file alone, so after an upgrade it would run a stale copy of whatever that file imports.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGE = Path(__file__).parents[1]
_COMPILED = ("numerics", "models", "risk", "fitting", "portfolios", "steps")


def keep_compiled(dispatcher: Any) -> None:
    """In $NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder; with none writable, nowhere."""
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)


@cache
def _fingerprint() -> bytes:
    files = sorted(file for layer in _COMPILED for file in (_PACKAGE / layer).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _stamped(locator: Any) -> Any:
    class Stamped(locator):
        def get_source_stamp(self) -> object:
            return super().get_source_stamp(), _fingerprint()

    return Stamped


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = list(map(_stamped, caching.CacheImpl._locator_classes))  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Files

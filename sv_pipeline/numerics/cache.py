"""numba's cache of compiled kernels, keyed by all the code that a kernel can call.

numba looks at the kernel's own file alone, so after an upgrade it would run a stale copy of whatever that file imports.
The key is part of each cache file's name, so an index can never point at the machine code of another release.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from sv_pipeline\b\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def keep_compiled(dispatcher: Any) -> None:
    """Cache in $NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder, else nowhere."""
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)


def file_for(function: Callable[..., Any], *arguments: object) -> Path | None:
    """The file, beside the kernels' own, in which to keep what the function generates from these arguments.

    They are plain values and dataclasses, and the code of those classes is part of the key. None if there is no place
    to write, or if a class is not the package's, since its code could then change unseen.
    """
    with suppress(RuntimeError, TypeError, OSError):
        key = hashlib.sha256(repr(_described((function, *arguments))).encode()).hexdigest()[:32]
        return Path(_Cache(function).cache_path, f"{function.__name__}-{key}.code")
    return None


def _described(value: Any) -> object:
    """As plain values whose text is the same in every process. Raises TypeError for any other kind of value."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return tuple(map(_described, value))
    if is_dataclass(value) and not isinstance(value, type):
        return _described((type(value), *(getattr(value, field.name) for field in fields(value))))
    is_definition = inspect.isclass(value) or inspect.isfunction(value)
    if is_definition and "<" not in value.__qualname__ and _PACKAGE in (file := Path(inspect.getfile(value))).parents:
        return value.__qualname__, _fingerprint(file)
    raise TypeError(f"{value!r} cannot be part of a key")


@cache
def _source(file: Path) -> bytes:
    return file.read_bytes()


@cache
def _imported_by(file: Path) -> set[Path]:
    """The package's modules that the file imports at its top, where a kernel's callees and constants come from."""
    candidates = set()
    for module, names in _IMPORT.findall(_source(file)):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        candidates |= {path / name for name in re.findall(r"\w+", names.decode())} if path.is_dir() else {path}
    return {file for path in candidates if (file := path.with_suffix(".py")).exists()}


@cache
def _fingerprint(file: Path) -> str:
    """A digest of the file and of all that it imports from the package, directly or not."""
    found, pending = set(), {file}
    while pending:
        found |= pending
        pending = set().union(*map(_imported_by, pending)) - found
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()[:16]


def _fingerprinted(locator: Any) -> Any:
    class Fingerprinted(locator):
        def get_disambiguator(self) -> str:
            with suppress(OSError):  # a kernel from a notebook or a zip file has no file to read
                return f"{super().get_disambiguator()}-{_fingerprint(Path(self._py_file))}"
            return super().get_disambiguator()

    return Fingerprinted


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = list(map(_fingerprinted, caching.CacheImpl._locator_classes))  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Files

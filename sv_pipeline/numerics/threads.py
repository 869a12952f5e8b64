"""Spreads rows of work over the cores. Kernels release the GIL, so plain threads are enough."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, Generic, TypeVar, cast

import numba

from sv_pipeline.numerics.kernel import Function

Result = TypeVar("Result")

_PARTS_A_THREAD = 2  # so that one slow part does not leave the other cores idle
_worker = threading.local()


class Cancelled(BaseException):
    """Nobody waits for this work any longer. Like `KeyboardInterrupt`, it must not be taken for a failed fit."""


def stop_when(cancelled: threading.Event) -> None:
    """Once the event is set, `in_parts` raises `Cancelled` on this thread in place of starting another part."""
    _worker.cancelled = cancelled


def in_parts(
    work: Callable[[slice], Result], rows: int, least: int = 1, most: int | None = None, threaded: bool = True
) -> list[Result]:
    """Call `work` on slices that cover `rows` rows, about `least` to `most` at a time, on NUMBA_NUM_THREADS threads.

    A call from inside `work` stays on its thread, as does one that is not `threaded`.
    """
    threaded = threaded and not getattr(_worker, "busy", False)
    threads = numba.config.NUMBA_NUM_THREADS if threaded else 1  # type: ignore[attr-defined]
    shared = min(rows // least, threads * _PARTS_A_THREAD) if threads > 1 else 1
    parts = max(1, shared, math.ceil(rows / most) if most else 1)
    slices = [slice(rows * part // parts, rows * (part + 1) // parts) for part in range(parts)]
    cancelled = getattr(_worker, "cancelled", None) or threading.Event()

    def unless_cancelled(part: slice) -> Result:
        if cancelled.is_set():
            raise Cancelled
        return work(part)

    if threads == 1 or parts == 1:
        return [unless_cancelled(part) for part in slices]
    pool = ThreadPoolExecutor(threads, initializer=lambda: vars(_worker).update(busy=True, cancelled=cancelled))
    try:
        return list(pool.map(unless_cancelled, slices))
    except BaseException as error:
        if not isinstance(error, Exception):  # an interrupt, as opposed to a part that failed
            cancelled.set()
        raise
    finally:
        pool.shutdown(wait=not cancelled.is_set(), cancel_futures=True)


def once(function: Function) -> Function:
    """`functools.cache`, but threads that ask together wait for one result, so none gets one that is then dropped."""
    cached, lock = cache(function), threading.RLock()

    @wraps(function)
    def locked(*arguments: Any, **options: Any) -> Any:
        with lock:
            return cached(*arguments, **options)

    return cast(Function, locked)


class lazy(Generic[Result]):
    """`functools.cached_property` without its lock, which in Python 3.11 lets only one instance compute at a time."""

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))

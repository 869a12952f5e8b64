"""Where batches are computed: beside the writer, or on a Dask cluster. Either way they come back to the one writer."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from sv_pipeline.errors import UserError
from sv_pipeline.numerics.threads import stop_when

PATIENCE_SECONDS = 30.0


class ClusterUnavailable(UserError):
    """The cluster cannot be reached now, so another try may succeed."""


class Workers:
    """One thread, so that a batch is computed while the one before is written. Its kernels use every core."""

    count = 1

    def __init__(self) -> None:
        self._cancelled = threading.Event()
        self._pool = ThreadPoolExecutor(1, initializer=stop_when, initargs=(self._cancelled,))

    def start(self, function: Callable[..., Any], *arguments: object) -> Callable[[], Any]:
        """Returns a function that waits for the result."""
        future = self._pool.submit(function, *arguments)

        def result() -> Any:
            while not future.done():
                wait([future], timeout=0.2)  # in steps, since a signal that another thread receives ends no wait
            return future.result()

        return result

    def close(self) -> None:
        """Returns at once. A batch that is still being computed writes nothing, and is abandoned."""
        self._cancelled.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


class ClusterWorkers(Workers):
    """A batch travels inside its task, so the scheduler can give it to another worker when one dies."""

    def __init__(self, address: str) -> None:
        try:
            import dask
            import distributed
        except ImportError:
            raise UserError("[cluster] needs Dask. Install sv-pipeline with its `cluster` extra.") from None
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})
        self._address = address
        try:
            self._client = distributed.Client(address, timeout=PATIENCE_SECONDS / 3, set_as_default=False)
        except ValueError as error:
            raise UserError(f"[cluster] address {address!r} is not a scheduler's address: {error}.") from None
        except OSError:
            raise self._unavailable("does not answer") from None
        try:
            self.count = self._await_workers()
            if others := set(self._client.run(_release).values()) - {_release()}:
                raise UserError(
                    f"A worker at {address} has sv-pipeline {others.pop()}, not {_release()}. Install that."
                )
        except BaseException:
            self.close()
            raise

    def start(self, function: Callable[..., Any], *arguments: object) -> Callable[[], Any]:
        future = self._client.submit(_call, _Parcel(function, arguments), pure=False)

        def result() -> Any:
            while not future.done():
                with suppress(TimeoutError):
                    return future.result(timeout=5)
                self._await_workers()
            return future.result()

        return result

    def close(self) -> None:
        self._client.close()

    def _await_workers(self) -> int:
        deadline = time.monotonic() + PATIENCE_SECONDS
        try:
            while not (threads := sum(self._client.nthreads().values())):
                if time.monotonic() > deadline:
                    raise self._unavailable("has no worker")
                time.sleep(0.2)
        except OSError:
            raise self._unavailable("does not answer") from None
        return threads

    def _unavailable(self, why: str) -> ClusterUnavailable:
        return ClusterUnavailable(f"The Dask scheduler at {self._address} {why}. Start it, or remove [cluster].")


class _Parcel:
    """Keeps Dask from taking the arguments apart in search of tasks."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[object, ...]) -> None:
        self.function, self.arguments = function, arguments


def _call(parcel: _Parcel) -> Any:
    return parcel.function(*parcel.arguments)


def _release() -> str:
    return version("sv-pipeline")

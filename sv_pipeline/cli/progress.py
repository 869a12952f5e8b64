"""A run's progress, as bars on a terminal and as nothing in a log."""

from typing import Self

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from sv_pipeline.cli.formats import printable
from sv_pipeline.engine.run import RunObserver


class ProgressBars(RunObserver, event.Listener):
    def __init__(self) -> None:
        console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        columns = TextColumn("{task.description:<18}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task: TaskID | None = None
        self._has_compiled = False

    def __enter__(self) -> Self:
        event.register("numba:compile", self)
        self._progress.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._progress.stop()
        event.unregister("numba:compile", self)

    def begin(self, step: str, total: int | None = None) -> None:
        if self._task is not None and self._progress.tasks[-1].total is None:
            self._progress.remove_task(self._task)
        self._task = self._progress.add_task(step, total=total)

    def advance(self, count: int) -> None:
        if self._task is not None:
            self._progress.advance(self._task, count)

    def say(self, text: str) -> None:
        self._progress.console.print(printable(text))

    def on_start(self, event: event.Event) -> None:
        if not self._has_compiled:
            self._has_compiled = True
            self.say("Compiling for this processor. Only the first run of a model does so.")

    def on_end(self, event: event.Event) -> None: ...

"""`sv-pipeline run`."""

import datetime as dt
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from sv_pipeline.cli.options import HomeOption, day_option
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home


def run(
    first: Annotated[dt.date | None, day_option("--from", "Compute the days from this one on afresh.")] = None,
    last: Annotated[dt.date | None, day_option("--to", "Stop at this day, not at the last with data.")] = None,
    home: HomeOption = None,
) -> None:
    """Ingest, compute what is missing or stale, and show tomorrow's risk. An empty home is set up with the sample."""
    from sv_pipeline.cli.console import say
    from sv_pipeline.cli.show import show_home
    from sv_pipeline.cli.status import print_findings

    folder = Home.at(home)
    if folder.create_sample_if_empty():
        say(f"Set up the sample in {folder.path}. `sv-pipeline init --help` shows how to use your own prices.")
    folder.settings()  # so that a mistake in them is told before the slow imports

    with _without_garbage_collection():
        from sv_pipeline.cli.progress import ProgressBars
        from sv_pipeline.engine.config import PipelineConfig
        from sv_pipeline.engine.run import PipelineRun
        from sv_pipeline.engine.status import data_findings
        from sv_pipeline.orchestration import launch

        config = PipelineConfig.of(folder)
    with ProgressBars() as bars:
        updater = PipelineRun(config, bars)
        days = launch.run(updater, first, last)

    written = [f"{name} {rows:,}" for name, done in updater.updated.items() if (rows := done.rows[name])]
    entities = set().union(*(done.entities for done in updater.updated.values()))
    if written:
        say(f"Computed {days} for {len(entities):,} series. Rows written: {', '.join(written)}.")
    else:
        say("Everything is up to date." if last is None else f"Everything is up to date through {last}.")
    for correction in updater.corrections:
        say(correction, "yellow")
    for problem in [problem for done in updater.updated.values() for problem in done.problems][:10]:
        say(f"Repaired: {problem}.", "yellow")
    with folder.warehouse.read() as connection:
        print_findings(data_findings(connection, config))
    print()
    show_home(folder)
    if updater.set_aside:
        reasons = "; ".join(f"{entity} by {why}" for entity, why in updater.set_aside.items())
        raise UserError(f"The rest is done, but some series were set aside: {reasons}")


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """What is made inside lives as long as the process, so the garbage collector need never search it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()

"""What every asset is given: the updater of its run."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from sv_pipeline.data.ingestion import SourceUnavailable
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun, RunObserver
from sv_pipeline.engine.workers import ClusterUnavailable
from sv_pipeline.home import Home
from sv_pipeline.orchestration.instance import alive, clear_dead_runs

RETRY_SECONDS = (5.0, 20.0)
MAY_PASS = (SourceUnavailable, ClusterUnavailable, ConnectionError, TimeoutError, InterruptedError)


class _RunLog(RunObserver):
    def __init__(self, log: dg.DagsterLogManager) -> None:
        self._log = log

    def say(self, text: str) -> None:
        self._log.warning(text)


def updater_resource(home: Home) -> dg.ResourceDefinition:
    @dg.resource(description="Holds the warehouse's write lock for the whole run, and sends the alerts at its end.")
    def updater(context: dg.InitResourceContext) -> Iterator[PipelineRun]:
        assert context.run and context.instance and context.log  # noqa: PT018
        made = PipelineRun(PipelineConfig.of(home), _RunLog(context.log))
        with alive(home, context.run.run_id), made.session():
            clear_dead_runs(context.instance, home)
            yield made

    return updater


@contextmanager
def attempt(context: dg.AssetExecutionContext, updater: PipelineRun) -> Iterator[None]:
    """Around an asset's work: try again after a failure that may pass, and make any other known to the updater."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, MAY_PASS) and context.retry_number < len(RETRY_SECONDS):
            seconds = RETRY_SECONDS[context.retry_number]
            updater.observer.say(f"{error} Trying again in {seconds:g} s.")
            updater.stop_workers()
            raise dg.RetryRequested(len(RETRY_SECONDS), seconds) from error
        updater.error = updater.error or error
        raise

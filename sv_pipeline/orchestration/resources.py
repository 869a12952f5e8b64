"""What every asset is given: the updater of its run, and a way to fail that a user can read."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import dagster as dg

from sv_pipeline.data.ingestion import SourceUnavailable
from sv_pipeline.engine.checks import BrokenTable
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun, RunObserver
from sv_pipeline.engine.workers import ClusterUnavailable
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.orchestration import checks
from sv_pipeline.orchestration.instance import alive, belongs_to, clear_dead_runs
from sv_pipeline.orchestration.names import Names
from sv_pipeline.orchestration.pruning import prune

RETRY_SECONDS = (5.0, 20.0)
MAY_PASS = (SourceUnavailable, ClusterUnavailable, ConnectionError, TimeoutError, InterruptedError)

T = TypeVar("T")


class _RunLog(RunObserver):
    def __init__(self, log: dg.DagsterLogManager) -> None:
        self._log = log

    def say(self, text: str) -> None:
        self._log.warning(text)


def updater_resource(home: Home, names: Names) -> dg.ResourceDefinition:
    @dg.resource(description="Holds the warehouse's write lock while the assets run, and then sends the alerts.")
    def updater(context: dg.InitResourceContext) -> Iterator[PipelineRun | UserError]:
        assert context.run and context.instance and context.log  # noqa: PT018
        instance, run_id = context.instance, context.run.run_id
        try:
            made = PipelineRun(PipelineConfig.of(home), _RunLog(context.log), run_id)
        except UserError as mistake:
            yield mistake  # for a step to report, since Dagster shows a resource's error as a stack trace
            return
        with ExitStack() as stack:
            if is_own := belongs_to(instance, home):  # the runs of a team's instance are not ours to touch
                stack.enter_context(alive(home, run_id))
            stack.enter_context(made.session())
            if is_own:
                clear_dead_runs(instance, home, sparing=run_id)
            yield made
            report_staleness(instance, made, names)
            if is_own:
                prune(instance, made.config.settings.keep_runs)

    return updater


def report_staleness(instance: dg.DagsterInstance, updater: PipelineRun, names: Names) -> None:
    """At a run's end, correct the `up_to_date` checks of the assets that it left out, or did not reach."""
    try:
        planner = updater.planner
    except UserError:  # the warehouse cannot be read, which a step has reported
        return
    for evaluation in checks.changed_staleness(instance, planner, names, updater.run_id if updater.error else None):
        instance.report_runless_asset_event(evaluation)


@contextmanager
def attempt(context: dg.AssetExecutionContext, names: Names) -> Iterator[PipelineRun]:
    """Around an asset's work: try again after a failure that may pass, and describe a user's mistake."""
    updater = getattr(context.resources, names.resource)
    if isinstance(updater, UserError):
        raise dg.Failure(str(updater), allow_retries=False)
    try:
        yield updater
    except dg.Failure:
        raise
    except BaseException as error:
        if isinstance(error, MAY_PASS) and context.retry_number < len(RETRY_SECONDS):
            seconds = RETRY_SECONDS[context.retry_number]
            updater.observer.say(f"{error} Trying again in {seconds:g} s.")
            updater.stop_workers()
            raise dg.RetryRequested(len(RETRY_SECONDS), seconds) from error
        updater.error = updater.error or error
        if not isinstance(error, UserError):
            raise
        context.log.error(str(error))
        raise dg.Failure(str(error), allow_retries=False) from None
    finally:
        if updater.run_id:  # the run is not the command's, so a team's own asset may come next and open the file
            updater.warehouse.let_go()


def checked(
    context: dg.AssetExecutionContext, names: Names, work: Callable[[PipelineRun], T]
) -> Generator[dg.AssetCheckResult, None, T]:
    """Attempt the work and return its result. If it gives a broken table, yield the failed check and then fail."""
    try:
        with attempt(context, names) as updater:
            return work(updater)
    except dg.Failure as failure:
        if isinstance(failure.__context__, BrokenTable):
            yield checks.broken(failure.__context__)
        raise

"""The only code that imports Dagster. It connects the engine to assets, checks and a schedule."""

import warnings
from pathlib import Path

import dagster as dg

__all__ = ["build_definitions"]

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)


def build_definitions(home: str | Path | None = None, key_prefix: str | list[str] | None = None) -> dg.Definitions:
    """A home's assets, checks, job, schedule and sensor, to merge into your own Dagster project.

    It writes nothing, sets no executor and needs no particular storage. Its job selects only its own assets.

    Parameters
    ----------
    home
        The folder that holds pipeline.toml. By default it is $SV_PIPELINE_HOME, else ./data.
    key_prefix
        Goes before every asset's key, and before the names of the job, the schedule, the sensor and the resource. With
        "risk", `prices` becomes `risk/prices` and the job `update` becomes `risk_update`.

    Returns
    -------
    dagster.Definitions

    Examples
    --------
    >>> defs = dg.Definitions.merge(ours, build_definitions("/srv/risk", key_prefix="risk"))  # doctest: +SKIP
    """
    # Imported here, since Dagster's web server and daemon load this package for its event log alone.
    from sv_pipeline.engine.config import PipelineConfig
    from sv_pipeline.home import Home
    from sv_pipeline.orchestration.graph import definitions
    from sv_pipeline.orchestration.names import Names

    return definitions(PipelineConfig.of(Home.at(getattr(home, "path", home))), Names.of(key_prefix))

"""A home as a Dagster project of its own."""

from contextlib import suppress

import dagster as dg

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home
from sv_pipeline.orchestration.graph import definitions
from sv_pipeline.orchestration.instance import prepare
from sv_pipeline.settings import parse_settings


def standalone_definitions(home: Home) -> dg.Definitions:
    """Set up the home and its Dagster storage, and return its definitions with the executor that suits them."""
    home.create_sample_if_empty()
    prepare(home)
    in_process = dg.Definitions(executor=dg.in_process_executor)  # a process for each step costs more than most steps
    return dg.Definitions.merge(definitions(_last_valid_config(home)), in_process)


def _last_valid_config(home: Home) -> PipelineConfig:
    """After a mistake in the settings, the graph still loads as it was, so that a run can describe the mistake.

    No result is computed with the old settings, since each run reads pipeline.toml itself.
    """
    copy = home.dagster / "last-valid.toml"
    try:
        config = PipelineConfig.of(home)
    except UserError:
        with suppress(OSError, UserError):
            return PipelineConfig(home, parse_settings(copy.read_text(encoding="utf-8-sig")))
        raise
    text = home.settings_file.read_bytes()
    if not copy.exists() or copy.read_bytes() != text:
        copy.write_bytes(text)
    return config

"""`sv-pipeline ui`."""

import os
import signal
import socket
import sys
from typing import Annotated

import typer

from sv_pipeline.cli.options import HomeOption
from sv_pipeline.errors import UserError
from sv_pipeline.home import HOME_VARIABLE, Home

LOOPBACK = "127.0.0.1"


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
    home: HomeOption = None,
) -> None:
    """Start Dagster's web UI, on this machine only, and the daemon that runs the schedule."""
    from sv_pipeline.engine.config import PipelineConfig
    from sv_pipeline.orchestration.instance import prepare

    folder = Home.at(home)
    folder.create_sample_if_empty()
    PipelineConfig.of(folder)
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        raise UserError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. Choose one with --port."
        ) from None
    prepare(folder)
    print(f"Dagster is starting at http://{LOOPBACK}:{port}. Ctrl-C stops it.", flush=True)
    os.chdir(folder.dagster)
    command = ["dev", "--module-name", "sv_pipeline.definitions", "--host", LOOPBACK, "--port", str(port)]
    environment = os.environ | {HOME_VARIABLE: str(folder.path), "DAGSTER_HOME": str(folder.dagster)}
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores it, and Dagster could then never stop
    os.execve(sys.executable, [sys.executable, "-m", "dagster", *command], environment)

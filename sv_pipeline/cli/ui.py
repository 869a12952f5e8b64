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


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
    report_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The port of the report. By default it is any free one.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Start Dagster's web UI and serve the report, on this machine only, with the daemon that runs the schedule."""
    from sv_pipeline.engine.config import PipelineConfig
    from sv_pipeline.orchestration.instance import explaining_storage_errors, prepare, repair
    from sv_pipeline.reports import serving

    folder = Home.at(home)
    folder.create_sample_if_empty()
    PipelineConfig.of(folder)
    with (
        _listen(serving.LOOPBACK, port, "--port"),
        _listen(serving.LOOPBACK, report_port or 0, "--report-port") as free,
    ):
        report_port = free.getsockname()[1]
    with explaining_storage_errors(folder):
        repair(folder, print, thorough=True)
        prepare(folder)
    os.chdir(folder.dagster)
    report = serving.start(folder.reports, report_port)
    print(
        f"Dagster is starting at http://{serving.LOOPBACK}:{port}, and the report is at {report}. Ctrl-C stops both.",
        flush=True,
    )
    command = ["dev", "--module-name", "sv_pipeline.definitions", "--host", serving.LOOPBACK, "--port", str(port)]
    ours = {HOME_VARIABLE: str(folder.path), "DAGSTER_HOME": str(folder.dagster), serving.URL_VARIABLE: report}
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores it, and Dagster could then never stop
    os.execve(sys.executable, [sys.executable, "-m", "dagster", *command], os.environ | ours)


def _listen(host: str, port: int, option: str) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except OSError as error:
        raise UserError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. Choose one with {option}."
        ) from None

"""`sv-pipeline ui` itself: its daemon, and its pages in a browser. The tests share one server, and run in order."""

import datetime as dt
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from types import SimpleNamespace

import dagster as dg
import psutil
import pytest
from dagster._core.definitions.run_request import InstigatorType
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteInstigatorOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler.instigation import InstigatorState, InstigatorStatus, ScheduleInstigatorData

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.orchestration.instance import open_instance
from sv_pipeline_tests.engine.homes import clean_run, make_home, market, set_prices, tables_of
from sv_pipeline_tests.orchestration.launching import green, run
from sv_pipeline_tests.tables.markets import assert_same

PATIENCE = 300  # seconds, which only a machine that is very busy needs


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        return listening.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def start_schedule_in_the_past(instance, fired):
    """So that the daemon finds a tick due as soon as it starts."""
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("sv_pipeline.definitions"), "__repository__")
    data = ScheduleInstigatorData(f"{fired.minute} {fired.hour} * * *", start_timestamp=fired.timestamp() - 600)
    origin = RemoteInstigatorOrigin(repository, "after_the_close")
    instance.add_instigator_state(InstigatorState(origin, InstigatorType.SCHEDULE, InstigatorStatus.RUNNING, data))


@pytest.fixture(scope="module")
def ui(tmp_path_factory):
    """The last day is still to do, its close of A is negative, and so is B's of a month before."""
    fired = dt.datetime.now(dt.UTC) - dt.timedelta(hours=2)
    settings = {"models": '["historical"]', "end": "2020-03-31", "timezone": '"UTC"', "run_at": f'"{fired:%H:%M}"'}
    home = make_home(tmp_path_factory.mktemp("ui") / "home", **settings)
    run(home, last="2020-03-30")
    closes, _ = market()
    closes.loc["2020-03-31", "A"], closes.loc["2020-03-02", "B"] = -12.5, -34.5
    set_prices(home, closes)

    port = free_port()
    command = [sys.executable, "-m", "sv_pipeline", "ui", "--home", str(home.path), "--port", str(port)]
    with open_instance(home) as instance, (log := home.path / "ui.log").open("w") as output:
        start_schedule_in_the_past(instance, fired)
        server = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        try:
            wait_for(lambda: is_listening(port) or server.poll() is not None)
            assert server.poll() is None, log.read_text()
            report_port = int(re.search(r"report is at http://127.0.0.1:(\d+)", log.read_text())[1])
            yield SimpleNamespace(
                home=home, instance=instance, url=f"http://127.0.0.1:{port}", report_port=report_port, server=server
            )
        finally:
            for process in [*server.children(recursive=True), server] if server.poll() is None else []:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


def finished(ui, **filters):
    runs = wait_for(lambda: ui.instance.get_runs(dg.RunsFilter(**filters)))
    return wait_for(lambda: (run := ui.instance.get_run_by_id(runs[0].run_id)).is_finished and run)


@pytest.fixture
def page(page):
    page.set_default_timeout(PATIENCE * 1000 / 3)
    return page


@pytest.mark.parametrize("tag", [{"dagster/schedule_name": "after_the_close"}, {"dagster/sensor_name": "late_data"}])
def test_daemon_launches_a_run_from_the_schedule_and_from_the_sensor(ui, tag):
    assert finished(ui, tags=tag).is_success
    assert "2020-03-31" in green(ui.instance, "risk")


def test_negative_closes_are_understood_in_the_browser_and_one_launch_mends_them(ui, page):
    page.goto(f"{ui.url}/assets/prices?view=checks&checkDetail=nothing_quarantined")
    shown = page.get_by_text("are in quarantine. The newest").first.inner_text()
    for fact in ("A on 2020-03-31 at -12.5 in prices.parquet", "B on 2020-03-02 at -34.5", "Mend the source"):
        assert fact in shown

    set_prices(ui.home, market()[0])
    began = dt.datetime.now(dt.UTC)
    page.goto(f"{ui.url}/asset-groups")
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_role("button", name="Latest", exact=True).click()
    page.get_by_role("button", name="Launch 1 run").click()
    assert finished(ui, created_after=began).is_success

    assert not status_of(PipelineConfig.of(ui.home)).needs_attention
    assert_same(tables_of(ui.home), clean_run(ui.home))


def test_risk_shows_its_newest_figures_and_leads_to_the_report(ui, page):
    _, [(stored,)] = ui.home.warehouse.query("select max(value_at_risk) from risk where date = '2020-03-31'")
    page.goto(f"{ui.url}/assets/risk")
    page.get_by_role("cell", name=str(round(stored, 6)), exact=True).first.wait_for()
    page.get_by_role("link", name="Open the report").click()
    page.get_by_role("heading", name="Market risk report").wait_for()


@pytest.mark.parametrize(
    ("host", "path", "status"),
    [("localhost", "/", 200), ("example.org", "/", 403), ("localhost", "/../pipeline.toml", 404)],
)
def test_report_is_served_only_under_this_machines_name_and_only_from_its_folder(ui, host, path, status):
    with closing(HTTPConnection("127.0.0.1", ui.report_port)) as connection:
        connection.request("GET", path, headers={"Host": host})
        assert connection.getresponse().status == status


def test_ctrl_c_stops_both_servers(ui):
    started = ui.server.children(recursive=True)
    ui.server.send_signal(signal.SIGINT)
    try:
        ui.server.wait(PATIENCE)
        wait_for(lambda: not is_listening(ui.report_port))
    finally:
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()

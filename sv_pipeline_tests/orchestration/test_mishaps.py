"""Real processes that are killed, run out of room, or meet another. benchmarks/kills.py has many more."""

import signal
import subprocess
import sys

import dagster as dg
import pytest

from sv_pipeline.cli import main
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.orchestration.instance import open_instance
from sv_pipeline.warehouse import access
from sv_pipeline_tests.engine.homes import clean_run, days_between, make_home, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same

KILLED_IN_A_WRITE = """
import os, signal
from sv_pipeline.engine.progress import PartitionStatus
record = PartitionStatus.record
def record_or_die(self, connection, work):
    if self.table.name == "risk" and "B" in work.entities:
        os.kill(os.getpid(), signal.SIGKILL)
    record(self, connection, work)
PartitionStatus.record = record_or_die
"""
CTRL_C_IN_A_LONG_BATCH = """
import os, signal, time
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.tables.risk import RiskTable
def compute_for_an_hour(self, batch):
    if "A" in batch.returns.names:
        os.kill(os.getpid(), signal.SIGINT)
    in_parts(lambda part: time.sleep(0.1), 36_000, most=1)
RiskTable.compute = compute_for_an_hour
signal.signal(signal.SIGINT, signal.default_int_handler)
"""
NO_ROOM = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
"""


@pytest.fixture
def home(tmp_path):
    return make_home(tmp_path / "home", batch_size=1)


def start_run(home, prelude=""):
    code = f"{prelude}\nfrom sv_pipeline.cli import main\nmain(['run', '--home', {str(home.path)!r}])"
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def run(home):
    with pytest.raises(SystemExit, match="0"):
        main(["run", "--home", str(home.path)])


def test_next_run_keeps_a_killed_runs_batches_finishes_the_job_and_clears_it(home, capsys):
    killed = start_run(home, KILLED_IN_A_WRITE)
    killed.communicate()
    assert killed.returncode == -signal.SIGKILL
    assert set(tables_of(home)["risk"]["ticker"]) == {"A"}
    assert status_of(PipelineConfig.of(home)).findings[0].what == "The last run was killed."

    run(home)
    days = days_between("2020-02-12", "2020-03-31")
    assert f"Rows written: risk {2 * 4 * days}," in capsys.readouterr().out
    assert_same(tables_of(home), clean_run(home))
    with open_instance(home) as instance:
        assert sorted(run.status.value for run in instance.get_runs()) == ["FAILURE", *["SUCCESS"] * 3]
        assert len(instance.get_materialized_partitions(dg.AssetKey("risk"))) == days


def test_full_disk_gives_one_message_and_loses_nothing(home):
    update(home, last="2020-02-14")
    cramped = start_run(home, NO_ROOM.format(size=home.warehouse.path.stat().st_size // 2))
    output, _ = cramped.communicate()
    assert cramped.returncode == 1
    assert "Traceback" not in output
    assert "the disk is full" in output

    run(home)
    assert_same(tables_of(home), clean_run(home))


def test_two_runs_take_turns(home):
    other = start_run(home)
    while not home.warehouse.is_busy() and other.poll() is None:
        with pytest.raises(subprocess.TimeoutExpired):
            other.wait(0.05)
    run(home)
    assert "Computed 2020-02-12 to 2020-03-31" in other.communicate()[0]
    assert_same(tables_of(home), clean_run(home))


def test_notebook_that_holds_the_file_does_not_fail_the_run(home, monkeypatch):
    update(home, last="2020-02-14")
    monkeypatch.setattr(access, "PATIENCE_SECONDS", 0.1)
    code = f"import duckdb; held = duckdb.connect({str(home.warehouse.path)!r}, True); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as notebook:
        notebook.stdout.readline()
        run(home)
        notebook.communicate(b"\n")
    assert_same(tables_of(home), clean_run(home))


def test_ctrl_c_abandons_the_batch_without_a_traceback_and_the_next_run_finishes(home):
    with start_run(home, CTRL_C_IN_A_LONG_BATCH) as process:
        try:
            output = process.communicate(timeout=240)[0]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in output) == (130, False)
    assert "It was interrupted." in str(status_of(PipelineConfig.of(home)))
    assert update(home).updated["fits"].rows.total() == 0
    assert not status_of(PipelineConfig.of(home)).needs_attention

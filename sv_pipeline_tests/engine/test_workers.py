import os
import signal
import socket
import threading

import pytest

from sv_pipeline.engine import workers
from sv_pipeline.engine.workers import ClusterUnavailable, ClusterWorkers, Workers
from sv_pipeline.numerics.threads import Cancelled, in_parts
from sv_pipeline_tests.engine.homes import clean_run, make_home, market, set_settings, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same

distributed = pytest.importorskip("distributed")


def test_cluster_of_two_processes_gives_the_same_rows_though_one_is_killed(tmp_path, monkeypatch):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, local_directory=tmp_path, silence_logs=50) as cluster:
        start, started = ClusterWorkers.start, []

        def start_and_kill(self, *task):
            started.append(start(self, *task))
            if len(started) == 2:  # each worker now has a batch in hand
                os.kill(cluster.workers[0].pid, signal.SIGKILL)
            return started[-1]

        monkeypatch.setattr(ClusterWorkers, "start", start_and_kill)
        section = f'[cluster]\naddress = "{cluster.scheduler_address}"'
        home = make_home(tmp_path / "home", market(["^GSPC", *"ABC"])[0], sections=section)
        assert update(home).set_aside == {}

    assert len(started) > 12
    set_settings(home)
    assert_same(tables_of(home), clean_run(home))


def test_scheduler_that_is_down_is_named(monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.6)
    with socket.socket() as ours:  # bound, so that no one else can be listening there
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterUnavailable, match="does not answer"):
            ClusterWorkers(f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_closing_does_not_wait_for_a_batch_and_its_other_parts_are_never_started():
    began, may_end, parts = threading.Event(), threading.Event(), []

    def work(part):
        parts.append(part)
        began.set()
        may_end.wait(10)

    pool = Workers()
    result = pool.start(lambda: in_parts(work, 100, most=1, threaded=False))
    began.wait(10)
    pool.close()
    may_end.set()
    with pytest.raises(Cancelled):
        result()
    assert len(parts) == 1

import queue
import sqlite3
from contextlib import closing

import dagster as dg
import pytest

from sv_pipeline.orchestration import event_log
from sv_pipeline.orchestration.event_log import BatchedEventLog, SqliteEventLogStorage
from sv_pipeline.orchestration.partitions import RANGE_TAGS

PLANNED_CHECK = dg.DagsterEventType.ASSET_CHECK_EVALUATION_PLANNED


@pytest.fixture(scope="module")
def events():
    """Those of a real backfill of two assets."""
    days = dg.DailyPartitionsDefinition("2020-01-01", end_date="2020-01-06")
    options = {"partitions_def": days, "backfill_policy": dg.BackfillPolicy.single_run()}

    @dg.asset(check_specs=[dg.AssetCheckSpec("valid", asset="first")], **options)
    def first() -> dg.MaterializeResult:
        return dg.MaterializeResult(metadata={"rows": 3}, check_results=[dg.AssetCheckResult(passed=True)])

    @dg.asset(deps=[first], **options)
    def second() -> None: ...

    with dg.DagsterInstance.ephemeral() as instance:
        tags = dict(zip(RANGE_TAGS, ("2020-01-01", "2020-01-05"), strict=True))
        return instance.all_logs(dg.materialize([first, second], instance=instance, tags=tags).run_id)


def contents(kind, folder, events):
    """Every row of every file, less the time at which SQLite stamped it."""
    kind(str(folder)).store_event_batch(events)
    found = {}
    for file in folder.glob("*.db"):
        with closing(sqlite3.connect(file)) as connection:
            connection.row_factory = sqlite3.Row
            for table in ("event_logs", "asset_keys", "asset_event_tags", "asset_check_executions"):
                rows = connection.execute(f"select * from {table} order by id")
                found[file.name, table] = [dict(row) | {"create_timestamp": None} for row in rows]
    return found


def test_dagster_is_still_the_code_that_the_batched_log_was_tried_with():
    """When this fails, compare the stock methods with ours, run the test below, and record the new digest."""
    assert event_log.stock_code() == event_log.TRIED_CODE


def test_batched_log_writes_the_rows_that_the_stock_log_does(tmp_path, events):
    events = [event for event in events if event.dagster_event_type != PLANNED_CHECK]
    ours = contents(BatchedEventLog, tmp_path / "ours", events)
    assert len(ours["index.db", "asset_event_tags"]) >= 10
    assert ours == contents(SqliteEventLogStorage, tmp_path / "stock", events)


def test_a_watcher_sees_each_event_while_the_run_goes_on(tmp_path, events):
    writer, watcher, seen = BatchedEventLog(str(tmp_path)), BatchedEventLog(str(tmp_path)), queue.Queue()
    writer.store_event(events[0])
    cursor = watcher.get_records_for_run(events[0].run_id).cursor
    watcher.watch(events[0].run_id, cursor, lambda event, cursor: seen.put(event.message))
    for event in events[1:4]:
        writer.store_event(event)
        assert seen.get(timeout=30) == event.message
    watcher.dispose()


def test_check_has_one_row_however_many_days_the_run_has(tmp_path, events):
    rows = contents(BatchedEventLog, tmp_path, events)["index.db", "asset_check_executions"]
    assert [(row["execution_status"], row["partition"]) for row in rows] == [("SUCCEEDED", None)]


@pytest.mark.parametrize(
    ("version", "code"), [("9.0.0", event_log.TRIED_CODE), (f"{event_log.TRIED_VERSION}1", "other")]
)
def test_version_that_was_not_tried_gets_the_stock_log(tmp_path, monkeypatch, events, version, code):
    monkeypatch.setattr(dg, "__version__", version)
    monkeypatch.setattr(event_log, "stock_code", lambda: code)
    monkeypatch.setattr(event_log, "is_tried", event_log.is_tried.__wrapped__)
    monkeypatch.delattr(BatchedEventLog, "_store_asset_events")
    assert len(contents(BatchedEventLog, tmp_path, events)["index.db", "asset_keys"]) == 2

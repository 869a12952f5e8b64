"""Sharing the file with other processes, and surviving their ends and our own."""

import datetime as dt
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

import duckdb
import pyarrow as pa
import pytest

from sv_pipeline.errors import UserError
from sv_pipeline.warehouse import Warehouse, access, migrations, sql, writes

DAY = dt.date(2020, 1, 2)


def rows(*closes):
    return pa.table({"close": closes, "ticker": ["A"] * len(closes), "date": [DAY] * len(closes)})


def closes(warehouse):
    with warehouse.read() as connection:
        return [close for (close,) in connection.execute("select close from prices order by 1").fetchall()]


@pytest.fixture
def warehouse(tmp_path):
    warehouse = Warehouse(tmp_path / "warehouse.duckdb")
    with warehouse.write() as connection:
        writes.append(connection, "prices", rows(1.0))
    return warehouse


@contextmanager
def other_process(warehouse, code):
    """It runs until it calls `pause`, and goes on when the block sends it a line or ends."""
    prelude = f"""
        import duckdb, pathlib, sys, time
        from sv_pipeline.warehouse import Warehouse
        warehouse = Warehouse(pathlib.Path({str(warehouse.path)!r}))
        def pause():
            print("paused", flush=True)
            sys.stdin.readline()
    """
    command = [sys.executable, "-c", textwrap.dedent(prelude) + textwrap.dedent(code)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "paused\n"
        yield process


def test_a_failed_replace_leaves_the_old_rows(warehouse):
    with pytest.raises(duckdb.Error), warehouse.write() as connection:
        writes.replace(connection, "prices", rows("not a number"), "date = ?", [DAY])
    assert closes(warehouse) == [1.0]
    with warehouse.write() as connection:
        writes.replace(connection, "prices", rows(2.0), "date = ?", [DAY])
    assert closes(warehouse) == [2.0]


def test_a_killed_writer_keeps_what_it_committed_and_frees_the_turn(warehouse):
    code = """
        with warehouse.write_lock():
            with warehouse.write() as connection:
                connection.execute("insert into prices (close) values (2)")
            with warehouse.write() as connection:
                connection.execute("delete from prices; insert into prices (close) from range(500_000)")
                pause()
    """
    with other_process(warehouse, code) as writer:
        assert warehouse.is_busy()
        writer.kill()
    assert not warehouse.is_busy()
    assert closes(warehouse) == [1.0, 2.0]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("count", [50_000, 2_000_000], ids=["in the log", "in the file"])
def test_a_full_disk_is_named_and_loses_nothing(warehouse, count):
    code = f"""
        import resource
        from sv_pipeline.errors import UserError
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        pause()
        try:
            with warehouse.write() as connection:
                connection.execute("delete from prices; insert into prices (close) select random() from range({count})")
        except UserError as error:
            print(error)
    """
    with other_process(warehouse, code) as writer:
        assert "the disk is full" in writer.communicate()[0]
    with warehouse.write() as connection:
        writes.append(connection, "prices", rows(2.0))
    assert closes(warehouse) == [1.0, 2.0]


def test_two_runs_take_turns(warehouse):
    code = """
        with warehouse.write_lock():
            pause()
            with warehouse.write() as connection:
                connection.execute("update prices set close = close + 1")
    """
    with other_process(warehouse, code) as first, warehouse.write_lock(on_wait=first.stdin.close):
        assert closes(warehouse) == [2.0]


def test_a_reader_gets_in_between_a_busy_writers_batches_and_causes_no_copy(warehouse):
    code = """
        stop = warehouse.path.with_name("stop")
        with warehouse.write_lock():
            pause()
            while not stop.exists():
                with warehouse.write() as connection:
                    connection.execute("insert into prices (close) values (2)")
                    time.sleep(0.1)
                    connection.execute("insert into prices (close) values (2)")
    """
    inode = warehouse.path.stat().st_ino
    with other_process(warehouse, code) as writer:
        writer.stdin.close()
        counts = set()
        try:
            while len(counts) < 4:
                counts.add(len(closes(warehouse)))
                time.sleep(0.05)
        finally:
            warehouse.path.with_name("stop").touch()
    assert all(count % 2 == 1 for count in counts)
    assert warehouse.path.stat().st_ino == inode


@pytest.mark.skipif(sys.platform == "win32", reason="Windows renames nothing over an open file")
def test_a_run_that_is_computing_leaves_the_file_to_any_reader(warehouse):
    code = """
        with warehouse.write_lock():
            with warehouse.write() as connection:
                connection.execute("insert into prices (close) values (2)")
            time.sleep(1)
            pause()
    """
    with other_process(warehouse, code), duckdb.connect(warehouse.path, read_only=True) as notebook:
        assert notebook.execute("select sum(close) from prices").fetchall() == [(3.0,)]


def test_code_in_a_runs_own_process_can_open_the_file_once_the_run_lets_go(warehouse):
    with warehouse.write_lock():
        with warehouse.write() as connection:
            writes.append(connection, "prices", rows(2.0))
        warehouse.let_go()
        with duckdb.connect(warehouse.path) as theirs:
            assert theirs.execute("select sum(close) from prices").fetchall() == [(3.0,)]


def test_a_notebook_that_reads_the_file_does_not_stop_a_run(warehouse, monkeypatch):
    monkeypatch.setattr(access, "PATIENCE_SECONDS", 0.1)
    code = """
        notebook = duckdb.connect(warehouse.path, read_only=True)
        warehouse.query("from prices")  # closes a descriptor of the file, which must not cost the notebook its lock
        pause()
        print(notebook.sql("select close from prices").fetchall())
    """
    inode = warehouse.path.stat().st_ino
    with other_process(warehouse, code) as notebook:
        with warehouse.write() as connection:
            writes.append(connection, "prices", rows(2.0))
        assert warehouse.path.stat().st_ino != inode
        assert notebook.communicate()[0] == "[(1.0,)]\n"
    assert closes(warehouse) == [1.0, 2.0]


def test_a_notebook_that_closed_its_connection_holds_no_lock(warehouse):
    code = """
        with duckdb.connect(warehouse.path, read_only=True):
            warehouse.query("from prices")
        pause()
    """
    with other_process(warehouse, code):
        duckdb.connect(warehouse.path).close()
    assert closes(warehouse) == [1.0]


def test_a_notebook_that_may_write_is_named_and_its_write_is_kept(warehouse, monkeypatch):
    monkeypatch.setattr(access, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(access, "WRITER_PATIENCE_SECONDS", 0.2)
    code = """
        notebook = duckdb.connect(warehouse.path)
        try:
            warehouse.query("from prices")
        except ValueError:
            pause()
        notebook.execute("insert into prices (close) values (3)").close()
    """
    with other_process(warehouse, code) as notebook:
        for use in (warehouse.prepare, lambda: closes(warehouse)):
            with pytest.raises(UserError, match=f"held for writing by .*PID {notebook.pid}"):
                use()
    with warehouse.write() as connection:
        writes.append(connection, "prices", rows(2.0))
    assert closes(warehouse) == [1.0, 2.0, 3.0]


@pytest.mark.parametrize("damage", ["emptied", "halved", "flipped in the header", "flipped in the rows"])
def test_a_damaged_file_gives_the_remedy_and_is_left_alone(warehouse, damage):
    with warehouse.write() as connection:
        connection.execute("insert into prices (close) select random() from range(300_000)")
    content = bytearray(warehouse.path.read_bytes())
    if damage.startswith("flipped"):
        for place in [4100] if "header" in damage else range(len(content) // 2, len(content) * 3 // 4, 100_000):
            content[place] ^= 0xFF
    else:
        del content[len(content) // 2 if damage == "halved" else 0 :]
    warehouse.path.write_bytes(content)

    def through(opening, fetch):
        with opening() as connection:
            fetch(connection.sql("from prices"))

    for use in (
        lambda: warehouse.query("select sum(close) from prices"),
        lambda: through(warehouse.read, lambda rows: rows.to_arrow_table()),
        lambda: through(warehouse.write, lambda rows: rows.fetchnumpy()),
    ):
        with pytest.raises(UserError, match=r"is damaged .* restore a backup .* `sv-pipeline run`"):
            use()
    assert warehouse.path.read_bytes() == content


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("opening", ["select(slow)", "write()"])
def test_ctrl_c_ends_a_statement_and_leaves_the_warehouse_usable(warehouse, opening):
    code = f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        warehouse.prepare()
        with warehouse.write() as connection:  # whose first use imports modules, where a signal may be swallowed
            connection.execute("select ?", [1]).fetchall()
        warehouse.query("select 1")
        slow = "select sum(a.range * b.range % 7) from range(1_000_000) as a, range(1_000_000) as b"
        signal.alarm(60)
        for attempt in range(8):  # which of DuckDB's threads runs the statement is a matter of chance
            threading.Timer(0.15, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                with warehouse.{opening} as connection:
                    {"connection" if "slow" in opening else "connection.execute(slow)"}.fetchall()
            except KeyboardInterrupt:
                continue
            sys.exit("The statement ended by itself.")
        pause()
        print(warehouse.query("select close from prices")[1])
    """
    with other_process(warehouse, code) as process:
        assert process.communicate()[0] == "[(1.0,)]\n"


def test_a_warehouse_from_a_newer_release_is_refused_untouched(warehouse):
    with warehouse.write() as connection:
        sql.write_metadata(connection, "format_version", "99")
    before = warehouse.path.read_bytes()
    for use in (warehouse.prepare, lambda: closes(warehouse)):
        with pytest.raises(UserError, match="format 99, from a newer release"):
            use()
    assert warehouse.path.read_bytes() == before


def test_migrations_run_in_order_each_in_a_transaction(warehouse, monkeypatch):
    def times_ten(connection):
        connection.execute("update prices set close = close * 10")

    def fail(connection):
        connection.execute("delete from prices")
        raise RuntimeError

    steps = [*migrations.MIGRATIONS, times_ten, fail]
    monkeypatch.setattr(migrations, "MIGRATIONS", steps)
    with pytest.raises(UserError, match="older format"):
        closes(warehouse)
    with pytest.raises(RuntimeError):
        warehouse.prepare()
    steps[-1] = lambda connection: connection.execute("update prices set close = close + 1")
    warehouse.prepare()
    assert closes(warehouse) == [11.0]


def test_another_programs_file_is_refused_untouched(tmp_path):
    foreign, damaged = Warehouse(tmp_path / "foreign.duckdb"), Warehouse(tmp_path / "damaged.duckdb")
    duckdb.connect(foreign.path).execute("create table mine as select 1").close()
    damaged.path.write_bytes(b"not a database" * 1000)
    for warehouse, complaint in ((foreign, "not made by sv-pipeline"), (damaged, "restore a backup")):
        before = warehouse.path.read_bytes()
        with pytest.raises(UserError, match=complaint):
            warehouse.prepare()
        assert warehouse.path.read_bytes() == before

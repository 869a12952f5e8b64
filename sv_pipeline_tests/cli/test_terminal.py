"""Ctrl-C, long output, and text that a terminal would misread."""

import io
import json
import signal
import subprocess
import sys

import pytest

from sv_pipeline.cli import formats, main
from sv_pipeline.cli.console import print_rows
from sv_pipeline_tests.data.ingestion.homes import make_home

ESCAPE = "\x1b[2J\u202e"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return make_home(tmp_path_factory.mktemp("home")).path


@pytest.fixture
def query(home, monkeypatch):
    def printed(sql, output, encoding="utf-8", is_terminal=False):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        stream.isatty = lambda: is_terminal
        for name in ("stdout", "stderr"):
            monkeypatch.setattr(sys, name, stream)
        with pytest.raises(SystemExit) as ended:
            main(["query", sql, "--format", output, "--home", str(home)])
        return ended.value.code, stream.buffer.getvalue().decode(encoding)

    return printed


def interrupted(*arguments):
    """The exit code of a Python that gets Ctrl-C once it has printed a line."""

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, preexec_fn=as_in_a_terminal) as process:
        try:
            assert process.stdout.readline()
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=15)
        finally:
            process.kill()
    return process.returncode


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("thread", ["main", "another"])
def test_ctrl_c_ends_a_command_that_is_deep_in_compiled_code(thread):
    code = f"""if True:
        import hashlib, sys, threading
        from sv_pipeline import cli

        def compute():
            threading.Timer(0.2, print, ["computing"], dict(flush=True)).start()
            hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # like a kernel, it frees the GIL and heeds no signal

        def slow():
            if {thread == "main"}:
                compute()
            worker = threading.Thread(target=compute)
            worker.start()
            threading.Event().wait()

        cli.COMMANDS["slow"], sys.argv[1:] = "__main__:slow", ["slow"]
        cli.main()"""
    assert interrupted("-c", code) == 130


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("output", ["csv", "json", "table"])
def test_a_query_with_more_rows_than_memory_is_streamed_until_ctrl_c(home, output):
    endless = "from range(1_000_000_000_000)"
    assert interrupted("-m", "sv_pipeline", "query", endless, "--format", output, "--home", home) == 130


@pytest.mark.parametrize("count", [0, 25_000])
def test_a_streamed_result_has_every_row_in_order(query, monkeypatch, count):
    monkeypatch.setattr(formats, "MEASURED_ROWS", 10)
    sql, numbers = f"select range as n from range({count})", [str(n) for n in range(count)]
    assert query(sql, "csv")[1].split() == ["n", *numbers]
    assert query(sql, "table")[1].split() == ["n", "-", *numbers]
    assert json.loads(query(sql, "json")[1]) == [{"n": n} for n in range(count)]


@pytest.mark.parametrize("output", ["csv", "table"])
def test_a_character_that_the_encoding_lacks_is_spelled_out(query, output):
    code, text = query("select 'é日' as ticker", output, "latin-1")
    assert (code, text.split()[-1]) == (0, "é\\u65e5")


@pytest.mark.parametrize("output", ["csv", "json", "table"])
@pytest.mark.parametrize("sql", [f"select '{ESCAPE}' as \"{ESCAPE}\"", f"select '{ESCAPE}'::integer"])
def test_escape_codes_reach_a_terminal_neither_in_results_nor_in_errors(query, sql, output):
    text = query(sql, output, is_terminal=True)[1]
    assert "[2J" in text
    assert not {"\x1b", "\u202e"} & set(text)


def test_escape_codes_in_a_tables_header_are_spelled_out(capsys):
    print_rows("Correlations", [ESCAPE], [["1.00"]])
    assert "\\x1b[2J\\u202e" in capsys.readouterr().out

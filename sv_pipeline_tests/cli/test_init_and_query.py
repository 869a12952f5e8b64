import csv
import datetime as dt
import json
import subprocess
import sys

import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.cli import main
from sv_pipeline.data import ingestion
from sv_pipeline.home import Home
from sv_pipeline_tests.data.ingestion.homes import DAYS, make_home, walk

ODD = ["<b>x</b>", "../x", "=1+1", "@SUM(A1)", "BRK/B", "O'Neil", "[red]x"]


@pytest.fixture
def command(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("home"), {"all.csv": pd.concat(walk(ticker) for ticker in ODD)})
    ingestion.ingest(home)
    return home


def test_init_with_tickers_sets_up_the_vix_and_never_overwrites(command, tmp_path):
    assert command("init", "--tickers", "aapl, MSFT", "--home", tmp_path)[0] == 0
    settings = Home.at(tmp_path).settings()
    assert (settings.prices.tickers, settings.implied[0].ticker, settings.has_vix) == (("AAPL", "MSFT"), "^VIX", True)
    assert 724 <= (dt.date.today() - settings.start).days <= 731
    code, output = command("init", "--tickers", "IBM", "--home", tmp_path)
    assert (code, "exists already" in output, Home.at(tmp_path).settings()) == (1, True, settings)


def test_init_with_files_starts_two_years_before_the_last_price(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SV_PIPELINE_HOME", "elsewhere")
    walk(days=DAYS).to_csv("my prices.csv", index=False)
    assert "calendar XNYS" in command("init", "--files", "my*.csv")[1]
    home = Home.at(tmp_path / "elsewhere")
    assert home.settings().start == dt.date(2020, 1, 2)
    assert ingestion.ingest(home)["prices"].rows == len(DAYS)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["init"], "either --tickers"),
        (["init", "--files", "nowhere.csv"], "no such file"),
        (["init", "--tickers", ","], "names none"),
        (["init", "--tickers", "A", "--start", "yesterday"], "is not a date"),
        (["query", "select 1"], "no warehouse"),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_nothing(command, tmp_path, arguments, complaint):
    code, output = command(*arguments, "--home", tmp_path / "home")
    assert code != 0
    assert complaint in output
    assert not (tmp_path / "home").exists()


def test_each_format_keeps_tickers_as_text(command, home):
    def printed(output):
        sql = "select ticker, -1.5 as loss, first_date, 'nan'::double as nothing from tickers order by 1"
        return command("query", sql, "--format", output, "--home", home.path)[1]

    assert json.loads(printed("json")) == [
        {"ticker": ticker, "loss": -1.5, "first_date": "2019-01-03", "nothing": None} for ticker in sorted(ODD)
    ]
    cells = [row[:2] for row in csv.reader(printed("csv").splitlines()[1:])]
    assert cells == [[f"'{ticker}" if ticker[0] in "=@" else ticker, "-1.5"] for ticker in sorted(ODD)]
    assert [line.split()[0] for line in printed("table").splitlines()[2:]] == sorted(ODD)
    assert list(sv.query("select ticker from tickers order by 1", home.path)["ticker"]) == sorted(ODD)


@pytest.mark.parametrize(
    "sql",
    [
        "delete from prices",
        "select 1; drop table prices",
        "copy prices to '{home}/out.csv'",
        "explain analyze copy prices to '{home}/out.csv'",
        "copy (pivot tickers on ticker) to '{home}/out.csv'",
        "attach '{home}/other.duckdb'",
        "export database '{home}/out'",
        "from '{home}/prices/all.csv'",
        "select nothing from prices",
        "",
    ],
)
def test_query_can_only_read_the_warehouse(command, home, sql):
    def files():
        return {path: path.read_bytes() for path in home.path.rglob("*") if path.is_file()}

    before = files()
    code, output = command("query", sql.format(home=home.path), "--home", home.path)
    assert (code, output[:6]) == (1, "Error:")
    assert files() == before


def test_query_pivots(home):
    assert sv.query("pivot (select ticker, n from tickers) on ticker using sum(n);", home.path)["BRK/B"][0] == 59


def test_query_loads_nothing_slow(home):
    command = [sys.executable, "-X", "importtime", "-m", "sv_pipeline", "query", "from tickers", "--home", home.path]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not {"pandas", "dagster", "numba", "pandera"} & {
        line.split("|")[-1].strip() for line in imports.splitlines()
    }

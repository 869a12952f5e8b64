import io
import shutil

import pytest

from sv_pipeline.cli import main
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.home import Home
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline_tests.engine.homes import RESULTS, make_home, market, set_prices, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same

ODD = "O'Neil, Inc"
CLOSES = market(["A", ODD])[0]
SETTINGS = {"models": '["ewma"]', "start": "2020-03-02", "min_window": 20}
TABLES = ("raw_prices", "prices", "returns", "tickers", "calendar", "warnings", *RESULTS)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    update(home := make_home(tmp_path_factory.mktemp("finished"), CLOSES, **SETTINGS))
    return home


@pytest.fixture
def home(finished, tmp_path):
    return Home.at(shutil.copytree(finished.path, tmp_path / "home"))


def forget(home, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["forget", *arguments, "--home", str(home.path)])
    return stop.value.code or 0


def tables_naming(home, ticker):
    names = [name for name, schema in schemas().items() if "ticker" in schema.names and name != "_changes"]
    return {name for name, rows in tables_of(home, names).items() if ticker in set(rows["ticker"])}


def test_a_forgotten_ticker_leaves_every_table_and_stays_out_until_it_is_taken_off_the_list(home):
    before = tables_of(home, TABLES)
    assert tables_naming(home, ODD) >= {"raw_prices", "returns", "risk", "_memory", "_series"}
    assert forget(home, ODD, "--yes") == 0
    assert tables_naming(home, ODD) == set()
    assert not status_of(PipelineConfig.of(home)).needs_attention

    set_prices(home, CLOSES)
    assert not any(done.rows.total() for done in update(home).updated.values())
    assert tables_naming(home, ODD) == set()

    home.forgotten_file.unlink()
    assert status_of(PipelineConfig.of(home)).needs_attention
    update(home)
    assert_same(tables_of(home, TABLES), before)


def test_forgetting_the_early_part_ends_as_a_home_that_never_had_it(home, tmp_path):
    assert forget(home, "A", "--before", "2020-02-15", "--yes") == 0
    assert status_of(PipelineConfig.of(home)).needs_attention
    set_prices(home, CLOSES)
    update(home)
    update(twin := make_home(tmp_path / "twin", CLOSES.assign(A=CLOSES["A"]["2020-02-15":]), **SETTINGS))
    assert_same(tables_of(home, TABLES), tables_of(twin, TABLES))


def test_forget_says_what_will_go_and_deletes_nothing_without_a_yes(home, capsys, monkeypatch):
    for answer in ("n\n", ""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        assert forget(home, "A") == 1
    assert ["prices", str(len(CLOSES))] in [line.split() for line in capsys.readouterr().out.splitlines()]
    assert "prices" in tables_naming(home, "A")
    assert not home.forgotten_file.exists()

    assert forget(home, "a", "--yes") == 1
    assert "Did you mean 'A'?" in capsys.readouterr().err

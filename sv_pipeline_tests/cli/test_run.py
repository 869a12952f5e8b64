"""`run`, `show`, `status`, `models` and `ui`, as a user types them."""

import json
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest

from sv_pipeline.cli import main
from sv_pipeline.home import Home
from sv_pipeline.models.table import model_names
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, set_settings, tables_of, update

ODD = "[red]O'Neil/<b>"
MODELS = '["garch", { model = "ensemble", members = ["garch", "ewma"] }]'


@pytest.fixture
def command(capsys):
    def call(*arguments, home):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, "--home", str(home.path)])
        return ended.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("finished"), market(["^GSPC", "A", ODD])[0], models=MODELS)
    update(home)
    return home


@pytest.fixture
def home(finished, tmp_path):
    return Home.at(shutil.copytree(finished.path, tmp_path / "home"))


def test_run_in_an_empty_home_computes_the_sample_and_shows_tomorrows_risk(command, tmp_path):
    home = Home.at(tmp_path / "new")
    code, output = command("run", home=home)
    assert code == 0
    assert "from the close of 2018-12-31 to 2019-01-02" in output

    risk = tables_of(home)["risk"]
    assert len(risk) == 251 * 2 * 9 * 4
    assert (risk["expected_shortfall"] >= risk["value_at_risk"]).all()
    assert command("status", home=home)[0] == 0
    assert "Everything is up to date." in command("run", home=home)[1]


def test_show_leads_with_the_ensemble_and_leaves_out_its_unlisted_member(command, finished):
    code, output = command("show", ODD, home=finished)
    newest = tables_of(finished)["risk"].query(
        "date.dt.strftime('%F') == '2020-03-31' and ticker == @ODD and model == 'ensemble'"
    )

    assert code == 0
    assert f"Risk of {ODD}, from the close of 2020-03-31 to 2020-04-01" in output
    assert f"{100 * newest['value_at_risk'].max():.2f}%" in output.splitlines()[3]
    assert output.index("ensemble") < output.index("garch")
    assert "ewma" not in output
    assert "stale" not in output


def test_show_suggests_the_nearest_ticker(command, finished):
    assert command("show", "gspc", home=finished) == (1, "Error: Unknown ticker 'gspc'. Did you mean '^GSPC'?\n")


def test_show_warns_when_the_settings_have_changed(command, home):
    set_settings(home, models=MODELS, window=200)
    assert "may be stale" in command("show", home=home)[1]


def test_show_loads_none_of_the_slow_libraries(finished):
    code = f"""
import atexit, sys
atexit.register(lambda: print({{"dagster", "numba", "pandas"}} & set(sys.modules)))
from sv_pipeline.cli import main
main(["show", "--home", {str(finished.path)!r}])"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")


def test_status_names_what_is_quarantined_failed_or_too_short(command, home):
    closes = market(["^GSPC", "A", ODD])[0].assign(FLAT=5.0, NEW=7.0)
    closes.loc[:"2020-03-20", "NEW"] = np.nan
    closes.loc["2020-03-30", "A"] = -1.0
    set_prices(home, closes)
    update(home)

    code, output = command("status", "--format", "json", home=home)
    found = {finding["kind"]: finding["subjects"] for finding in json.loads(output)["findings"]}
    assert code == 1
    assert (found["quarantined"], found["too_short"]) == (["A"], ["NEW"])
    assert found.get("failed", found.get("fallback")) == ["FLAT"]


def test_status_says_what_is_stale_and_what_to_do(command, home):
    assert command("status", home=home)[0] == 0
    set_settings(home, models=MODELS, backtest_window=5)
    code, output = command("status", home=home)
    assert code == 1
    assert "Data or settings have changed for backtests" in output
    assert "sv-pipeline run" in output


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ('["grach"]', "Did you mean 'garch'?"),
        ('[{ model = "ensemble", members = ["ensemble"] }]', "member"),
        ('[{ model = "ensemble", member = ["garch"] }]', "Did you mean 'members'?"),
    ],
)
def test_mistake_in_the_models_is_told_before_any_work(command, tmp_path, models, message):
    home = make_home(tmp_path, models=models)
    code, output = command("run", home=home)
    assert (code, home.warehouse.exists()) == (1, False)
    assert message in output


def test_models_lists_every_model(command, finished):
    assert set(model_names()) <= {line.split(" ")[0] for line in command("models", home=finished)[1].splitlines()}


def test_ui_names_a_port_that_is_taken(command, home, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, output = command("ui", "--port", str(taken.getsockname()[1]), home=home)
    assert code == 1
    assert "--port" in output


def test_rows_that_the_settings_no_longer_name_stay_out_of_todays_figures(command, home):
    before = len(tables_of(home)["risk"])
    set_settings(home, models='["garch"]', end="2020-03-20")
    assert "from the close of 2020-03-20" in command("run", home=home)[1]
    assert home.warehouse.query("select distinct date::text, model from latest_risk")[1] == [("2020-03-20", "garch")]
    assert home.warehouse.query("select distinct model from model_scoreboard")[1] == [("garch",)]
    assert len(tables_of(home)["risk"]) == before


def test_run_tells_of_a_stored_price_that_changed(command, home):
    closes = market(["^GSPC", "A", ODD])[0]
    closes.loc["2020-03-30", "A"] = 123.0
    set_prices(home, closes)
    assert "A 2020-03-30: prices.parquet changed" in command("run", home=home)[1]

"""Every script in examples/ and the notebook's cells run, at a small size."""

import json
import re
import runpy
import sys
from pathlib import Path

import pytest

from sv_pipeline.studies.presets import PRESETS

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SAMPLE = "--prices {sample}/sp500.csv --first 2016-12-01"
SMALL = "--days 520 --sizes 250 --replications 3"

# For each script: its arguments, the number of tables and of figures that it makes, and something that it prints.
SCRIPTS = {
    "ahsan_dufour": ("--max-order 2 --lags 10 --draws 19", 11, 1, "R-ARMA-SV"),
    "blasques_gorgi": (SAMPLE, 4, 7, "0.7246"),  # the root of (1 + 1/20) / (1 + 1/1)
    "cantin": (SAMPLE + " --vix {sample}/vix.csv", 4, 11, "historical"),
    "francq_zakoian": ("--nu 1 inf", 3, 3, "one_step"),
    "jilani": ("", 5, 4, "-10.8060"),
}


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    def run(script, arguments):
        words = [word.format(sample=ROOT / "data/sample") for word in arguments.split()]
        monkeypatch.setattr(sys, "argv", [f"{script}.py", *words])
        runpy.run_path(str(EXAMPLES / f"{script}.py"), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    for name in ("ahsan_dufour_1_bayes", "ahsan_dufour_2_bayes"):
        short = [model | {"draws": 20, "warmup": 10} for model in PRESETS[name].models]
        monkeypatch.setitem(PRESETS, name, PRESETS[name]._replace(models=short))
    return run


def test_every_script_is_run_here():
    assert {file.stem for file in EXAMPLES.glob("*.py")} == {*SCRIPTS, "common"}


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_makes_its_tables_and_figures(script, run):
    arguments, tables, figures, words = SCRIPTS[script]
    printed = run(script, f"{SMALL} {arguments}")
    assert words in printed
    assert len(printed.strip().split("\n\n")) == 2 * tables + 1  # each has a title, and a last line names the page
    assert len(re.findall('class="plotly-graph-div"', Path(f"{script}.html").read_text(encoding="utf-8"))) == figures


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("tables", "choose from mapping"),
        ("fits --prices absent.csv", "absent.csv"),
        (f"fits {SAMPLE} --ticker ACME", "no ticker ACME"),
        (f"fits {SAMPLE} --last 2016-12-31", "at least 500"),
    ],
)
def test_a_mistake_on_the_command_line_is_explained(arguments, words, run, capsys):
    with pytest.raises(SystemExit):
        run("jilani", arguments)
    assert words in capsys.readouterr().err


def test_the_notebook_has_no_outputs_and_reaches_its_verdict(monkeypatch):
    cells = json.loads((EXAMPLES / "study.ipynb").read_text(encoding="utf-8"))["cells"]
    settings, *others = code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code)
    monkeypatch.chdir(EXAMPLES)
    names = {}
    exec("".join(settings["source"]), names)
    names |= {"WINDOW": 600, "TESTED": 250, "REFIT": "never", "REPLICATIONS": 2}
    for cell in others:
        exec("".join(cell["source"]), names)
    assert names["backtest"].n == 250
    assert names["best"] != "historical"
    assert {fit.status for fit in names["fits"].values()} <= {"ok", "boundary"}

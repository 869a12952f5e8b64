import json
import re

import pytest

import sv_pipeline as sv
from sv_pipeline.cli import main

SMALL = ["--sizes", "300,600", "--replications", "5"]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["study", *arguments])
    return stop.value.code, *capsys.readouterr()


def test_the_command_gives_what_python_gives(capsys):
    design = ["--models", "sv_linear,sv_warma:lags=3,robust=true", "--truth", "mu=-9,phi=.8,sigma=0.5", "--seed", "4"]
    code, out, _ = run(capsys, *design, *SMALL, "--format", "json")
    models = ["sv_linear", {"model": "sv_warma", "lags": 3, "robust": True}]
    table = sv.study(models, {"mu": -9, "phi": 0.8, "sigma": 0.5}, [300, 600], 5, seed=4).table
    assert code == 0
    assert [row["rmse"] for row in json.loads(out)] == table["rmse"].tolist()


def test_the_picture_needs_no_network(capsys, tmp_path):
    code, out, _ = run(capsys, "--models", "sv_warma", *SMALL, "--html", str(tmp_path / "study.html"))
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert code == 0
    assert out.split()[:5] == ["model", "size", "parameter", "truth", "bias"]
    assert "sv_warma: phi" in page
    assert not re.search(r"<script[^>]*\bsrc=", page)


def test_a_terminal_shows_progress(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    _, out, err = run(capsys, "--models", "sv_warma", *SMALL)
    assert "10/10" in err
    assert "10/10" not in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--truth", "mu"], "name=value"),
        (["--sizes", "many"], "'many'"),
        (["--models", "sv_warma:lag=2"], "Did you mean 'lags'"),
        (["--html", "no/such/folder/study.html"], "folder that exists"),
    ],
)
def test_a_mistake_gets_one_message(capsys, arguments, words):
    code, _, err = run(capsys, "--models", "sv_edv", *arguments)
    assert code == 1
    assert words in err

"""Coming earnings reports and pinned prices, in `show`, `status` and the report."""

import datetime as dt

import numpy as np
import pytest

from sv_pipeline.cli.show import show_home
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.reports.publishing import publish
from sv_pipeline.warehouse.blind_spots import coming_reports, pinned_prices
from sv_pipeline_tests.engine.homes import make_home, market, update

CLOSE = dt.date(2020, 3, 31)
REPORTS = {  # the horizon ends on 2 April
    "2020-03-30,after,": False,
    "2020-03-31,before,": False,
    "2020-03-31,after,": True,
    "2020-03-31,,": True,
    "2020-04-01,,2020-03-31": True,
    "2020-04-01,,2020-04-01": False,
    "2020-04-02,before,": True,
    "2020-04-02,,": True,
    "2020-04-02,after,": False,
    "2020-04-03,before,": False,
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    closes, vix = market()
    closes.iloc[-30:, 1] = closes.iloc[-31, 1] * (1 + np.resize([5e-4, 0], 30))
    earnings = '[earnings]\nsource = "files"\npath = "earnings.csv"'
    home = make_home(
        tmp_path_factory.mktemp("home"),
        closes,
        vix,
        sections=earnings,
        start="2020-03-25",
        models='["historical"]',
        horizons="[1, 2]",
    )
    rows = [f"T{number},{report}" for number, report in enumerate(REPORTS)]
    (home.path / "earnings.csv").write_text(
        "\n".join(["ticker,date,timing,announced", *rows, "B,2020-04-01,after,", ""])
    )
    update(home)
    return home


def test_a_report_is_named_if_it_was_known_and_can_move_a_close_within_the_horizon(home):
    with home.warehouse.read() as connection:
        named = [bool(coming_reports(connection, home.settings(), [f"T{n}"], CLOSE)) for n in range(len(REPORTS))]
    assert named == list(REPORTS.values())


def test_a_price_is_pinned_only_once_it_has_stopped_moving(home):
    with home.warehouse.read() as connection:
        assert list(pinned_prices(connection, ["A", "B"], CLOSE)) == ["A"]
        assert not pinned_prices(connection, ["A", "B"], CLOSE - dt.timedelta(days=35))


def test_show_status_and_the_report_name_both(home, capsys):
    report, pinned = "B on 2020-04-01 after the close", "usual level for A."
    show_home(home)
    shown = " ".join(capsys.readouterr().out.split())
    done = publish(PipelineConfig.of(home))
    pages = {name: path.read_text("utf-8") for name, path in [("", done.overview), *done.pages]}
    assert [(report in text, pinned in text) for text in (shown, pages[""], pages["A"], pages["B"])] == [
        (True, True),
        (True, True),
        (False, True),
        (True, False),
    ]
    (finding,) = (one for one in status_of(PipelineConfig.of(home)).findings if pinned in one.what)
    assert not finding.needs_attention

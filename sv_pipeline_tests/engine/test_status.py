"""`status` says what is stale or broken before a run, and a run leaves nothing of what is gone."""

import datetime as dt
import shutil

import numpy as np
import pytest

from sv_pipeline.calendars import Calendar, calendar_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.home import Home
from sv_pipeline_tests.engine.homes import RESULTS, clean_run, make_home, market, set_prices, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same

FUND = '[portfolios.fund]\nweights = { A = 0.5, B = 0.5 }\nmodels = ["historical"]\n'
SMALL = {"models": '["historical"]', "start": "2020-03-02"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    update(home := make_home(tmp_path_factory.mktemp("finished"), sections=FUND, **SMALL))
    assert attention(home) == ""
    return home


@pytest.fixture
def home(finished, tmp_path):
    return Home.at(shutil.copytree(finished.path, tmp_path / "home"))


def attention(home):
    findings = status_of(PipelineConfig.of(home)).findings
    return " ".join(f"{finding.what} {finding.remedy}" for finding in findings if finding.needs_attention)


def edit(home, old, new):
    home.settings_file.write_text(home.settings_file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[prices]", "[prices]\nmax_gap = 2", "`max_gap` has changed"),
        ('[[implied]]\nunderlying = "^GSPC"\nsource = "files"\npath = "vix.parquet"', "", "[[implied]] have changed"),
        ("[prices]", '[prices]\ntickers = ["A"]', "Portfolio fund cannot be computed. Unknown ticker 'B'"),
        ('source = "files"\npath = "prices.parquet"', 'source = "yahoo"\ntickers = ["A", "B", "C"]', "not yet read: C"),
        ("start =", "end = 2020-03-20\nstart =", "`latest_risk`"),
    ],
)
def test_status_says_what_a_changed_setting_makes_stale_or_breaks(home, old, new, said):
    edit(home, old, new)
    assert said in attention(home)


def test_a_ticker_whose_whole_history_is_quarantined_leaves_no_result(home):
    set_prices(home, market()[0].assign(**{"^GSPC": -1.0}))
    update(home)
    assert_same(tables_of(home, RESULTS), clean_run(home))
    assert home.warehouse.query("select distinct ticker from latest_risk order by 1")[1] == [("A",), ("B",)]
    assert home.warehouse.query("select distinct tickers from model_scoreboard")[1] == [(2,)]


@pytest.fixture
def exchange(monkeypatch):
    """Makes the calendar 24/5 one whose holidays are known up to a given day."""

    def release(covered_until, holidays=()):
        monkeypatch.setattr(Calendar, "covered", property(lambda self: (dt.date.min, covered_until)))
        monkeypatch.setitem(vars(calendar_of("24/5")), "_week", np.busdaycalendar(holidays=list(holidays)))

    return release


def test_a_calendars_end_is_announced_and_new_holidays_make_the_days_from_there_stale(tmp_path, exchange):
    closes, _ = market(["A"])
    holiday = closes["2020-03-10":"2020-03-19"].index
    exchange(dt.date.today() + dt.timedelta(days=30))
    update(home := make_home(tmp_path / "home", closes[:"2020-03-09"], horizons="[1, 3]", **SMALL))
    (note,) = [finding for finding in status_of(PipelineConfig.of(home)).findings if finding.kind == "calendar"]
    assert not note.needs_attention

    exchange(dt.date(2020, 3, 6))
    set_prices(home, closes.drop(holiday))
    update(home)
    assert "1 return(s) are left out, the first on 2020-03-20" in attention(home)

    exchange(dt.date.max, holiday.date)
    assert "changed the sessions of 24/5, from 2020-03-10 on" in attention(home)
    update(home)
    assert attention(home) == ""
    risk = tables_of(home)["risk"].query("horizon == 3").set_index("date")["target_date"].astype(str)
    assert (set(risk.loc[["2020-03-05"]]), set(risk.loc[["2020-03-20"]])) == ({"2020-03-20"}, {"2020-03-25"})
    assert_same(tables_of(home), clean_run(home))

import datetime as dt

import exchange_calendars
import pandas as pd
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.orchestration.partitions import trading_days
from sv_pipeline_tests.engine.homes import make_home


def keys(tmp_path, calendar, start, **settings):
    home = make_home(tmp_path, calendar=f'"{calendar}"', start=start, **settings)
    return trading_days(PipelineConfig(home, home.settings())).get_partition_keys()


@pytest.mark.parametrize("end", ["2018-12-31", "2018-11-21", "2018-11-24", "2018-12-28"])
@pytest.mark.parametrize("calendar", ["XNYS", "XTAE"])
def test_partitions_are_the_exchanges_trading_days(tmp_path, calendar, end):
    sessions = exchange_calendars.get_calendar(calendar, start="2018-01-01", end=end).sessions
    assert keys(tmp_path, calendar, "2018-01-01", end=end) == sessions.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize("days_to_end", [None, 0, 30, 3000])
def test_live_home_has_todays_partition_and_no_later_one(tmp_path, days_to_end):
    today = dt.datetime.now(dt.UTC).date()
    end = {} if days_to_end is None else {"end": today + dt.timedelta(days_to_end)}
    expected = pd.date_range(end=today, periods=10).strftime("%Y-%m-%d").tolist()
    assert keys(tmp_path, "24/7", expected[0], **end) == expected

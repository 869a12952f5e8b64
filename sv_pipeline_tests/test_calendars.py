import datetime as dt

import numpy as np
import pytest

from sv_pipeline.calendars import calendar_of, propose
from sv_pipeline.data.sources.symbols import calendar_for
from sv_pipeline.errors import UserError

NYSE = calendar_of("XNYS")


def day(text):
    return dt.date.fromisoformat(text)


@pytest.mark.parametrize(("code", "count"), [("XNYS", 251), ("XTKS", 245), ("24/5", 261), ("24/7", 365)])
def test_the_trading_days_of_2018(code, count):
    assert len(calendar_of(code).days(day("2018-01-01"), day("2018-12-31"))) == count


def test_counting_days_skips_weekends_and_closures():
    assert NYSE.after([day("2018-12-04"), day("2018-12-22")], [1, 2]).tolist() == [day("2018-12-06"), day("2018-12-26")]
    assert NYSE.on_or_before(day("2001-09-14")) == day("2001-09-10")
    assert NYSE.on_or_after(day("2001-09-11")) == day("2001-09-17")


def test_every_weekday_counts_before_an_exchanges_rules_begin():
    assert len(calendar_of("XTKS").days(day("1990-01-01"), day("1990-01-14"))) == 10


def test_only_the_americas_see_the_same_days_vix():
    lags = {code: calendar_of(code).new_york_lag for code in ("XNYS", "XTSE", "XLON", "XTKS", "24/5", "24/7")}
    assert lags == {"XNYS": 0, "XTSE": 0, "XLON": 1, "XTKS": 1, "24/5": 1, "24/7": 1}


@pytest.mark.parametrize(
    ("code", "now", "finished"),
    [("XNYS", "20:59", "2021-01-04"), ("XNYS", "21:00", "2021-01-05"), ("24/7", "23:59", "2021-01-04")],
)
def test_a_day_is_finished_at_its_close(code, now, finished):
    assert calendar_of(code).last_finished(dt.datetime.fromisoformat(f"2021-01-05T{now}Z")) == day(finished)


@pytest.mark.parametrize("code", ["NYSEE", "xnys"])
def test_an_unknown_calendar_is_named(code):
    with pytest.raises(UserError, match=r"Unknown calendar.*Did you mean"):
        calendar_of(code).days(day("2018-01-01"), day("2018-12-31"))


@pytest.mark.parametrize("code", ["XNYS", "XLON", "XTKS", "24/5", "24/7"])
def test_the_proposed_calendar_is_the_one_that_made_the_dates(code):
    assert propose(np.delete(calendar_of(code).days(day("2016-01-01"), day("2018-12-31")), 100)) == code


def test_symbols_name_their_calendar():
    assert calendar_for(["AAPL", "BRK-B", "^GSPC"]) == "XNYS"
    assert calendar_for(["7203.T", "^N225"]) == "XTKS"
    assert calendar_for(["AAPL", "SAP.DE"]) == "24/5"
    assert calendar_for(["AAPL", "BTC-USD"]) == "24/7"

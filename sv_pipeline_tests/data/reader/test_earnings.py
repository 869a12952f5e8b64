"""Files of earnings dates."""

import pandas as pd
import pytest

from sv_pipeline import UserError
from sv_pipeline.data.reader import read_earnings
from sv_pipeline.read_options import ReadOptions

REPORTS = [("2021-01-27", "ACME", "after"), ("2021-04-28", "ACME", "before")]
LAYOUTS = {
    "plain": "date,ticker,timing\n2021-04-28,ACME,before\n2021-01-27,ACME,after",
    "no header": "2021-01-27,AMC,ACME\n2021-04-28,BMO,ACME\n",
    "titled": "Earnings\nAs of,2021-05-01\n\nSymbol,Date,Call\nACME,1/27/21,After Close\nACME,4/28/21,Pre-market\n",
    "yfinance": "Earnings Date,EPS Estimate\n2021-04-28 07:00:00-04:00,1.1\n2021-01-27 16:00:00-05:00,\n",
    "a web page's text": 'Symbol,Earnings Date\nACME,"Apr 28, 2021, 8 AMEDT"\nACME,"January 27, 2021 at 4 PM EST"\n',
    "fiscal dates too": "code,date,report_date,before_after_market\nACME,2020-12-31,2021-01-27,AfterMarket\n"
    "ACME,2021-03-31,2021-04-28,BeforeMarket\n",
    "hyphens": "symbol,date,time\nACME,2021-01-27,time-after-hours\nACME,2021-04-28,time-pre-market\n",
    "clocks": "TICKER;ANNDATS;ANNTIMS\nACME;20210127;16:05:00\nACME;20210428;6:30 AM\n",
    "during the session": "date,hour,symbol\n2021-01-27,amc,ACME\n2021-04-28,dmh,ACME\n",
}


def reports(reading):
    return [
        (f"{row.date:%Y-%m-%d}", row.ticker, row.timing) for row in reading.earnings.fillna({"timing": ""}).itertuples()
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_vendors_layouts(write, layout):
    reading = read_earnings(write(LAYOUTS[layout]))
    assert reports(reading) == REPORTS
    assert reading.warnings() == []


def test_a_time_that_is_not_given_stays_unknown(write):
    text = "date,ticker,time\n2021-01-27 00:00,A,not-supplied\n2021-01-27,B,\n2021-01-27,C,TAS\n2021-01-27,D,soon\n"
    reading = read_earnings(write(text))
    assert reading.earnings["timing"].isna().all()
    assert reading.notes == ("The timing 'soon' is not understood, and was left unknown. Write before or after.",)


def test_times_in_utc_are_converted_to_the_zone_that_is_set(write):
    path = write("date\n2021-01-28T01:00:00Z\n2021-04-28T15:30:00Z\n")
    assert reports(read_earnings(path, ReadOptions(date_zone="America/New_York"))) == REPORTS
    assert "date_zone" in read_earnings(path).notes[0]


def test_repeats_merge_and_keep_the_first_announcement(write):
    rows = ["27/01/2021,A,post,05/01/2021", "27/01/2021,A,,04/01/2021", "27/01/2021,B,pre,", "27/01/2021,B,post,"]
    reading = read_earnings(write("\n".join(["date,ticker,timing,announced", *rows, ""])))
    assert reports(reading) == [("2021-01-27", "A", "after"), ("2021-01-27", "B", "")]
    assert list(reading.earnings["announced"]) == [pd.Timestamp("2021-01-04"), pd.NaT]


def test_a_two_digit_year_may_lie_ahead(write):
    year = pd.Timestamp.now().year + 1
    reading = read_earnings(write(f"date,ticker\n10/28/{year - 2001},A\n1/27/{year - 2000},A\n"))
    assert list(reading.earnings["date"].dt.year) == [year - 1, year]


def test_bad_rows_are_rejected_and_a_cut_line_waits(write):
    rows = "2021-01-27,AAPL\n2021-02-30,AAPL\n2021-03-01,\nSource: a vendor\n2021-04-28,AA"
    reading = read_earnings(write("date,ticker\n" + rows))
    assert reports(reading) == [("2021-01-27", "AAPL", "")]
    assert list(reading.rejected["reason"]) == ["not a date", "no ticker"]
    assert reading.cut.held_back


def test_a_header_alone_gives_no_reports(write):
    assert read_earnings(write("date,ticker\n")).earnings.empty


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_parquet_and_workbooks(tmp_path, suffix):
    frame = pd.DataFrame({"date": pd.to_datetime(["2021-01-27 16:30", "2021-04-28 07:00"]), "ticker": "ACME"})
    getattr(frame, "to_parquet" if suffix == "parquet" else "to_excel")(path := tmp_path / f"dates.{suffix}")
    assert reports(read_earnings(path)) == REPORTS


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        ("ticker,eps\nA,1.5\n", "date_column"),
        ("date,ticker\n03/04/2021,A\n", "dayfirst"),
        ("date,ticker\nsoon,A\n", "date_format"),
        ("date,firm\n2021-01-27,AAPL\n2021-01-28,MSFT\n", "ticker_column"),
    ],
)
def test_a_refusal_names_the_setting(write, text, setting):
    with pytest.raises(UserError, match=rf"Set {setting}.* under \[earnings\]"):
        read_earnings(write(text))

"""One made-up chain in many layouts, each of which must be read as the same quotes."""

import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader.chains import read_chain_file
from sv_pipeline_tests.made_up_chains import DAY, STRIKES, cboe_text, chain, long_form, symbols

WIDE = chain(strikes=STRIKES[20:65:2], tick=0.01)
LONG = long_form(WIDE)
BARE = LONG.drop(columns="symbol")
YFINANCE = LONG.rename(columns={"symbol": "contractSymbol"})[["contractSymbol", "strike", "bid", "ask"]].assign(
    lastTradeDate=pd.Timestamp("2021-03-03 20:59:01", tz="UTC") - pd.to_timedelta(LONG.index % 3, unit="D"),
    lastPrice=1.0,
    inTheMoney=True,
)
IS_CALL = LONG["type"] == "call"


def csv(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def old_cboe():
    lines = ["ACME (ACME INC),100.02,+0.5,", "Mar 03 2021 @ 16:31 ET,Bid,100.01,Ask,100.03,"]
    lines.append("Calls,Last Sale,Bid,Ask,Puts,Last Sale,Bid,Ask,")
    for row in WIDE.itertuples():
        call, put = (
            f"{row.expiry:%y %b} {row.strike:.2f} (ACME{row.expiry:%y%d}{chr(base + row.expiry.month)}{row.strike:g}-E)"
            for base in (64, 76)
        )
        lines.append(f"{call},1,{row.call_bid},{row.call_ask},{put},1,{row.put_bid},{row.put_ask},")
    return "\n".join(lines) + "\n"


def puts_first():
    columns = WIDE[["date", "expiry", "put_bid", "put_ask", "strike", "call_bid", "call_ask"]]
    return ",,PUTS,,,CALLS,\n" + csv(columns, header=["Date", "Expiry", "Bid", "Ask", "Strike", "Bid", "Ask"])


LAYOUTS = {
    "cboe": lambda: cboe_text(WIDE),
    "cboe before 2019": old_cboe,
    "wide": lambda: csv(WIDE),
    "wide, shuffled and repeated": lambda: csv(pd.concat([WIDE, WIDE[:5]]).sample(frac=1, random_state=0)),
    "wide, German": lambda: csv(WIDE, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "wide, in brackets": lambda: csv(
        WIDE, header=["[QUOTE_DATE]", " [EXPIRE_DATE]", " [STRIKE]", " [C_BID]", " [C_ASK]", " [P_BID]", " [P_ASK]"]
    ),
    "wide, joined labels": lambda: csv(
        WIDE, header=["DATE", "EXPIRATION", "STRIKE", "CALLBID", "CALLASK", "BIDPUT", "ASKPUT"]
    ),
    "wide, puts first": puts_first,
    "wide, pivoted": lambda: BARE.pivot(index=["date", "expiry", "strike"], columns="type").to_csv(),
    "long": lambda: csv(BARE, date_format="%m/%d/%y"),
    "long, by symbol": lambda: csv(LONG[["date", "symbol", "bid", "ask"]].replace("ACME", "ACME  ", regex=True)),
    "long, expiring at midnight": lambda: csv(BARE.assign(expiry=BARE["expiry"] + pd.Timedelta("23:59:59"))),
    "long, by days": lambda: csv(BARE.assign(expiry=(BARE["expiry"] - DAY).dt.days).rename(columns={"expiry": "dte"})),
    "long, with a footer": lambda: csv(BARE, sep="\t") + "\nSource: made up\n",
    "OptionMetrics": lambda: csv(
        BARE.assign(type=BARE["type"].str[0].str.upper(), strike=BARE["strike"] * 1000),
        header=["date", "exdate", "cp_flag", "strike_price", "best_bid", "best_offer"],
        date_format="%Y%m%d",
    ),
    "snapshots": lambda: csv(
        pd.concat([BARE.assign(date="2021-03-03 15:00:00+00:00", bid=0), BARE.assign(date="2021-03-03 21:00:00+00:00")])
    ),
    "yfinance": lambda: csv(YFINANCE, index=True),
}


def assert_is_the_chain(quotes):
    pd.testing.assert_frame_equal(quotes[list(WIDE)], WIDE, check_dtype=False)


def write(folder, text, name="quotes.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_quotes(tmp_path, layout):
    quotes = sv.read_chain(write(tmp_path, LAYOUTS[layout]()))
    assert_is_the_chain(quotes)
    assert sv.model_free_volatility(quotes) == pytest.approx(sv.model_free_volatility(WIDE))


def test_calls_and_puts_are_joined_from_two_files_or_two_sheets(tmp_path):
    (tmp_path / "pair").mkdir()
    YFINANCE[IS_CALL].to_parquet(tmp_path / "pair" / "a.parquet")
    YFINANCE[~IS_CALL].to_csv(tmp_path / "pair" / "b.csv", encoding="utf-16")
    assert_is_the_chain(sv.read_chain(tmp_path / "pair"))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for side, rows in BARE.groupby("type"):
            rows.drop(columns="type").to_excel(book, sheet_name=f"{side}s", index=False)
    assert_is_the_chain(sv.read_chain(tmp_path / "book.xlsx"))


@pytest.mark.parametrize(
    ("saved", "day"),
    [
        ("March 6 2021, 8:09 PM EST", "2021-03-05"),  # a Saturday
        ("March 8, 2021 at 7:15\u202fAM EST", "2021-03-05"),  # before Monday's open
        ("February 15, 2021 at 1:00 PM EST", "2021-02-12"),  # a holiday
        ("March 3, 2021 at 1:31 PM PST", "2021-03-03"),
        ("4 March 2021 at 11:31 am GMT+8", "2021-03-03"),
        ("3. März 2021 um 22:31 MEZ", "2021-03-03"),
        ("3 de marzo de 2021, 4:31 p. m. GMT-5", "2021-03-03"),
    ],
)
def test_a_download_belongs_to_the_last_close_before_it_was_saved(tmp_path, saved, day):
    quotes = sv.read_chain(write(tmp_path, cboe_text(WIDE, saved)))
    assert set(quotes["date"]) == {pd.Timestamp(day)}
    assert "minutes" not in quotes


def test_a_download_during_the_session_keeps_its_time_to_expiry(tmp_path):
    with pytest.warns(UserWarning, match="240 minutes before the close"):
        quotes = sv.read_chain(write(tmp_path, cboe_text(WIDE, "March 3, 2021 at 9:00 AM PST")))
    assert sv.implied_terms(quotes)["days"].tolist() == pytest.approx([23 + 4 / 24, 37 + 4 / 24])


def test_a_weekend_in_a_column_is_friday_unless_the_market_never_closes(tmp_path):
    path = write(tmp_path, csv(WIDE.assign(date="2021-03-07")))
    assert sv.read_chain(path)["date"][0] == pd.Timestamp("2021-03-05")
    assert sv.read_chain(path, calendar="24/7")["date"][0] == pd.Timestamp("2021-03-07")


def test_a_date_in_the_name_dates_the_quotes_unless_it_is_their_expiry(tmp_path):
    first = YFINANCE[LONG["expiry"] == "2021-03-26"]
    assert sv.read_chain(write(tmp_path, csv(first), "ACME_2021-03-26.csv"))["date"][0] == DAY
    undated = csv(first.drop(columns="lastTradeDate"))
    assert sv.read_chain(write(tmp_path, undated, "20210303_20210326.csv"))["date"][0] == DAY
    with pytest.raises(sv.UserError, match="on which day it was quoted"):
        sv.read_chain(write(tmp_path, undated, "ACME_2021-03-26.csv"))
    assert sv.read_chain(tmp_path / "ACME_2021-03-26.csv", date="2021-03-03")["date"][0] == DAY


def test_two_roots_of_one_expiry_are_kept_apart_by_their_settlement(tmp_path):
    both = pd.concat([WIDE.assign(root="SPX"), WIDE.assign(root="SPXW")], ignore_index=True)
    quotes = sv.read_chain(write(tmp_path, cboe_text(both, root=both["root"])))
    assert set(quotes["ticker"]) == {"SPX"}
    assert sv.implied_terms(quotes)["days"].tolist() == pytest.approx([23 - 6.5 / 24, 23, 37 - 6.5 / 24, 37])


def test_adjusted_contracts_are_left_out(tmp_path):
    adjusted = long_form(WIDE, "ACME1").assign(bid=50.0, ask=51.0)
    with pytest.warns(UserWarning, match="adjusted contracts of 'ACME1'"):
        assert_is_the_chain(sv.read_chain(write(tmp_path, csv(pd.concat([LONG, adjusted])))))


def test_several_underlyings_and_days_stay_apart(tmp_path):
    later = chain(0.3, date="2021-03-04", tick=0.01)
    path = write(tmp_path, csv(pd.concat([LONG, long_form(later), long_form(chain(0.4, tick=0.01), "B")])))
    assert sv.model_free_volatility(sv.read_chain(path)).tolist() == pytest.approx([25, 30, 40], rel=0.01)
    assert sv.model_free_volatility(sv.read_chain(path, ticker="B")) == pytest.approx(40, rel=0.01)


def test_a_row_that_cannot_be_a_quote_is_left_out_with_its_reason(tmp_path):
    rows = BARE.astype(str)
    rows.loc[3, "bid"], rows.loc[4, "ask"], rows.loc[5, "strike"] = "1.2.3", "-1", "0"
    rows.loc[6, "expiry"], rows.loc[7, "type"] = "soon", "future"
    reading = read_chain_file(
        write(tmp_path, csv(pd.concat([rows, rows[8:9].assign(bid="0.5")])) + "2021-03-03,2021-0")
    )
    assert set(reading.rejected_rows()["reason"]) == {
        *("not a number", "a negative quote", "no positive strike", "no expiry", "neither a call nor a put"),
        "two different quotes for one option",
    }
    assert reading.quotes.index[reading.quotes["call_bid"].isna()].tolist() == [3, 4, 5, 6, 7, 8]
    assert reading.cut


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,close\n2021-03-03,100\n", "needs strike, bid and ask"),
        ("date,expiry,type,strike,bid,ask\n", "no quotes"),
        (csv(BARE.drop(columns="type")), "which rows are calls"),
        (csv(BARE.drop(columns="expiry")), "no column of expiries"),
        (csv(BARE.drop(columns="strike")), "no column of strikes"),
        (csv(BARE.assign(rate=4.5)), "yearly fractions"),
        (csv(BARE.assign(date="03/05/2021", expiry="04/06/2021")), "Set dayfirst"),
        (cboe_text(WIDE) + cboe_text(WIDE, "March 4, 2021 at 4:31 PM EST"), "several downloads"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_in_doubt_is_refused_with_what_would_settle_it(tmp_path, text, message):
    with pytest.raises(sv.UserError, match=message):
        sv.read_chain(write(tmp_path, text))


def test_a_standard_expiry_before_2015_is_the_friday_on_which_it_settled(tmp_path):
    old = chain(days=[17], date="2010-03-03", tick=0.01)
    quotes = old.assign(symbol=symbols(old, "SPX", "C")).drop(columns="expiry")
    assert set(sv.read_chain(write(tmp_path, csv(quotes)))["expiry"]) == {pd.Timestamp("2010-03-19")}

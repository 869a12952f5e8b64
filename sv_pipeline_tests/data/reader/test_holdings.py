import pandas as pd
import pytest

from sv_pipeline.data.reader.holdings import read_holdings
from sv_pipeline.errors import UserError


def read(tmp_path, text, value=None):
    (tmp_path / "holdings.csv").write_text(text, encoding="utf-8")
    return read_holdings(tmp_path / "holdings.csv", value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("ticker,weight\nA,0.75\nB,-0.25\ncash,0.5\n", None),
        ("Positions as of 2024-03-01\nMade on 2024-03-04 by Ops\nticker,weight\nA,0.75\nB,-0.25\ncash,0.5\n", None),
        ("As of March 1, 2024\nticker;weight\nA;0,75\nB;-0,25\ncash;0,5\n", None),
        ("Symbol;Weight (%)\r\nA;75,0\r\nB;-25\r\ncash;50\r\n", None),
        ("ticker\tweight\nA\t50%\nB\t-25%\nA\t25%\ncash\t50%\nAccount Total\t100%\n", None),
        (
            'Book\n\nSymbol,Qty,Market Value\nA,7,"$1,500.00"\nB,-1,($500.00)\ncash,,"$1,000.00"\n\nAs of today\n',
            2000,
        ),
    ],
)
def test_weights_and_money_give_the_same_positions(tmp_path, text, value):
    assert read(tmp_path, text) == (pytest.approx({"A": 0.75, "B": -0.25, "cash": 0.5}), value)


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_workbook_and_parquet_are_read_and_a_given_value_is_the_whole(tmp_path, kind):
    rows = pd.DataFrame({"ticker": ["A", "B"], "value": [300.0, -300.0]})
    (rows.to_excel if kind == "xlsx" else rows.to_parquet)(tmp_path / f"holdings.{kind}", index=False)
    assert read_holdings(tmp_path / f"holdings.{kind}", 1000) == ({"A": 0.3, "B": -0.3}, 1000)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ticker,shares\nA,10\n", "Numbers of shares will not do"),
        ("ticker,weight\nA,0.5\nB,\n", "'B' has '' where a number should be"),
        ("ticker,weight\nA,0.5\n,0.2\n", "has no ticker"),
        ("ticker,value\nA,100\nB,-100\n", "add up to 0.00"),
        ("ticker,weight %\nA,3\nB,2\n", "could be percent or not"),
        ("ticker,value\nA,1,500\nB,200\n", "more fields than the header"),
        ("", "it is empty"),
    ],
)
def test_doubtful_file_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(UserError, match=rf"holdings\.csv: .*{words}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Side,Quantity,Market Value\nA,Long,3,1500\nB,Short,5,500\nCash & Cash Investments,,,1000",
        "Symbol,Amount,Price,Total Value\nA,3,500,1500\nB,-5,100,-500\nUS Dollar,,,1000",
        "Level,Symbol,Value\nSummary,A,1500\nLot,A,500\nLot,A,1000\nSummary,B,-500\nSummary,cash,1000",
        "Symbol,Currency,FXRateToBase,Value\nA,JPY,0.01,150000\nB,USD,1,-500\ncash,USD,1,1000",
        "As of,Symbol,Value\n2024-03-28,A,1500\n2024-03-28,B,-500\n2024-03-28,cash,1000\n2024-03-21,A,9",
        "Date,Symbol,Amount\n01/02/2020,A,1500\n03/04/2021,B,-500\n05/06/2022,cash,1000",
        "As of 03/04/2024\nticker,quantity,price,value\nA,three,n.m.,1500\nB,,,-500\ncash,,,1000",
    ],
)
def test_sides_lots_rates_and_dates_give_the_right_mix(tmp_path, text):
    assert read(tmp_path, text) == (pytest.approx({"A": 0.75, "B": -0.25, "cash": 0.5}), 2000)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ticker,currency,value\nA,USD,10\nB,JPY,900\n", "'JPY', 'USD', and it gives no rate"),
        ("date,ticker,value\n2024-03-21,A,10\n2024-03-28,A,12\n", "several dates"),
        ("ticker,amount,price\nA,10,5\n", "money or a number of shares"),
        ("ticker,isin,value\nA,FR0000000001,10\nA,ES0000000001,12\n", "several securities"),
    ],
)
def test_file_that_is_not_one_mix_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(UserError, match=words):
        read(tmp_path, text)


def test_symbol_that_could_have_prices_is_not_taken_for_cash(tmp_path):
    text = "ticker,asset class,weight\nUSD,,0.25\nBIL,Cash,0.25\nSUM,,0.25\nCASH,,0.125\nNAV,,0.125\n"
    assert list(read(tmp_path, text).weights) == ["USD", "BIL", "SUM", "CASH", "NAV"]


def test_future_of_no_value_is_left_out_with_a_note(tmp_path):
    (tmp_path / "fund.csv").write_text("Ticker,Asset Class,Value,Notional Value\nA,Equity,10,10\nF1,Futures,0,5\n")
    notes = []
    assert read_holdings(tmp_path / "fund.csv", on_note=notes.append) == ({"A": 1}, 10)
    assert "leaves out futures" in notes[0]

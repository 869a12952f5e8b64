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

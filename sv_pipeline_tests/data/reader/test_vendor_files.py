"""Real downloads, each against a literal reading of its own text."""

import csv
import json
from datetime import datetime

import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader import read_file, read_implied, read_returns

ISO, US = "%Y-%m-%d", "%m/%d/%Y"
# Rows above the data, the column and form of the date, the column of the close, and its decimal mark.
FILES = {
    "alpha_vantage.csv": (1, 0, ISO, 5, "."),
    "cboe_vix_history.csv": (1, 0, US, 4, "."),
    "cboe_vixcurrent.csv": (2, 0, US, 4, "."),
    "fred_vixcls_blank.csv": (1, 0, ISO, 1, "."),
    "fred_vixcls_dot.csv": (1, 0, ISO, 1, "."),
    "investing_en.csv": (1, 0, US, 1, "."),
    "investing_en_dayfirst.csv": (1, 0, "%d/%m/%Y", 1, "."),
    "investing_es.csv": (1, 0, "%d.%m.%Y", 1, ","),
    "investing_pt.csv": (1, 0, "%d.%m.%Y", 1, ","),
    "marketwatch.csv": (1, 0, US, 4, "."),
    "nasdaq_com.csv": (1, 0, US, 1, "."),
    "nse_india_index.csv": (1, 0, "%d-%b-%Y", 4, "."),
    "stooq_bulk.txt": (1, 2, "%Y%m%d", 7, "."),
    "stooq_en.csv": (1, 0, ISO, 4, "."),
    "stooq_pl.csv": (1, 0, ISO, 4, "."),
    "wsj.csv": (1, 0, "%m/%d/%y", 4, "."),
    "yahoo.csv": (1, 0, ISO, 5, "."),
    "yahoo_with_nulls.csv": (1, 0, ISO, 5, "."),
    "yfinance_3row_header.csv": (3, 0, ISO, 1, "."),
}


@pytest.mark.parametrize("name", FILES)
def test_dates_and_closes_are_those_of_the_text(market_data, name):
    skipped, date, form, close, mark = FILES[name]
    path = market_data / "vendor" / name
    expected = []
    for row in list(csv.reader(path.read_text("utf-8").splitlines()))[skipped:]:
        if row[close] not in ("", ".", "null"):
            digits = row[close].strip("$ ").replace("," if mark == "." else ".", "").replace(mark, ".")
            expected.append((datetime.strptime(row[date], form), float(digits)))
    reading = read_file(path)
    assert list(zip(reading.prices["date"], reading.prices["close"], strict=True)) == sorted(expected)
    assert reading.warnings() == []


def test_wide_file(market_data):
    path = market_data / "vendor" / "wide_one_column_per_ticker.csv"
    rows = csv.DictReader(path.read_text().splitlines())
    cells = [(name, row["date"], cell) for row in rows for name, cell in row.items() if cell and name != "date"]
    expected = [(pd.Timestamp(date), ticker, float(cell)) for ticker, date, cell in sorted(cells)]
    assert list(read_file(path).prices.itertuples(index=False)) == expected


@pytest.mark.parametrize(
    ("name", "cause"),
    [("vendor/investing_de_monthly.csv", "monthly data"), ("dem_gbp.csv", "returns"), ("nikkei.csv", "returns")],
)
def test_refusals(market_data, name, cause):
    with pytest.raises(sv.UserError, match=f"it holds {cause}|' holds {cause}"):
        read_file(market_data / name)


def test_made_up_files_in_vendors_layouts_read_as_listed(market_data):
    cases = market_data.parent / "cases"
    if not cases.is_dir():
        pytest.skip("The test data has no folder of cases beside it.")
    for name, case in json.loads((cases / "expected.json").read_text()).items():
        if name.startswith("prices/"):
            found = {}
            for ticker, rows in read_file(cases / name).prices.groupby("ticker"):
                first, last = ([f"{row.date:%Y-%m-%d}", row.close] for row in rows.iloc[[0, -1]].itertuples())
                found[ticker] = {"rows": len(rows), "first": first, "last": last}
            assert found == case["series"], name


def test_returns_with_no_dates(market_data):
    path = market_data / "dem_gbp.csv"
    expected = [float(line.split(",")[0]) for line in path.read_text().splitlines()[1:]]
    assert list(read_returns(path).prices["close"]) == expected


@pytest.mark.parametrize(("name", "scale"), [("vix.parquet", 1), ("us_20_implied_3m.parquet", 100)])
def test_implied_units(market_data, name, scale):
    stored = pd.read_parquet(market_data / name)["close"]
    assert read_implied(market_data / name).prices["close"].sum() == pytest.approx(scale * stored.sum())

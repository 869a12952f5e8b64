"""Real prices from beyond New York, from the file to the risk."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.home import Home
from sv_pipeline_tests.data.ingestion.homes import column, select
from sv_pipeline_tests.engine.homes import update


def run(folder, prices, vix, *, calendar, start, end, underlying="^GSPC", model="garch", tickers=()):
    home = Home.at(folder)
    home.create(
        f"""start = {start}\nend = {end}\ncalendar = "{calendar}"\nmodels = ["{model}"]\nalphas = [0.01]
        [prices]\nsource = "files"\npath = '{prices}'\ntickers = {list(tickers)}
        [[implied]]\nunderlying = "{underlying}"\nsource = "files"\npath = '{vix}'\n"""
    )
    update(home)
    return home


@pytest.mark.parametrize(
    ("file", "ticker", "calendar", "days_a_year", "days_a_month"),
    [("bitcoin.parquet", "BTC", "24/7", 365, 30), ("world_indices.parquet", "DAX", "24/5", 252, 21)],
)
def test_a_ticker_has_risk_on_its_own_days_and_is_annualised_by_its_own_week(
    tmp_path, market_data, file, ticker, calendar, days_a_year, days_a_month
):
    start, end = dt.date(2019, 4, 15), dt.date(2019, 5, 10)  # Easter, May Day and Tokyo's Golden Week
    paths = market_data / file, market_data / "vix.parquet"  # the VIX stands in for the ticker's own index
    home = run(tmp_path, *paths, calendar=calendar, start=start, end=end, underlying=ticker)
    days = f"select date, ticker from {{}} where date between '{start}' and '{end}' order by all"
    assert select(home, days.format("(from risk where value_at_risk > 0)")) == select(home, days.format("returns"))

    closes = pd.read_parquet(paths[0]).query("ticker == @ticker and date <= @end")["close"]
    realised = 100 * np.sqrt(days_a_year * np.mean(np.diff(np.log(closes))[-days_a_month:] ** 2))
    assert column(home, f"select expected from vrp where model = 'realized' and date = '{end}'") == [
        pytest.approx(realised)
    ]


def test_the_nikkei_sees_the_vix_only_on_the_next_day(tmp_path, market_data):
    day = dt.date(2020, 2, 12)
    vix = pd.read_parquet(market_data / "vix.parquet")
    vix.assign(close=vix["close"].mask(vix["date"] == day, 80.0)).to_parquet(tmp_path / "shocked.parquet")
    setup = {
        "calendar": "XTKS",
        "start": "2020-02-10",
        "end": "2020-02-13",
        "model": "gas_vix",
        "tickers": ["NIKKEI225"],
    }
    calm, shocked = (
        select(
            run(tmp_path / path.stem, market_data / "world_indices.parquet", path, **setup),
            "select date, target_date, status, value_at_risk from risk order by date",
        )
        for path in (market_data / "vix.parquet", tmp_path / "shocked.parquet")
    )
    assert calm[0][:3] == (dt.date(2020, 2, 10), day, "ok")  # the 11th is a holiday in Tokyo
    assert shocked[:2] == calm[:2]
    assert shocked[2][3] > 1.2 * calm[2][3]

import pandas as pd
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.errors import UserError
from sv_pipeline_tests.data.ingestion.homes import (
    DAYS,
    column,
    configure,
    ingest_changes,
    make_home,
    save,
    select,
    walk,
)

VIX = walk("VIX")[["date", "close"]].assign(close=lambda rows: (rows["close"] / 5).round(2))
ENTRY = '[[implied]]\nsource = "files"\npath = "{}"\n{}\n'


def test_a_late_or_corrected_value_changes_its_underlying_from_that_day(tmp_path):
    home = make_home(tmp_path, {"A.csv": walk()}, more=ENTRY.format("vix.csv", 'underlying = "A"'))
    save(home, "vix.csv", VIX[:40])
    assert "its last implied volatility" in ingestion.ingest(home)["implied_volatility"].warnings[0]
    save(home, "vix.csv", VIX)
    assert ingest_changes(home, "implied_volatility") == {"A": DAYS[40]}
    save(home, "vix.csv", VIX.assign(close=VIX["close"].mask(VIX.index == 7, 30.0)))
    assert ingest_changes(home, "implied_volatility") == {"A": DAYS[7]}
    assert select(home, "select feed, new_value from corrections") == [("implied:30", 30.0)]
    assert select(home, "from warnings where kind = 'stale'") == []


@pytest.mark.parametrize(("end", "stale"), [(DAYS[39], []), (DAYS[55], ["A"])])
def test_a_series_is_stale_only_if_it_stops_short_of_the_end(tmp_path, end, stale):
    home = make_home(tmp_path, {"A.csv": walk()}, top=f"end = {end}", more=ENTRY.format("vix.csv", 'underlying = "A"'))
    save(home, "vix.csv", VIX[:40])
    ingestion.ingest(home)
    assert column(home, "select ticker from warnings where kind = 'stale'") == stale


def test_fractions_of_many_underlyings_sit_beside_points_at_another_maturity(tmp_path):
    entries = ENTRY.format("vix.csv", 'underlying = "A"') + ENTRY.format("many.csv", "maturity_days = 91")
    home = make_home(tmp_path, {"A.csv": walk()}, more=entries)
    save(home, "vix.csv", VIX)
    save(home, "many.csv", pd.concat(VIX.assign(ticker=name, close=VIX["close"] / 100) for name in "AB"))
    ingestion.ingest(home)
    rows = select(home, "select ticker, maturity_days, avg(implied) from implied_volatility group by all order by all")
    mean = pytest.approx(VIX["close"].mean())
    assert rows == [("A", 30, mean), ("A", 91, mean), ("B", 91, mean)]


def test_two_files_that_disagree_are_quarantined(tmp_path):
    home = make_home(tmp_path, {"A.csv": walk()}, more=ENTRY.format("vix*.csv", 'underlying = "A"'))
    save(home, "vix1.csv", VIX)
    save(home, "vix2.csv", VIX.assign(close=VIX["close"].mask(VIX.index == 7, 30.0)))
    outcome = ingestion.ingest(home)["implied_volatility"]
    assert (outcome.rows, outcome.quarantined) == (59, 2)
    assert column(home, "select distinct feed from quarantine") == ["implied:30"]


def test_a_file_without_tickers_needs_an_underlying(tmp_path):
    home = make_home(tmp_path, {"A.csv": walk()}, more=ENTRY.format("vix.csv", ""))
    save(home, "vix.csv", VIX)
    with pytest.raises(UserError, match="Set underlying"):
        ingestion.ingest(home)


def test_a_series_that_the_settings_no_longer_name_is_kept_but_not_used(tmp_path):
    home = make_home(tmp_path, {"A.csv": walk()}, more=ENTRY.format("vix.csv", 'underlying = "A"'))
    save(home, "vix.csv", VIX)
    ingestion.ingest(home)
    configure(home, more=ENTRY.format("vix.csv", 'underlying = "A"\nmaturity_days = 91'))
    ingestion.ingest(home)
    assert column(home, "select distinct maturity_days from implied_volatility") == [91]
    configure(home)
    assert ingest_changes(home, "implied_volatility") == {"A": DAYS[0]}
    assert select(home, "select (select count(*) from implied_volatility), count(*) from raw_implied") == [(0, 120)]


def test_the_vix_among_the_downloads_is_no_stock(tmp_path):
    files = {"A.csv": walk(), "VIX_History.csv": VIX}
    home = make_home(tmp_path, files, more=ENTRY.format("prices/VIX_History.csv", 'underlying = "A"'))
    assert ingestion.ingest(home)["implied_volatility"].rows == 60
    assert column(home, "select ticker from tickers") == ["A"]

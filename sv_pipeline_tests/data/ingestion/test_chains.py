"""Option chains through ingestion, from files and from the fake Yahoo."""

import datetime as dt
import shutil

import pytest

import sv_pipeline as sv
from sv_pipeline.data import ingestion
from sv_pipeline.data.ingestion import forgetting
from sv_pipeline.data.ingestion.chains import files
from sv_pipeline.data.smiles import market_smile
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import data_findings
from sv_pipeline.settings import parse_settings
from sv_pipeline_tests.data.fake_yahoo import Listing
from sv_pipeline_tests.data.ingestion.homes import DAYS, configure, make_home, save, select, walk
from sv_pipeline_tests.data.ingestion.test_yahoo import start_fake
from sv_pipeline_tests.made_up_chains import cboe_text, chain, long_form

ENTRY = '[[implied]]\nkind = "chain"\nsource = "files"\npath = "chains"\n'
OF_A = f'{ENTRY}underlying = "A"\n'
YAHOO = '[[implied]]\nkind = "chain"\nsource = "yahoo"\nunderlying = "A"\n'
FIRST, SECOND, THIRD = DAYS[40:43]  # a Friday, a Monday and a Tuesday
IMPLIED = "select date, round(implied) from implied_volatility order by ticker, maturity_days, date"


def quotes(volatility, date, root="A", **more):
    return long_form(chain(volatility, date=date, tick=0.01, **more), root)


def home_with(folder, chains, entry=OF_A, tickers=("A",)):
    home = make_home(folder, {f"{ticker}.csv": walk(ticker, DAYS[:43]) for ticker in tickers}, more=entry)
    (home.path / "chains").mkdir()
    for name, rows in chains.items():
        save(home, f"chains/{name}", rows)
    ingestion.ingest(home)
    return home


def ingest(home):
    """Run the steps that chains pass through."""
    steps = ("option_quotes", "implied_terms", "implied_volatility")
    return {name: ingestion.STEPS[name].run(home, home.settings()) for name in steps}


def findings(home):
    with home.warehouse.read() as connection:
        found = data_findings(connection, PipelineConfig.of(home))
        return {finding.what: finding.needs_attention for finding in found if finding.kind not in ("note", "too_short")}


def last_change(home):
    return select(home, "select since from _changes where table_name = 'implied_volatility' order by revision")[-1][0]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    saturday = cboe_text(chain(0.2, date=FIRST, tick=0.01), "March 2, 2019 at 9:00 AM EST", "A")
    chains = {"1.csv": saturday, "2.csv": quotes(0.25, SECOND), "3.csv": quotes(0.3, THIRD)}
    return home_with(tmp_path_factory.mktemp("chains"), chains)


@pytest.fixture
def home(original, tmp_path):
    return type(original).at(shutil.copytree(original.path, tmp_path / "home"))


def test_each_chain_gives_its_close_the_figures_that_python_gives(original):
    stored = select(original, "select implied, at_the_money, skew from implied_volatility order by date")
    direct = sv.model_free_volatility(sv.read_chain(original.path / "chains"), details=True)
    assert select(original, IMPLIED) == [(FIRST, 20), (SECOND, 25), (THIRD, 30)]
    assert stored == [
        pytest.approx(tuple(row), abs=1e-12) for row in direct[["implied", "at_the_money", "skew"]].to_numpy()
    ]
    assert findings(original) == {}
    assert ingestion.reasons_to_ingest(original, original.settings()) == []


def test_the_smile_is_that_of_the_newest_chain_up_to_the_day(original):
    with original.warehouse.read() as connection:
        smile = market_smile(connection, "A", FIRST + dt.timedelta(days=1), maturity_days=35)
        assert market_smile(connection, "A", DAYS[0]) is None
    assert (smile.date, smile.days) == (FIRST, 37)
    assert smile.implied[abs(smile.strikes - 100) < 8] == pytest.approx(20, abs=0.1)


def test_a_corrected_file_is_the_only_one_read_and_its_day_the_only_one_reduced(home, monkeypatch):
    read, original_reader = [], files.read_chain_file
    monkeypatch.setattr(files, "read_chain_file", lambda *args: read.append(args[0].name) or original_reader(*args))
    save(home, "chains/2.csv", quotes(0.4, SECOND))
    assert ingestion.changed_sources(home, home.settings()) == ["chains/2.csv"]
    assert ingest(home)["implied_terms"].changed == 2
    assert (read, last_change(home)) == (["2.csv"], SECOND)
    assert select(home, "select date, round(old_value), round(new_value) from corrections") == [(SECOND, 25, 40)]

    save(home, "chains/1.csv", (home.path / "chains/1.csv").read_text())
    assert [step.changed for step in ingest(home).values()] == [0, 0, 0]


def test_a_download_that_overwrites_or_outlives_its_file_stays_but_a_wrong_date_goes(home):
    (home.path / "chains/1.csv").unlink()
    save(home, "chains/3.csv", quotes(0.35, DAYS[43]))
    save(home, "chains/2.csv", quotes(0.25, SECOND).assign(date=DAYS[39]))
    ingest(home)
    assert [day for day, _ in select(home, IMPLIED)] == [DAYS[39], FIRST, THIRD, DAYS[43]]
    assert any(f"The newest is A on {SECOND}" in what for what in findings(home))


def test_the_later_of_two_downloads_counts_until_it_is_removed(home):
    again = quotes(0.4, THIRD)
    save(home, "chains/calls.csv", again[again["type"] == "call"])
    save(home, "chains/puts.csv", again[again["type"] == "put"])
    ingest(home)
    assert select(home, IMPLIED)[-1] == (THIRD, 40)
    for name in ("calls.csv", "puts.csv"):
        (home.path / "chains" / name).unlink()
    ingest(home)
    assert select(home, IMPLIED)[-1] == (THIRD, 30)


def test_bad_files_give_reasons_and_no_numbers_until_they_are_mended(home):
    negative = quotes(0.25, SECOND)
    negative.loc[5, "bid"] = -1
    save(home, "chains/2.csv", negative)
    save(home, "chains/3.csv", quotes(0.3, THIRD, days=[40]))
    save(home, "chains/4.csv", "<html>Access denied</html>")
    ingest(home)
    assert select(home, IMPLIED) == [(FIRST, 20), (SECOND, 25)]
    said = " ".join(findings(home))
    assert all(
        words in said for words in ("a negative quote", "do not bracket the maturity", "4.csv: it is a web page")
    )

    save(home, "chains/2.csv", quotes(0.25, SECOND))
    save(home, "chains/3.csv", quotes(0.3, THIRD))
    (home.path / "chains/4.csv").unlink()
    ingest(home)
    assert (findings(home), len(select(home, IMPLIED))) == ({}, 3)


def test_new_maturities_and_rates_need_no_file(home):
    shutil.rmtree(home.path / "chains")
    configure(home, more=f"{OF_A}maturity_days = [25, 35]\nrate = 0.5")
    assert "option chains" in " ".join(ingestion.reasons_to_ingest(home, home.settings()))
    ingest(home)
    assert select(home, "select maturity_days, count(*) from implied_volatility group by 1 order by 1") == [
        (25, 3),
        (35, 3),
    ]
    assert select(home, "select distinct rate from implied_terms") == [(0.5,)]
    configure(home)
    ingestion.ingest(home)
    assert (select(home, IMPLIED), findings(home)) == ([], {})


def test_options_go_to_their_own_underlying_as_its_prices_spell_it(tmp_path):
    chains = {
        "index.csv": quotes(0.2, FIRST, "SPXW"),
        "fund.csv": quotes(0.22, FIRST, "SPY"),
        "fund_later.csv": quotes(0.24, SECOND, "SPY"),
        "other.csv": quotes(0.4, THIRD, "BRKB"),
        "BRK-B_bare.csv": quotes(0.3, FIRST).drop(columns="symbol"),
    }
    home = home_with(tmp_path, chains, f'{ENTRY}underlying = "^GSPC"', ("^GSPC", "BRK-B"))
    assert select(home, IMPLIED) == [(FIRST, 20), (SECOND, 24)]
    configure(home, more=ENTRY)
    ingest(home)
    stored = select(home, "select ticker, round(implied) from implied_volatility order by all")
    assert stored == [("BRK-B", 30), ("BRK-B", 40), ("SPY", 22), ("SPY", 24), ("^GSPC", 20)]


@pytest.fixture
def yahoo(monkeypatch):
    fake = start_fake(monkeypatch)
    fake.listings["A"].options = lambda day: quotes({FIRST: 0.2, THIRD: 0.3}.get(day, 0.5), day)
    fake.evening_of(FIRST)
    return fake


def test_yahoos_quotes_are_fetched_once_and_a_missed_evening_stays_a_gap(tmp_path, yahoo):
    home = home_with(tmp_path, {}, YAHOO)
    yahoo.chains.clear()
    for later in (dt.timedelta(days=1), dt.timedelta(days=3, hours=-5)):  # to Saturday, then to Tuesday's noon
        yahoo.now += later
        ingest(home)
    assert yahoo.chains == []
    yahoo.evening_of(THIRD)
    ingest(home)
    assert select(home, IMPLIED) == [(FIRST, 20), (THIRD, 30)]
    assert any(f"The newest is A on {SECOND}" in what for what in findings(home))

    forgetting.forget(home, "A", THIRD)
    ingest(home)
    assert select(home, "select distinct date from option_quotes union from (select date from implied_terms)") == [
        (THIRD,)
    ]
    home.forgotten_file.unlink()
    ingest(home)
    assert select(home, IMPLIED) == [(FIRST, 20), (THIRD, 30)]

    home.warehouse.path.unlink()
    yahoo.trouble = lambda symbol: ConnectionError()
    ingestion.ingest(home)
    assert select(home, IMPLIED) == [(FIRST, 20), (THIRD, 30)]


def test_a_failed_or_empty_download_is_tried_again_and_stops_nothing(tmp_path, yahoo):
    yahoo.trouble = lambda symbol: (429, "Too Many Requests")
    home = home_with(tmp_path, {}, YAHOO)
    assert any("limiting our requests" in what for what in findings(home))
    yahoo.trouble, working = lambda symbol: None, yahoo.listings["A"].options
    yahoo.listings["A"].options = lambda day: working(day).assign(bid=0.0, ask=0.0)
    ingest(home)
    assert any("no bid for any option" in what for what in findings(home))
    yahoo.listings["A"].options = working
    yahoo.now += dt.timedelta(days=1)
    ingest(home)
    assert select(home, "select date from implied_volatility") == [(FIRST,)]
    assert select(home, "from warnings where feed = 'chain'") == []


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (f"{OF_A}rate = 4", "Write 4% as 0.04"),
        (f'{OF_A}units = "points"', "does not go with"),
        (f"{OF_A}rate = 0.01\n{OF_A}maturity_days = 91", "two rates"),
        (f"{OF_A}maturity_days = [30, 30]", "listed twice"),
        (OF_A.replace('kind = "chain"', "rate = 0.01"), "rate is for option quotes"),
        (YAHOO.replace('underlying = "A"', ""), "needs an underlying"),
    ],
    ids=range(6),
)
def test_settings_that_do_not_fit_a_chain_are_refused(entry, message):
    with pytest.raises(sv.UserError, match=message):
        parse_settings(f'start = 2019-01-02\n[prices]\nsource = "sample"\n{entry}')


def test_an_entry_that_names_no_underlying_fetches_every_ticker_that_has_options(tmp_path, yahoo):
    yahoo.listings["^SPX"] = Listing({}, options=lambda day: quotes(0.15, day, "SPXW"))
    prices = 'source = "files"\npath = "prices"\ntickers = ["A", "B", "^GSPC"]'
    home = make_home(tmp_path, prices=prices, more=YAHOO.replace('underlying = "A"', ""))
    ingest(home)
    assert select(home, "select ticker, round(implied) from implied_volatility order by 1") == [
        ("A", 20),
        ("^GSPC", 15),
    ]
    assert select(home, "select ticker, kind from warnings where feed = 'chain'") == [("B", "note")]

"""`vrp_ranks`, and the premium in `show` and in the report."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.data import ingestion
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.run import PipelineRun
from sv_pipeline.home import Home
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.publishing import publish
from sv_pipeline.reports.tickers.option_markets import option_markets
from sv_pipeline.reports.tickers.premium import seller_profits
from sv_pipeline_tests.engine.homes import make_home, market, set_settings, update
from sv_pipeline_tests.made_up_chains import chain, long_form
from sv_pipeline_tests.reports.pages import Parsed, output_of

TICKERS = ("^GSPC", "A", "B", "C", "D", "OLD", "NONE", "E")
CLOSES, VIX = market(TICKERS)
LEVELS = {"A": 40, "B": 10, "C": 70, "D": 25, "OLD": 99}
SETTINGS = {"models": '["historical", "ewma"]', "lead": '"ewma"', "alphas": "[0.2]", "backtest_window": 250}
IMPLIED = '[[implied]]\nsource = "files"\npath = "implied.csv"\n'
IMPLIED += '[[implied]]\nkind = "chain"\nsource = "files"\npath = "chain.csv"\nunderlying = "E"\n'
EARNINGS = '[earnings]\nsource = "files"\npath = "earnings.csv"\n'


def set_reports(home, *dates):
    (home.path / "earnings.csv").write_text("date,ticker,timing\n" + "".join(f"{day},A,before\n" for day in dates))


def new_home(path, sections):
    home = make_home(path, CLOSES, VIX)
    noise = np.random.default_rng(0).normal(size=(len(CLOSES), len(LEVELS)))
    implied = pd.DataFrame(noise + list(LEVELS.values()), CLOSES.index, list(LEVELS))
    implied.loc["2020-03-10":, "OLD"] = np.nan
    implied.to_csv(home.path / "implied.csv", index_label="date")
    long_form(chain(0.3, date="2020-03-04"), "E").to_csv(home.path / "chain.csv", index=False)
    set_reports(home, "2020-01-15", "2020-04-15")
    set_settings(home, sections, **SETTINGS)
    return home


def update_premium(home):
    with (run := PipelineRun(PipelineConfig.of(home))).session():
        for step in ingestion.enabled_steps(run.config.settings):
            run.ingest(step)
        for name in ("fits", "volatility", "vrp"):
            run.update(name, run.planner.days)


def rows_of(home: Home, select):
    with home.warehouse.read() as connection:
        return connection.sql(select).df()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    update(home := new_home(tmp_path_factory.mktemp("premium"), IMPLIED + EARNINGS))
    return home


def test_the_ranks_hold_the_newest_premium_of_the_lead_with_its_percentile_and_range(home):
    ranks = rows_of(home, "from vrp_ranks").set_index("ticker")
    stored = rows_of(home, "from vrp where model != 'realized' order by date")

    assert set(ranks.index) == set(TICKERS) - {"NONE"}
    for ticker, row in ranks.iterrows():
        premia = stored[stored["ticker"] == ticker].pivot(index="date", columns="model", values="premium")
        today, past = premia.iloc[-1], premia["ewma"].iloc[:-1]
        assert (row["date"], row["model"], row["premium"], row["n"]) == (today.name, "ewma", today["ewma"], len(past))
        assert row["percentile"] == pytest.approx((past < today["ewma"]).mean(), nan_ok=True)
        assert (row["premium_low"], row["premium_high"]) == (today.min(), today.max())
    assert ranks["premium"][:5].is_monotonic_decreasing
    assert ranks["rank"][:5].tolist() == [1, 2, 3, 4, 5]
    assert ranks["rank"][["OLD", "E"]].isna().all()  # their quotes have stopped


def test_earnings_dates_lead_and_end_reach_the_stored_premium_and_the_ranks(home, tmp_path):
    def expected(home):
        return rows_of(home, "from vrp").set_index(["ticker", "model", "date"]).sort_index()["expected"]

    update_premium(changed := new_home(tmp_path, IMPLIED))
    plain, counted = expected(changed), expected(home)
    ratio = (counted / plain)["A"]
    assert (counted.drop("A") == plain.drop("A")).all()
    assert (ratio["realized"] == 1).all()
    assert (ratio["ewma"][:"2020-03-13"] < 1).all()  # the report of 15 April is known from 16 March
    assert (ratio["historical"]["2020-03-17":] > 1).all()

    set_reports(changed, "2020-01-15", "2020-05-15")
    set_settings(changed, IMPLIED + EARNINGS, **SETTINGS)
    update_premium(changed)
    assert expected(changed)["A", "ewma", "2020-03-31"] < plain["A", "ewma", "2020-03-31"]
    set_reports(changed, "2020-01-15", "2020-04-15")
    update_premium(changed)
    pd.testing.assert_series_equal(expected(changed), counted, rtol=1e-9)

    set_settings(changed, IMPLIED + EARNINGS, **SETTINGS | {"lead": '"historical"', "end": "2020-03-20"})
    update_premium(changed)
    ranks = rows_of(changed, "from vrp_ranks where rank is not null")
    assert (set(ranks["model"]), set(ranks["date"])) == ({"historical"}, {pd.Timestamp("2020-03-20")})


def test_show_ranks_the_tickers_by_their_premium(home, capsys):
    ranks = rows_of(home, "from vrp_ranks")
    table = output_of(capsys, home, "show").partition("Volatility risk premium at 30 days by ewma")[2]
    lines = [f"{row.ticker} {row.rank} of 5 {row.implied:.2f} {row.expected:.2f}" for row in ranks[:5].itertuples()]
    assert [table.index(line) for line in lines] == sorted(table.index(line) for line in lines)
    assert "No current earnings dates are known for B, C, D, E, OLD." in table

    alone = output_of(capsys, home, "show", "A")
    assert (lines[1] in alone, lines[0] in alone, "No current earnings" in alone) == (True, False, False)
    assert "premium at 30 days by historical" in output_of(capsys, home, "show", "--model", "historical")
    assert "premium" not in output_of(capsys, home, "show", "NONE")


@pytest.fixture(scope="module")
def report(home):
    return publish(PipelineConfig.of(home), date=dt.date(2020, 3, 4))


def test_the_overview_of_a_past_day_ranks_by_the_premium_of_that_day(home, report):
    select = "select ticker, premium from vrp where model = 'ewma' and date = '2020-03-04' order by premium"
    (cheap, lowest), *_, (rich, highest) = rows_of(home, select).itertuples(index=False)
    text = Parsed(report.overview).text

    assert rich == "OLD"
    assert f"{say.RICH} At 30 days by ewma, the volatility risk premium is highest for OLD, at {highest:+.2f}" in text
    assert f"lowest for {cheap}, at {say.number(lowest, '+.2f').text}, among 7 tickers" in text


def test_a_page_has_what_its_ticker_has_of_options(report):
    texts = {name: Parsed(path).text for name, path in report.pages}
    parts = say.RICH, "Implied and expected volatility by expiry, on 2020-03-04", "The smile for expiry on 2020-0"
    found = {name: [part in texts[name] for part in parts] for name in ("E", "A", "NONE")}
    assert found == {"E": [True, True, True], "A": [True, True, False], "NONE": [False, False, False]}
    assert "What selling 30-day variance would have earned" not in texts["A"]  # no sale had ended by then


def test_the_term_structure_meets_the_stored_premium_and_a_constant_volatility_has_a_flat_smile(home):
    with home.warehouse.read() as connection:
        context = ReportContext.of(connection, PipelineConfig.of(home), model="historical")
        markets = option_markets(connection, context, TICKERS)
    stored = rows_of(home, "from vrp where model = 'historical' order by date").groupby("ticker").last()

    assert set(markets) == set(stored.index)
    for ticker, found in markets.items():
        assert found.date == stored["date"][ticker].date()
        assert (found.implied[30], found.expected.iloc[20]) == pytest.approx(
            stored.loc[ticker, ["implied", "expected"]]
        )
    smiles = markets["E"].smiles
    assert smiles.market.to_numpy() == pytest.approx(30, abs=0.01)
    assert len(smiles.model) >= 10
    assert ((smiles.model - stored["expected"]["E"]).abs() < 3.5 * smiles.errors).all()


def test_a_seller_of_variance_sells_again_once_a_swap_has_ended():
    days = pd.bdate_range("2020-01-06", periods=8)
    realised = np.array([10, 20, 30, 40, 20, 0])
    rows = pd.DataFrame(
        {"date": days[:6], "outcome_date": days[2:], "implied": 20, "variance_premium": 400 - realised**2}
    )
    every, in_turn = seller_profits(rows[::-1])
    assert every.tolist() == [7.5, 0, -12.5, -30, 0, 10]
    assert in_turn.to_dict() == {days[2]: 7.5, days[4]: -12.5, days[6]: 0}

"""`vrp_ranks`, and the premium in `show` and in the report."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.home import Home
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.publishing import publish
from sv_pipeline_tests.engine.homes import make_home, market, set_settings, update
from sv_pipeline_tests.reports.pages import Parsed, output_of

TICKERS = ("^GSPC", "A", "B", "C", "D", "OLD", "NONE")
CLOSES, VIX = market(TICKERS)
LEVELS = {"A": 40, "B": 10, "C": 70, "D": 25, "OLD": 99}
SETTINGS = {"models": '["historical", "ewma"]', "lead": '"ewma"'}
IMPLIED = '[[implied]]\nsource = "files"\npath = "implied.csv"\n'
EARNINGS = '[earnings]\nsource = "files"\npath = "earnings.csv"\n'


def set_reports(home, *dates):
    (home.path / "earnings.csv").write_text("date,ticker,timing\n" + "".join(f"{day},A,before\n" for day in dates))


def new_home(path, sections):
    home = make_home(path, CLOSES, VIX)
    noise = np.random.default_rng(0).normal(size=(len(CLOSES), len(LEVELS)))
    implied = pd.DataFrame(noise + list(LEVELS.values()), CLOSES.index, list(LEVELS))
    implied.loc["2020-03-10":, "OLD"] = np.nan
    implied.to_csv(home.path / "implied.csv", index_label="date")
    set_reports(home, "2020-01-15", "2020-04-15")
    set_settings(home, sections, **SETTINGS)
    update(home)
    return home


def rows_of(home: Home, select):
    with home.warehouse.read() as connection:
        return connection.sql(select).df()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return new_home(tmp_path_factory.mktemp("premium"), IMPLIED + EARNINGS)


def test_the_ranks_hold_the_newest_premium_of_the_lead_with_its_percentile_and_range(home):
    ranks = rows_of(home, "from vrp_ranks").set_index("ticker")
    stored = rows_of(home, "from vrp where model != 'realized' order by date")

    assert set(ranks.index) == set(TICKERS) - {"NONE"}
    for ticker, row in ranks.iterrows():
        premia = stored[stored["ticker"] == ticker].pivot(index="date", columns="model", values="premium")
        today, past = premia.iloc[-1], premia["ewma"].iloc[:-1]
        assert (row["date"], row["model"], row["premium"], row["n"]) == (today.name, "ewma", today["ewma"], len(past))
        assert row["percentile"] == pytest.approx((past < today["ewma"]).mean())
        assert (row["premium_low"], row["premium_high"]) == (today.min(), today.max())
    assert ranks["premium"][:-1].is_monotonic_decreasing
    assert ranks["rank"][:-1].tolist() == [1, 2, 3, 4, 5]
    assert (ranks.index[0], ranks.index[-1], pd.isna(ranks["rank"]["OLD"])) == ("C", "OLD", True)


def test_earnings_dates_lead_and_end_reach_the_stored_premium_and_the_ranks(home, tmp_path):
    def expected(home):
        return rows_of(home, "from vrp").set_index(["ticker", "model", "date"]).sort_index()["expected"]

    changed = new_home(tmp_path, IMPLIED)
    plain, counted = expected(changed), expected(home)
    ratio = (counted / plain)["A"]
    assert (counted.drop("A") == plain.drop("A")).all()
    assert (ratio["realized"] == 1).all()
    assert (ratio["ewma"][:"2020-03-13"] < 1).all()  # the report of 15 April is known from 16 March
    assert (ratio["historical"]["2020-03-17":] > 1).all()

    set_reports(changed, "2020-01-15", "2020-05-15")
    set_settings(changed, IMPLIED + EARNINGS, **SETTINGS)
    update(changed)
    assert expected(changed)["A", "ewma", "2020-03-31"] < plain["A", "ewma", "2020-03-31"]
    set_reports(changed, "2020-01-15", "2020-04-15")
    update(changed)
    pd.testing.assert_series_equal(expected(changed), counted, rtol=1e-9)

    set_settings(changed, IMPLIED + EARNINGS, **SETTINGS | {"lead": '"historical"', "end": "2020-03-20"})
    update(changed)
    ranks = rows_of(changed, "from vrp_ranks where rank is not null")
    assert (set(ranks["model"]), set(ranks["date"])) == ({"historical"}, {pd.Timestamp("2020-03-20")})


def test_show_ranks_the_tickers_by_their_premium(home, capsys):
    ranks = rows_of(home, "from vrp_ranks")
    table = output_of(capsys, home, "show").partition("Volatility risk premium at 30 days by ewma")[2]
    lines = [f"{row.ticker} {row.rank} of 5 {row.implied:.2f} {row.expected:.2f}" for row in ranks[:5].itertuples()]
    assert [table.index(line) for line in lines] == sorted(table.index(line) for line in lines)
    assert "No current earnings dates are known for B, C, D, OLD." in table

    alone = output_of(capsys, home, "show", "A")
    assert (lines[1] in alone, lines[0] in alone, "No current earnings" in alone) == (True, False, False)
    assert "premium at 30 days by historical" in output_of(capsys, home, "show", "--model", "historical")
    assert "premium" not in output_of(capsys, home, "show", "NONE")


def test_the_overview_of_a_past_day_ranks_by_the_premium_of_that_day(home):
    select = "select ticker, premium from vrp where model = 'ewma' and date = '2020-03-05' order by premium"
    (cheap, lowest), *_, (rich, highest) = rows_of(home, select).itertuples(index=False)
    text = Parsed(publish(PipelineConfig.of(home), date=dt.date(2020, 3, 5)).overview).text

    assert rich == "OLD"
    assert f"{say.RICH} At 30 days by ewma, the volatility risk premium is highest for OLD, at {highest:+.2f}" in text
    assert f"lowest for {cheap}, at {say.number(lowest, '+.2f').text}, among 6 tickers" in text

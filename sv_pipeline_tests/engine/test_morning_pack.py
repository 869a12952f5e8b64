"""Why risk changed, stress tests, benchmarks, groups, limits and what-if, on a small euro fund."""

import json
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sv_pipeline as sv
from sv_pipeline.cli import build_app
from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.status import status_of
from sv_pipeline.home import Home
from sv_pipeline_tests.engine import homes
from sv_pipeline_tests.engine.books import CLOSES, FILES, make_fund, price, rate, read, worth, write_file
from sv_pipeline_tests.engine.homes import set_prices

LAST, HELD = "2020-03-31", FILES["2020-03-20"]
TABLES = [
    "portfolio_changes",
    "stress_results",
    "stressed_risk",
    "portfolio_relative",
    "limit_usage",
    "group_contributions",
]
KEYS = """
models = [{ model = "aggregate", univariate = "garch", paths = 1000 }]
alphas = [0.05]
benchmark = "^GSPC"
group_by = ["Sector"]
limits = { alpha = 0.01, horizon = 2, value_at_risk = 0.005, relative = 50.0 }

[portfolios.index]
weights = { "^GSPC" = 1.0 }
models = [{ model = "ccc", paths = 1000 }]
horizons = [1, 2]
benchmark = "^GSPC"

[portfolios.mix]
weights = { US = 0.7, DE = -0.2 }
value = 1000000
models = [{ model = "ccc", paths = 1000 }]
benchmark = "mix"
group_by = ["sector"]

[scenarios.january]
from = 2020-01-02
to = 2020-01-31

[scenarios.crash]
shocks = { "^GSPC" = -0.2 }

[scenarios.dollar]
shocks = { USD = -0.1, US = 0.0, DE = 0.0 }
"""
START = {"start": "2020-02-27"}
update = partial(homes.update, tables=TABLES)


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    update(home := make_fund(tmp_path_factory.mktemp("pack"), keys=KEYS, **START))
    return home


@pytest.fixture
def copy(fund, tmp_path):
    return Home.at(shutil.copytree(fund.path, tmp_path / "home"))


def stress(home, scenario, portfolio="fund"):
    where = f"date = '{LAST}' and portfolio = '{portfolio}' and scenario = '{scenario}'"
    return read(home, f"from stress_results where {where}").set_index("ticker")


def test_the_causes_add_up_to_the_change_in_the_stored_var(fund):
    rows = read(
        fund,
        """with moved as (
            select date, portfolio, alpha, coalesce(value, 1) * value_at_risk as now,
                now - lag(now) over (partition by portfolio, alpha order by date) as moved
            from portfolio_risk where horizon = 1)
        from moved left join (select date, portfolio, alpha, sum(change) as total from portfolio_changes group by all)
        using (date, portfolio, alpha) where moved is not null""",
    )
    assert set(rows["portfolio"]) == {"fund", "index", "mix"}
    assert (np.abs(rows["total"] - rows["moved"]) < 1e-9 * rows["now"]).all()


def test_only_a_trade_changes_positions_and_only_a_new_period_refits(fund):
    rows = read(fund, "from portfolio_changes where change <> 0")
    dates = rows.groupby(["portfolio", "cause"])["date"].agg(lambda days: set(days.dt.strftime("%m-%d")))
    assert dates["fund", "positions"] == {"03-04", "03-20"}
    assert dates["fund", "refit"] == dates["mix", "refit"] == {"03-02"}
    assert "03-11" not in dates["fund", "currencies"]  # on which no rate was quoted
    assert set(dates["mix"].index) == {"volatility", "refit"}


def test_a_replay_is_plain_arithmetic_on_prices_and_rates(fund):
    def growth(of, name):
        return of(name, "2020-01-31") / of(name, "2020-01-02")

    expected = {
        "US": worth({"US": HELD["US"]}, LAST) * (growth(price, "US") * growth(rate, "USD") - 1),
        "DE": worth({"DE": HELD["DE"]}, LAST) * (growth(price, "DE") - 1),
        "CASH": worth({"USD": HELD["USD"]}, LAST) * (growth(rate, "USD") - 1),
    }
    rows = stress(fund, "january")
    assert rows["pnl"].to_dict() == pytest.approx(expected, rel=1e-9)
    assert set(rows["method"]) == {"history"}


def test_a_built_in_replay_runs_once_it_has_ended_and_where_the_data_reaches(fund):
    firsts = read(fund, "select scenario, min(date) as first from stress_results group by all").set_index("scenario")
    assert firsts["first"]["spring_2020"] == pd.Timestamp("2020-03-23")
    assert set(firsts.index) == {"spring_2020", "january", "crash", "dollar"}


def test_a_shock_to_a_currency_moves_all_that_is_held_in_it(fund):
    expected = {"US": -0.1 * worth({"US": HELD["US"]}, LAST), "DE": 0, "CASH": -0.1 * worth({"USD": HELD["USD"]}, LAST)}
    assert stress(fund, "dollar")["pnl"].to_dict() == pytest.approx(expected)


def test_a_book_equal_to_its_benchmark_has_no_relative_risk(fund):
    rows = read(fund, "from portfolio_relative where portfolio <> 'fund'")
    assert (set(rows["portfolio"]), set(rows["horizon"])) == ({"index", "mix"}, {1, 2})
    np.testing.assert_allclose(rows[["relative_var", "tracking_error", "beta"]], [[1, 0, 1]] * len(rows), atol=1e-9)


def test_the_groups_of_each_attribute_add_up_to_the_portfolios_risk(fund):
    rows = read(
        fund,
        """select attribute, parts / value_at_risk as share from (
            select date, portfolio, model, alpha, attribute, sum(value_at_risk) as parts
            from group_contributions group by all)
        join portfolio_risk using (date, portfolio, model, alpha) where horizon = 1""",
    )
    assert set(rows["attribute"]) == {"currency", "Sector", "sector"}
    np.testing.assert_allclose(rows["share"], 1, rtol=1e-9)
    last = read(fund, f"from group_contributions where date = '{LAST}' and portfolio = 'fund' and alpha = 0.01")
    weights = last.set_index("label")["weight"]
    assert set(weights.index) == {"EUR", "USD", "Technology", "Energy", "Exchange rates"}
    assert weights["USD"] == pytest.approx(worth({"US": HELD["US"], "USD": HELD["USD"]}, LAST) / worth(HELD, LAST))


def test_an_edit_of_a_column_to_group_by_makes_only_the_groups_stale(copy):
    file = copy.path / "instruments.csv"
    file.write_text(file.read_text().replace("Energy", "Utilities") + "^GSPC,,,,,,,,Indices\n")
    assert {name for name, done in update(copy).updated.items() if done.rows} == {"group_contributions"}
    rows = read(
        copy, "select distinct portfolio, label from group_contributions where label in ('Energy', 'Utilities')"
    )
    assert sorted(rows.itertuples(index=False)) == [("fund", "Utilities"), ("mix", "Utilities")]


def test_a_breach_of_a_limit_needs_attention_and_is_an_alert(fund):
    rows = read(fund, f"from limit_usage where date = '{LAST}'").set_index("name")
    risk = read(
        fund, f"from portfolio_risk where date = '{LAST}' and portfolio = 'fund' and alpha = 0.01 and horizon = 2"
    )
    assert rows["state"].to_dict() == {"value_at_risk": "breach", "relative": "ok"}
    assert rows["used"]["value_at_risk"] == risk["value_at_risk"].item()

    config, last = PipelineConfig.of(fund), day_of(pd.Timestamp(LAST).date())
    (finding,) = [finding for finding in status_of(config).findings if finding.kind == "limit"]
    assert finding.needs_attention
    assert "2-day 99% VaR" in finding.what
    with fund.warehouse.read() as connection:
        (alert,) = config.tables["limit_usage"].alerts(connection, config, Span(last, last))
    assert alert.what == "its 2-day 99% VaR is above 0.50% of its value"


def test_rows_are_the_same_night_by_night_and_whatever_comes_later(fund, tmp_path):
    home = make_fund(tmp_path, closes=CLOSES[:"2020-03-20"], keys=KEYS, **START)
    changed = CLOSES.copy()
    changed.loc["2020-03-24":] *= 0.5
    for closes in (CLOSES[:"2020-03-20"], changed[:"2020-03-23"], changed[:"2020-03-25"]):
        set_prices(home, closes)
        update(home)
    for name in TABLES:
        select = f"from {name} where date <= '2020-03-23' order by all"
        pd.testing.assert_frame_equal(read(home, select), read(fund, select), rtol=1e-9)


def test_what_if_starts_from_the_stored_figures_and_ends_at_those_of_a_real_run(copy):
    written = copy.warehouse.path.stat().st_mtime_ns
    answer = sv.what_if("fund", {"US": "-50%", "DE": "+100sh", "JP": 40_000}, copy.path)
    assert copy.warehouse.path.stat().st_mtime_ns == written
    stored = read(copy, f"from portfolio_risk where date = '{LAST}' and portfolio = 'fund' order by alpha, horizon")
    assert answer.before.portfolio_risk["value_at_risk"].tolist() == stored["value_at_risk"].tolist()

    traded = HELD | {"US": 350, "DE": 300, "JP": 40_000 / worth({"JP": 1}, LAST)}
    write_file(copy, LAST, traded | {"EUR": traded["EUR"] + worth(HELD, LAST) - worth(traded, LAST)})
    update(copy)
    for expected, found in zip(sv.what_if("fund", {}, copy.path).before, answer.after, strict=True):
        assert len(found)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, check_dtype=False)


def test_what_if_prints_json_and_tables_for_a_constant_mix(fund):
    def printed(*more):
        words = ["what-if", "mix", "--home", str(fund.path), "--trade", "US=+100%", "--trade", "DE=-200000", *more]
        return CliRunner().invoke(build_app(), words, catch_exceptions=False).stdout

    answer = json.loads(printed("--format", "json"))
    assert answer["after"]["value_at_risk"] == pytest.approx(2 * answer["before"]["value_at_risk"], rel=1e-6)
    assert "1-day 95% VaR" in printed()


@pytest.mark.parametrize(
    ("portfolio", "trades", "words"),
    [
        ("fund", {"USA": "5%"}, "Unknown ticker 'USA'"),
        ("fund", {"US": "1,500"}, "no separator of thousands"),
        ("index", {"US": 100}, "has no `value`"),
        ("found", {}, "Unknown portfolio"),
    ],
)
def test_a_mistaken_trade_is_explained(fund, portfolio, trades, words):
    with pytest.raises(sv.UserError, match=words):
        sv.what_if(portfolio, trades, fund.path)


def test_what_if_refuses_stale_figures(copy):
    copy.settings_file.write_text(copy.settings_file.read_text().replace("US = 0.7", "US = 0.8"))
    with pytest.raises(sv.UserError, match="is stale"):
        sv.what_if("mix", {"DE": "10%"}, copy.path)


def test_a_scenario_that_names_an_unknown_ticker_needs_attention(copy):
    copy.settings_file.write_text(copy.settings_file.read_text() + "[scenarios.typo]\nshocks = { USS = -0.1 }\n")
    (finding,) = [
        one for one in status_of(PipelineConfig.of(copy)).findings if one.kind == "scenario" and one.needs_attention
    ]
    assert "'USS'" in finding.remedy

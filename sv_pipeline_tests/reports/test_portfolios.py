"""Portfolios in `show`, the report and alerts: a dated book in euros beside a constant mix in dollars."""

import datetime as dt
import re
from pathlib import Path

import pytest

import sv_pipeline as sv
from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.reports.portfolios import group
from sv_pipeline.reports.publishing import publish
from sv_pipeline_tests.reports.pages import Parsed, output_of

NEWEST = dt.date(2020, 3, 31)


@pytest.fixture(scope="module")
def pages(fund):
    done = publish(PipelineConfig.of(fund))
    return {name: Parsed(path).text for name, path in [("", done.overview), *done.pages]}


def one(home, sql):
    (row,) = sv.query(sql, home.path).itertuples()
    return row


def amount(home, name="fund", model="aggregate", alpha=0.01, horizon=1, date=NEWEST):
    """A stored VaR, in money."""
    where = f"portfolio = '{name}' and model = '{model}' and alpha = {alpha} and horizon = {horizon}"
    risk = one(home, f"from portfolio_risk where date = '{date}' and {where}")
    return f"{risk.currency} {risk.value * risk.value_at_risk:,.0f}"


def test_each_portfolio_has_its_own_lead_levels_and_currency(fund, pages):
    assert f"fund aggregate 1% (99% VaR) {amount(fund)}" in pages[""]
    assert f"mix ccc 5% (95% VaR) {amount(fund, 'mix', 'ccc', 0.05)}" in pages[""]
    assert f"2.5% (97.5% VaR), 5 days {amount(fund, alpha=0.025, horizon=5)}" in pages["fund"]
    assert amount(fund).startswith("EUR")
    assert amount(fund, "mix", "ccc", 0.05).startswith("USD")


def test_a_dated_book_shows_the_positions_of_its_day_and_its_exchange_rates(fund, pages):
    held = one(fund, f"from positions where date = '{NEWEST}' and ticker = 'US'")
    assert f"US stock 700 USD EUR {held.value:,.0f}" in pages["fund"]
    assert "USD/EUR EUR" in pages["fund"]
    assert "JP stock" not in pages["fund"]
    earlier = dict(publish(PipelineConfig.of(fund), date=dt.date(2020, 3, 10)).pages)
    assert "JP stock 120,000 JPY" in Parsed(earlier["fund"]).text


def test_a_portfolio_s_breach_is_the_first_thing_said(fund, pages, capsys):
    row = one(fund, f"from overshoots where date = '{NEWEST}' and portfolio = 'fund' and alpha = 0.01")
    words = (
        f"On {NEWEST}, portfolio fund lost {-row.hypothetical / row.value:.2%} (EUR {-row.hypothetical:,.0f}), "
        f"more than its 99% VaR of {row.value_at_risk:.2%}"
    )
    for text in (pages[""], pages["fund"]):
        assert text.partition("A hit is a loss beyond the VaR. ")[2].startswith(f"On {NEWEST}, portfolio ")
        assert words in text
    assert re.search(r"fund aggregate [^a-z]*VaR\).*? breach mix ccc", pages[""])
    assert output_of(capsys, fund, "show", "fund").splitlines()[1].startswith(words)  # after its limit


def test_each_overshoot_is_explained_by_position_and_five_need_attention(fund, pages, capsys):
    shown = output_of(capsys, fund, "show", "fund")
    select = "from overshoots join position_pnl using (date, portfolio) where portfolio = 'fund' and alpha = 0.01"
    rows = sv.query(f"{select} qualify pnl = min(pnl) over (partition by date)", fund.path)
    assert len(rows) >= 5
    for text in (pages["fund"], shown):
        for row in rows.itertuples():
            losses = f"EUR {row.value * row.value_at_risk:,.0f} EUR {-row.hypothetical:,.0f}"
            assert f"{row.date:%F} {losses} {row.basis} {row.ticker} (EUR {-row.pnl:,.0f})" in text
    assert all(f"fund overshot its 99% VaR {len(rows)} times" in text for text in (pages[""], pages["fund"], shown))


def test_a_line_that_cannot_be_priced_is_named_everywhere(fund, pages, capsys):
    words = "The risk of portfolio fund does not cover 1 line of unknown value: UNKNOWN"
    assert all(words in text for text in (pages[""], pages["fund"], output_of(capsys, fund, "show")))


def test_a_small_young_holding_is_named_with_its_present_count_and_makes_no_fallback(fund, pages, capsys):
    assert one(fund, f"from portfolio_risk where date = '{NEWEST}' and portfolio = 'mix' limit 1").status == "fallback"
    count = one(fund, "select count(*) as n from returns where ticker = 'NEW'").n
    assert "A simpler model covers NEW, 2.0% of the gross exposure" in pages["mix"]
    for text in (pages["mix"], output_of(capsys, fund, "show", "mix")):
        assert "fallback" not in text
        assert f"It has {count} returns." in text


def test_report_follows_a_model_and_a_level_that_only_a_portfolio_has(fund, capsys):
    printed = output_of(capsys, fund, "report", "fund", "--model", "ccc", "--alpha", "0.025", "--date", "2020-03-30")
    text = Parsed(Path(printed.splitlines()[-1])).text
    expected = amount(fund, model="ccc", alpha=0.025, date="2020-03-30")
    assert f"By ccc, fund has a 2.5% chance of losing more than {expected}" in text.partition("What changed?")[0]


def test_show_prints_the_lead_and_the_other_models_on_request(fund, capsys):
    brief, full = output_of(capsys, fund, "show", "fund"), output_of(capsys, fund, "show", "fund", "--model", "all")
    assert f"aggregate 2.5% (97.5% VaR) 5 {amount(fund, alpha=0.025, horizon=5)}" in brief
    assert "ccc" not in brief
    assert f"ccc 1% (99% VaR) 1 {amount(fund, model='ccc')}" in full
    assert "historical" not in output_of(capsys, fund, "show") + output_of(capsys, fund, "show", "US")
    assert "historical" in output_of(capsys, fund, "show", "US", "--all")
    assert "Did you mean 'ccc'" in output_of(capsys, fund, "show", "fund", "--model", "cc", code=1)


def test_alerts_keep_to_the_lead_and_tell_of_the_fifth_overshoot(fund):
    config, today = PipelineConfig.of(fund), Span(day_of(NEWEST), day_of(NEWEST))
    with fund.warehouse.read() as connection:
        alerts = [alert for table in config.tables.values() for alert in table.alerts(connection, config, today)]
    breaches = {(alert.entity, alert.what.split()[0]) for alert in alerts if alert.kind == "breach"}
    assert {("US", "ewma"), ("portfolio fund", "aggregate"), ("portfolio mix", "ccc")} <= breaches
    assert not {("US", "historical"), ("portfolio fund", "ccc")} & breaches
    (review,) = [alert for alert in alerts if alert.kind == "overshoots"]
    assert review.entity == "portfolio fund"
    assert "It lost most on US (EUR " in review.detail


def test_a_restated_day_says_so_and_as_published_has_the_figures_as_they_stood(fund, capsys):
    row = one(fund, "from published where date = '2020-03-26' and name = 'fund' and alpha = 0.01 and horizon = 1")
    then, now = f"EUR {row.value * row.value_at_risk:,.0f}", amount(fund, date="2020-03-26")
    assert then != now

    printed = output_of(capsys, fund, "report", "--date", "2020-03-26")
    assert "for 2020-03-26 have been restated" in printed
    assert f"fund aggregate 1% (99% VaR) {then} {now}" in Parsed(Path(printed.splitlines()[-1])).text

    printed = output_of(capsys, fund, "report", "--as-published", "2020-03-27")
    stood = Parsed(Path(printed.splitlines()[-1])).text
    assert "Nothing was published for 2020-03-27" in printed
    assert f"fund 2020-03-26 aggregate {then}" in stood
    assert now not in stood
    assert "the first day is 2020-03-26" in output_of(capsys, fund, "report", "--as-published", "2020-03-02", code=1)


def test_a_day_that_was_not_restated_says_nothing_of_it(pages):
    assert "restated" not in pages[""]


def test_of_many_portfolios_a_dated_book_gets_a_page_and_a_quiet_mix_only_on_request(fund, monkeypatch):
    monkeypatch.setattr(group, "ALL_PAGES", 1)
    config, quiet = PipelineConfig.of(fund), dt.date(2020, 2, 12)
    done = publish(config, date=quiet)
    assert {"fund", "mix"} & dict(done.pages).keys() == {"fund"}
    assert "sv-pipeline report mix" in Parsed(done.overview).text
    assert "mix" in dict(publish(config, ["mix"], date=quiet).pages)

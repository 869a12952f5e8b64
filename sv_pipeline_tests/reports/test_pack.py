"""The morning pack, as a page and as a workbook, holds the figures of the tables."""

import datetime as dt

import pytest
from openpyxl import load_workbook

import sv_pipeline as sv
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.reports.publishing import publish
from sv_pipeline_tests.engine.books import price, rate
from sv_pipeline_tests.reports.pages import Parsed, output_of

TODAY = "date = '2020-03-31' and portfolio = 'fund'"


def pack_of(home, date=None):
    """The text of the fund's page, up to the details."""
    return Parsed(dict(publish(PipelineConfig.of(home), date=date).pages)["fund"]).text.partition("The details")[0]


def euros(amount, sign=""):
    return f"EUR {amount:{sign},.{0 if abs(amount) >= 100 else 2}f}".replace("-", "−")


def test_page_has_the_limits_causes_groups_and_stress_results_of_the_tables(fund):
    text = pack_of(fund)
    (value,) = sv.query(f"select distinct value from portfolio_risk where {TODAY}", fund.path)["value"]
    used = sv.query(f"from limit_usage where {TODAY}", fund.path).set_index("name")["used"]
    causes = sv.query(f"from portfolio_changes where {TODAY} and alpha = 0.01", fund.path).set_index("cause")["change"]
    groups = sv.query(f"from group_contributions where {TODAY} and alpha = 0.01 and model = 'aggregate'", fund.path)
    stress = sv.query(f"from stress_results where {TODAY}", fund.path).groupby("scenario")["pnl"].sum()

    assert f"breaches a limit: its 5-day 99% VaR is {used['value_at_risk']:.2%}" in text.partition("tomorrow?")[0]
    assert f"Times benchmark {used['relative']:.2f} 500.00" in text
    assert f"Most of that came from volatility ({euros(causes['volatility'], '+')})" in text
    assert f"In all {euros(causes.sum(), '+')}" in text
    assert {"USD", "Technology"} <= set(groups["label"])
    assert all(
        f"{row.label} {euros(value * row.value_at_risk)}" in text for row in groups.itertuples() if row.value_at_risk
    )
    assert f"=1+1 US -20% {euros(stress['=1+1'], '+')}" in text
    assert f"The worst scenario, {stress.idxmin()}, would cost {euros(-stress.min())}" in text


def test_trades_are_named_on_the_day_of_their_file_and_on_no_other(fund):
    text = pack_of(fund, dt.date(2020, 3, 20))
    assert f"DE −300 200 {euros(500 * price('DE', '2020-03-20'), '+')}" in text
    assert f"JP 120,000 0 {euros(-120_000 * price('JP', '2020-03-20') * rate('JPY', '2020-03-20'))}" in text
    assert all(words in text for words in ("sold JP", "bought DE", "bought ES"))
    assert "US 700 700" not in text
    assert "bought" not in pack_of(fund, dt.date(2020, 3, 23))


def test_workbook_has_real_numbers_and_dates_and_names_stay_text(fund, capsys):
    workbook = load_workbook(output_of(capsys, fund, "report", "fund", "--format", "xlsx").splitlines()[-1])
    assert workbook.sheetnames == ["Risk", "Limits", "Changes", "Stress tests", "Overshoots", "Positions"]

    def row_of(sheet, label):
        return next(row for row in workbook[sheet].iter_rows() if row[0].value == label)

    where = f"{TODAY} and model = 'aggregate' and alpha = 0.01 and horizon = 1"
    (risk,) = sv.query(f"from portfolio_risk where {where}", fund.path).itertuples()
    _, var, es, *_ = row_of("Risk", "1% (99% VaR)")
    assert (var.value, es.value) == pytest.approx(
        (risk.value * risk.value_at_risk, risk.value * risk.expected_shortfall), rel=1e-12
    )
    assert "EUR" in var.number_format
    assert row_of("Risk", "Close")[1].value == dt.datetime(2020, 3, 31)
    (loss,) = -sv.query(f"from portfolio_pnl where {TODAY}", fund.path)["hypothetical"]
    assert row_of("Overshoots", dt.datetime(2020, 3, 31))[2].value == pytest.approx(loss, rel=1e-12)
    assert row_of("Stress tests", "=1+1")[0].data_type == "s"
    assert not any(cell.data_type == "f" for sheet in workbook for row in sheet.iter_rows() for cell in row)


def test_a_ticker_has_no_workbook(fund, capsys):
    assert "Unknown portfolio 'US'" in output_of(capsys, fund, "report", "US", "--format", "xlsx", code=1)

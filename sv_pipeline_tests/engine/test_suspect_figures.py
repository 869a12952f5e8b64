"""A figure that rests on a suspect price is marked everywhere, until the price is corrected or confirmed."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.cli.show import show_home
from sv_pipeline.data import ingestion
from sv_pipeline.engine import data_quality
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.portfolios.group import Portfolios
from sv_pipeline.reports.tickers.group import Tickers
from sv_pipeline.warehouse.suspect_figures import suspect_figures
from sv_pipeline_tests.data.ingestion import homes as prices
from sv_pipeline_tests.engine.homes import make_home, market, set_settings, tables_of, update

FUND = '[portfolios.fund]\nweights = { A = 0.5, B = 0.5 }\nmodels = ["historical"]\n'


def notices(home, group, date=None):
    with home.warehouse.read() as connection:
        return group(connection, ReportContext.of(connection, PipelineConfig.of(home), date)).notices


def test_a_crash_gets_its_figure_at_once_and_is_marked_until_one_line_confirms_it(tmp_path, capsys):
    closes, _ = market(["A", "B"])
    closes.loc["2020-03-31", "A"] = 0.4 * closes.loc["2020-03-30", "A"]
    update(home := make_home(tmp_path, closes, models='["ewma"]', start="2020-03-27", sections=FUND))
    risk = tables_of(home, ["risk"])["risk"].query("ticker == 'A' and alpha == 0.05").sort_values("date")
    assert risk["value_at_risk"].iloc[-1] > 5 * risk["value_at_risk"].iloc[-2]

    fund, ticker = [finding for finding in status_of(PipelineConfig.of(home)).findings if finding.needs_attention]
    assert (fund.kind, fund.subjects, ticker.subjects) == ("suspect", ["fund"], ["A"])
    (row,) = ticker.rows
    assert (row.ticker, row.date, row.file) == ("A", dt.date(2020, 3, 31), "prices.parquet")
    assert float(row.value) == pytest.approx(closes["A"].iloc[-1])
    show_home(home)
    shown = capsys.readouterr().out
    assert fund.what in shown
    assert [line.split()[0] for line in shown.splitlines() if line.rstrip().endswith("suspect")] == ["A"]
    assert (notices(home, Portfolios), notices(home, Tickers)) == ([fund.what], [ticker.what])
    assert notices(home, Tickers, dt.date(2020, 3, 30)) == []

    (home.path / "corrections.csv").write_text(f"date,ticker,close\n{ticker.remedy.split('`')[1]}\n")
    assert not any(done.rows.total() for done in update(home).updated.values())
    assert not status_of(PipelineConfig.of(home)).needs_attention


def test_a_move_is_marked_if_it_is_suspect_and_for_as_long_as_it_drives_the_figure(tmp_path):
    def moved(ticker, factor, first, stop=700):
        rows = prices.walk(ticker, prices.DAYS[:700])
        return rows.assign(close=rows["close"] * np.where((rows.index >= first) & (rows.index < stop), factor, 1))

    series = [
        moved("crash_of_1987", 0.795, 699),
        moved("three_for_two", 2 / 3, 690),
        moved("typo", 1.6, 695, 696),
        moved("pence", 100, 400),
        moved("out_of_the_window", 100, 100),
        moved("faded", 2 / 3, 580),
        moved("delisted", 0.1, 600)[:601],
        moved("confirmed_spike", 100, 695, 696),
        moved("halted", 100, 690).drop(range(670, 690)),
    ]
    fund = "[portfolios.fund]\nweights = { halted = 1.0 }\n[portfolios.book]\npositions = 'book.csv'"
    home = prices.make_home(tmp_path, {"all.csv": pd.concat(series)}, top="window = 500", more=fund)
    prices.save(home, "corrections.csv", f"date,ticker,close\n{prices.DAYS[695]},confirmed_spike,confirmed\n")
    prices.save(home, "book.csv", f"date,ticker,quantity\n{prices.DAYS[600]},typo,100\n{prices.DAYS[600]},faded,100\n")
    ingestion.ingest(home)
    with home.warehouse.read() as connection:
        marked = [figure.label for figure in suspect_figures(connection, home.settings())]
    assert marked == ["portfolio fund", "portfolio book", "pence", "three_for_two", "typo"]


def test_a_mistyped_vix_needs_attention_if_a_model_reads_it(tmp_path):
    closes, vix = market(["A"])
    vix.loc["2020-03-30"] *= 10
    ingestion.ingest(home := make_home(tmp_path, closes, vix))
    for model, expected in (("garch", []), ("gas_vix", [dt.date(2020, 3, 30), dt.date(2020, 3, 31)])):
        set_settings(home, models=[model])
        with home.warehouse.read() as connection:
            findings = list(data_quality.suspect_vix_findings(connection, PipelineConfig.of(home)))
        assert [row.date for finding in findings for row in finding.rows] == expected

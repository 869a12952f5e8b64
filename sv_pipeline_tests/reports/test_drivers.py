"""A ticker's page with the pooled model, also for a listing that is too new for the other models."""

import re

import numpy as np

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.reports.publishing import publish
from sv_pipeline_tests.engine.homes import make_home, market, tables_of, update


def test_drivers_end_at_the_stored_forecast_for_an_old_ticker_and_a_new_one(tmp_path):
    closes, vix = market(["OLD", "NEW"], last="2020-02-21")
    closes.iloc[:-26, 1] = np.nan
    home = make_home(tmp_path, closes, vix, models='["garch", "pooled"]', lead='"pooled"')
    update(home)
    stored = tables_of(home, ["volatility"])["volatility"].query("model == 'pooled' and date == date.max()")
    pages = dict(publish(PipelineConfig.of(home)).pages)

    assert set(stored["ticker"]) == {"OLD", "NEW"}
    for ticker, forecast in zip(stored["ticker"], stored["forecast"], strict=True):
        text = re.sub(r"<[^>]*>", " ", pages[ticker].read_text(encoding="utf-8"))
        assert "What drives the forecast of pooled" in text
        assert re.search(rf"coming or just past\s+\+0.0%\s+{forecast:.2%}", text)

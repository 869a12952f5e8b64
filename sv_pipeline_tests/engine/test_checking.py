import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from sv_pipeline.engine.checks import BrokenTable
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline_tests.engine.homes import clean_run, make_home, tables_of, update
from sv_pipeline_tests.tables.markets import assert_same


def spoil(monkeypatch, column, value, fallback_too=False):
    """Make `garch` give ticker A that value in `risk`."""
    compute = RiskTable.compute

    def spoiled(self, batch):
        rows = compute(self, batch)["risk"]
        if batch.use_fallback and not fallback_too:
            return {"risk": rows}
        chosen = pc.and_(
            *(pc.equal(rows[key].cast(pa.string()), v) for key, v in (("ticker", "A"), ("model", "garch")))
        )
        values = pc.if_else(chosen, pa.scalar(value, rows[column].type), rows[column])
        return {"risk": rows.set_column(rows.column_names.index(column), column, values)}

    monkeypatch.setattr(RiskTable, "compute", spoiled)


def risk_of(home, ticker, model):
    return tables_of(home)["risk"].query("ticker == @ticker and model == @model").sort_values(["date", "alpha"])


@pytest.mark.parametrize("value", [np.inf, None])
def test_ticker_whose_output_fails_falls_back_alone(tmp_path, monkeypatch, value):
    spoil(monkeypatch, "value_at_risk", value)
    updater = update(home := make_home(tmp_path))

    mended, historical = risk_of(home, "A", "garch"), risk_of(home, "A", "historical")
    assert set(mended["status"]) == {"fallback"}
    np.testing.assert_allclose(mended["value_at_risk"], historical["value_at_risk"])
    assert "fallback" not in set(risk_of(home, "B", "garch")["status"])
    assert "of A fell back to historical" in updater.updated["risk"].problems[-1]


def test_row_that_the_fallback_cannot_mend_is_failed(tmp_path, monkeypatch):
    spoil(monkeypatch, "value_at_risk", np.inf, fallback_too=True)
    update(home := make_home(tmp_path))
    rows = risk_of(home, "A", "garch")
    assert set(rows["status"]) == {"failed"}
    assert rows["value_at_risk"].isna().all()


def test_bad_interval_is_dropped_and_its_forecast_kept(tmp_path, monkeypatch):
    spoil(monkeypatch, "value_at_risk_high", np.inf)
    update(home := make_home(tmp_path))
    rows = risk_of(home, "A", "garch")
    assert rows["value_at_risk_high"].isna().all()
    assert rows["value_at_risk"].notna().all()
    assert "fallback" not in set(rows["status"])


def test_broken_table_is_not_written(tmp_path, monkeypatch):
    spoil(monkeypatch, "alpha", 7.0)
    with pytest.raises(BrokenTable, match=r"risk are not valid.*alpha"):
        update(home := make_home(tmp_path))
    assert tables_of(home)["risk"].empty
    assert "risk are not valid" in status_of(PipelineConfig.of(home)).findings[0].what


def test_ticker_that_raises_is_set_aside_and_taken_up_by_the_next_run(tmp_path, monkeypatch):
    compute = RiskTable.compute
    home = make_home(tmp_path / "home")
    with monkeypatch.context() as patch:
        patch.setattr(
            RiskTable, "compute", lambda self, batch: 1 / 0 if "A" in batch.returns.names else compute(self, batch)
        )
        assert update(home).set_aside == {"A": "risk: ZeroDivisionError: division by zero"}
    assert set(tables_of(home)["backtests"]["ticker"]) == {"^GSPC", "B"}
    assert status_of(PipelineConfig.of(home)).needs_attention

    update(home)
    assert_same(tables_of(home), clean_run(home))

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from sv_pipeline.updates.checking import BrokenTable
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.status import status_of
from sv_pipeline.updates.tickers import Risk
from sv_pipeline_tests.steps.markets import assert_same
from sv_pipeline_tests.updates.homes import clean_run, make_home, tables_of, update


def spoil(monkeypatch, column, value, stand_in_too=False):
    """Make `garch` give ticker A that value in `risk`."""
    compute = Risk.compute

    def spoiled(self, batch):
        rows = compute(self, batch)["risk"]
        if batch.stand_in and not stand_in_too:
            return {"risk": rows}
        chosen = pc.and_(
            *(pc.equal(rows[key].cast(pa.string()), v) for key, v in (("ticker", "A"), ("model", "garch")))
        )
        values = pc.if_else(chosen, pa.scalar(value, rows[column].type), rows[column])
        return {"risk": rows.set_column(rows.column_names.index(column), column, values)}

    monkeypatch.setattr(Risk, "compute", spoiled)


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


def test_row_that_the_stand_in_cannot_mend_is_failed(tmp_path, monkeypatch):
    spoil(monkeypatch, "value_at_risk", np.inf, stand_in_too=True)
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
    assert "risk are not valid" in status_of(Scene.of(home)).findings[0].what


def test_ticker_that_raises_is_set_aside_and_taken_up_by_the_next_run(tmp_path, monkeypatch):
    compute = Risk.compute
    home = make_home(tmp_path / "home")
    with monkeypatch.context() as patch:
        patch.setattr(
            Risk, "compute", lambda self, batch: 1 / 0 if "A" in batch.returns.tickers else compute(self, batch)
        )
        assert update(home).set_aside == {"A": "risk: ZeroDivisionError: division by zero"}
    assert set(tables_of(home)["backtests"]["ticker"]) == {"^GSPC", "B"}
    assert status_of(Scene.of(home)).needs_attention

    update(home)
    assert_same(tables_of(home), clean_run(home))

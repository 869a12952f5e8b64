"""Training vintages on a made-up panel whose truth is known."""

import numpy as np
import pytest

import sv_pipeline as sv
from sv_pipeline.cli import main
from sv_pipeline.models.pooled.model import Pooled
from sv_pipeline.models.pooled.vintages import read_vintages, shipped
from sv_pipeline_tests.models.pooled.markets import REACTION, market

PANEL = market([f"S{number}" for number in range(36)], "2016-01-01", "2019-06-28", seed=1)
END = "2018-12-31"


@pytest.fixture(scope="module")
def trained():
    return sv.train_vintages(PANEL.bars, earnings=PANEL.earnings, ends=[END, "2019-06-28"])


def test_own_vintages_recover_the_volatility_of_a_stock_that_they_never_saw(trained):
    other = market("X", "2016-01-01", "2020-12-31", seed=2)
    found = sv.fit(other.returns["X"], "pooled", vintages=trained, **other.given)
    errors = np.log(found.volatility / other.volatility["X"])[100:]
    assert found.message == "uses closes, bars and earnings dates, with the vintage of 2019-06-28"
    assert abs(errors.mean()) < 0.1
    assert errors.std() < 0.25
    on_reports = errors[errors.index.isin(other.earnings["date"])]
    assert REACTION * np.exp(on_reports.mean()) == pytest.approx(REACTION, rel=0.25)


def test_vintage_sees_nothing_after_its_end(trained, tmp_path, capsys):
    PANEL.bars[PANEL.bars["date"] <= END].to_parquet(tmp_path / "bars.parquet")
    PANEL.earnings.to_csv(tmp_path / "earnings.csv", index=False)
    files = [str(tmp_path / name) for name in ("bars.parquet", "earnings.csv", "own.json")]
    with pytest.raises(SystemExit, match="0"):
        main(["train", files[0], "--earnings", files[1], "--out", files[2]])
    assert f"The vintage of {END} reads closes, bars and earnings dates." in capsys.readouterr().out
    for alone, among in zip(read_vintages(files[2]).tables, trained.tables, strict=True):
        np.testing.assert_allclose(alone[0], among[0], atol=2e-4)


def test_panel_that_is_too_small_is_refused():
    with pytest.raises(sv.UserError, match="a vintage needs 20,000"):
        sv.train_vintages(PANEL.bars, ends=["2016-06-30"])


def test_shipped_vintages_change_only_with_the_version():
    assert (Pooled.version, shipped().fingerprint) == (1, "Vintages(70dd6a6ae3d29a65)")

"""The examples of docs/contributing.md work as it says: each takes one module and one line."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline import registry
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.models.table import MODELS
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, tables_of, update

PAGE = (Path(__file__).parents[1] / "docs/contributing.md").read_text(encoding="utf-8")
CLOSES, VIX = market(("^GSPC", "A"))


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Saves the example that defines a class as a module, and gives the path of the class."""

    def save(name):
        (code,) = [block for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if f"class {name}(" in block]
        (tmp_path / f"example_{name}.py").write_text(code, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        return f"example_{name}:{name}"

    return save


def test_a_new_model_recovers_its_parameters(example, monkeypatch):
    monkeypatch.setitem(MODELS, "nagarch", example("Nagarch"))

    truth = {"omega": 0.05, "alpha": 0.08, "theta": 0.6, "beta": 0.84, "nu": 7.0}
    fit = sv.fit(sv.simulate("nagarch_t", truth, 10_000), "nagarch_t")
    assert (abs(fit.params - list(truth.values())) < 3 * fit.std_errors).all()
    assert fit.risk().value_at_risk_low < fit.risk().value_at_risk < fit.risk(horizon=5).value_at_risk


def test_a_new_covariate_reaches_its_model_and_makes_only_its_ticker_stale(example, monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "garch_implied", example("GarchImplied"))
    section = '[[implied]]\nsource = "files"\npath = "own.csv"\nmaturity_days = 91\nunderlying = "A"\n'
    home = make_home(tmp_path / "home", CLOSES, VIX, models='["garch_implied"]', sections=section)
    implied = VIX.rename("close").rename_axis("date")
    implied.to_csv(home.path / "own.csv")
    update(home)

    fits = tables_of(home)["fits"].query("'2020-03-02' <= date <= '2020-03-02'").set_index("ticker")
    fit = sv.fit(np.log(CLOSES["A"]).diff()[:"2020-03-02"].iloc[-260:], "garch_implied", own_implied=implied)
    assert fits["used_model"].to_dict() == {"A": "garch_implied", "^GSPC": "garch"}
    assert fits.loc["A", "loglik"] == pytest.approx(fit.loglik, rel=1e-9)

    implied.mask(implied.index == "2020-03-25", 50.0).to_csv(home.path / "own.csv")
    updated = update(home).updated["volatility"]
    assert (updated.entities, updated.rows["volatility"]) == ({"A"}, 5)


def test_a_new_table_appears_in_an_existing_home_and_follows_a_correction(example, monkeypatch, tmp_path):
    update(home := make_home(tmp_path / "home", CLOSES, VIX, models='["historical"]'))
    monkeypatch.setattr(registry, "DAILY_TABLES", [*registry.DAILY_TABLES, example("Realised")])
    config = PipelineConfig.of(home)
    assert config.tables["realised"].upstream(config) == ["returns"]
    assert sv.query("from realised", home.path).empty
    assert [name for name, done in update(home).updated.items() if done.rows] == ["realised"]

    corrected = CLOSES.copy()
    corrected.loc["2020-03-25", "A"] *= 1.02
    set_prices(home, corrected)
    assert update(home).updated["realised"].rows["realised"] == 5
    stored = sv.query("from realised", home.path).pivot(index="date", columns="ticker", values="volatility")
    expected = (np.log(corrected).diff() ** 2).rolling(21).mean()["2020-02-12":] ** 0.5
    np.testing.assert_allclose(stored[expected.columns], expected, rtol=1e-9)


def test_a_new_source_delivers_prices(example, monkeypatch, tmp_path):
    monkeypatch.setitem(registry.SOURCES, "sqlite", registry.SourceKind(example("Sqlite"), needs="path"))
    home = make_home(tmp_path / "home", models='["historical"]')
    files = 'source = "files"\npath = "prices.parquet"'
    home.settings_file.write_text(home.settings_file.read_text().replace(files, 'source = "sqlite"\npath = "our.db"'))
    rows = pd.DataFrame({"date": CLOSES.index.strftime("%F"), "ticker": "OURS", "close": CLOSES["A"].to_numpy()})
    with closing(sqlite3.connect(home.path / "our.db")) as database:
        rows.to_sql("closes", database)

    update(home)
    assert sv.query("select close from prices order by date", home.path)["close"].tolist() == rows["close"].tolist()
    assert set(tables_of(home)["risk"]["ticker"]) == {"OURS"}

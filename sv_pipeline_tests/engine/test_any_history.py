"""After any sequence of ordinary events, a home equals one built afresh from its files, and `status` told the truth."""

import datetime as dt
import shutil

import numpy as np
import pandas as pd
import pytest

from sv_pipeline.data.ingestion import forgetting
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.home import Home
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.sql_files import sql_files
from sv_pipeline_tests.data.ingestion.homes import make_home, save
from sv_pipeline_tests.engine.homes import update
from sv_pipeline_tests.tables.markets import returns_of, vix_of

RECORDS = {"corrections", "published", "restatements", "overshoots"}  # of how the home came to be as it is
CURRENT_VIEWS = {"latest_risk", "model_scoreboard", "vrp_ranks"}


class World:
    """The files of a small home, and the events that change them."""

    def __init__(self, folder, rng):
        self.rng, self.home = rng, make_home(folder)
        returns = returns_of(["A", "B", "C", "D"], first="2019-11-01", last="2020-04-30")
        self.closes, self.vix = 100 * np.exp(returns.cumsum()), vix_of(returns)
        self.n_days = 80
        self.files = {ticker: f"{ticker}.csv" for ticker in "ABC"}
        self.left_out, self.models, self.lines = set(), ["historical"], {}
        self.settings = {"window": 50, "backtest_window": 5, "max_gap": 5, "start": "2020-02-12"}
        self.saved = {}
        self.write()

    @property
    def tickers(self):
        return sorted(self.files.keys() - self.left_out)

    def write(self):
        """Only what has changed is saved, since an untouched file is not read again."""
        top = "".join(f"{key} = {value}\n" for key, value in self.settings.items() if key != "max_gap")
        listed = f"tickers = {self.tickers}" if self.left_out else ""
        texts = {
            "pipeline.toml": f"""{top}calendar = "24/5"\nmodels = {self.models}\nalphas = [0.2]\nmin_window = 20
                [prices]\nsource = "files"\npath = "prices"\nmax_gap = {self.settings["max_gap"]}\n{listed}
                [[implied]]\nsource = "files"\npath = "vix.csv"\nunderlying = "A"
                [portfolios.fund]\nweights = {{ A = 0.7, B = -0.2 }}\nmodels = ["historical"]""",
            "corrections.csv": "\n".join(["date,ticker,close", *(f"{key},{cell}" for key, cell in self.lines.items())]),
            "vix.csv": self.vix[: self.n_days].rename("close").to_csv(index_label="date"),
        }
        for ticker, name in self.files.items():
            rows = self.closes[ticker][: self.n_days].dropna().to_frame("close").assign(ticker=ticker)
            texts[f"prices/{name}"] = rows.to_csv(index_label="date")
        for name in self.saved.keys() - texts.keys():
            (self.home.path / name).unlink()
        for name, text in texts.items():
            if self.saved.get(name) != text:
                save(self.home, name, text)
        self.saved = texts

    def _any_ticker(self):
        return self.rng.choice(self.tickers).item()

    def _recent_day(self):
        return self.closes.index[self.n_days - self.rng.integers(2, 15)]

    def new_days(self):
        self.n_days += self.rng.integers(1, 4)

    def correction(self):
        self.closes.loc[self._recent_day(), self._any_ticker()] *= self.rng.choice([1.03, -1, 100, 3])

    def mistyped_new_close(self):
        self.closes.loc[self.closes.index[self.n_days], self._any_ticker()] *= 100
        self.n_days += 1

    def days_withdrawn(self):
        day = self._recent_day()
        self.closes.loc[day - pd.offsets.BDay(3) : day, self._any_ticker()] = np.nan

    def download_after_a_split(self):
        self.closes[self._any_ticker()] /= self.rng.choice([4, 1.01])

    def renamed_file(self):
        ticker = self._any_ticker()
        self.files[ticker] = f"new {self.files[ticker]}"

    def ticker_added(self):
        self.files.setdefault("D", "D.csv")

    def ticker_removed_or_back(self):
        self.left_out ^= {"C"}

    def model_added_or_removed(self):
        self.models = sorted({*self.models} ^ {"ewma"})

    def changed_setting(self):
        choices = {
            "window": [40, 50],
            "backtest_window": [4, 5],
            "max_gap": [2, 5],
            "start": ["2020-02-07", "2020-02-12"],
        }
        for key in self.rng.choice(list(choices), 2, replace=False):
            self.settings[key] = next(value for value in choices[key] if value != self.settings[key])

    def overruled_close(self):
        self.lines[f"{self._recent_day().date()},{self._any_ticker()}"] = self.rng.choice(["", "confirmed"])

    def early_part_forgotten(self):
        forgetting.forget(self.home, self._any_ticker(), dt.date(2019, 12, self.rng.integers(1, 20)))


EVENTS = [
    *(World.new_days, World.correction, World.mistyped_new_close, World.days_withdrawn, World.download_after_a_split),
    *(World.renamed_file, World.ticker_added, World.ticker_removed_or_back, World.model_added_or_removed),
    *(World.changed_setting, World.overruled_close, World.early_part_forgotten),
]


def public_rows(home, world):
    """Every public table and view. Rows of a ticker or model that was taken out stay stored, so they are left out."""
    names = {name for name, schema in schemas().items() if not schema.is_private} | sql_files().keys()
    with home.warehouse.read() as connection:
        tables = {name: connection.sql(f"from {name}").df() for name in sorted(names - RECORDS)}
    for name in tables.keys() - CURRENT_VIEWS:
        rows = tables[name]
        if "ticker" in rows:
            rows = rows[~rows["ticker"].isin(world.left_out)]
        if "model" in rows and "ewma" not in world.models:
            rows = rows[rows["model"] != "ewma"]
        tables[name] = rows
    return {name: _in_order(rows) for name, rows in tables.items()}


def _in_order(rows):
    keys = [name for name in rows if rows[name].dtype.kind != "f"]
    return rows.sort_values([*keys, *rows.columns.difference(keys, sort=False)], ignore_index=True)


def differences(ours, theirs):
    found = []
    for name, rows in ours.items():
        try:
            pd.testing.assert_frame_equal(rows, theirs[name], rtol=1e-9, atol=1e-12, check_dtype=False, obj=name)
        except AssertionError as difference:
            found.append(str(difference))
    return found


def is_behind(home):
    return any(finding.kind in ("stale", "missing") for finding in status_of(PipelineConfig.of(home)).findings)


def built_afresh(home):
    shutil.rmtree(folder := home.path.with_name("afresh"), ignore_errors=True)
    twin = Home.at(shutil.copytree(home.path, folder, ignore=shutil.ignore_patterns("*duckdb*", "journal.json")))
    update(twin)
    return twin


@pytest.mark.parametrize("seed", [0])
def test_after_any_events_a_home_equals_a_fresh_one_and_status_said_so_beforehand(tmp_path, seed):
    world = World(tmp_path / "home", np.random.default_rng(seed))
    home, history = world.home, []
    update(home)
    for place in world.rng.permutation(len(EVENTS)):
        history.append(EVENTS[place].__name__)
        EVENTS[place](world)
        world.write()
        expected = public_rows(built_afresh(home), world)
        assert is_behind(home) or not differences(public_rows(home, world), expected), history
        update(home)
        assert differences(public_rows(home, world), expected) == [], history
        assert not is_behind(home), history

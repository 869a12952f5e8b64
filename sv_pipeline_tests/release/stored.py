"""Small homes of made-up prices, and ways to run and read them. Running this file adds one of today's format."""

import datetime as dt
import io
import os
import runpy
import shutil
import tarfile
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import dagster as dg
import duckdb
import exchange_calendars
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sv_pipeline.cli import main

HOMES = Path(__file__).with_name("homes")
SOURCES = """
[prices]
source = "files"
path = "prices.csv"

[[implied]]
underlying = "^GSPC"
source = "files"
path = "vix.csv"
"""
# The files go on for two days after `end`, so that a test can run on from the stored fits.
SETTINGS = f"""\
start = 2020-02-24
end = 2020-03-04
alphas = [0.01, 0.05]
horizons = [1, 3]
spectral = ["wang:0.5"]
{SOURCES}
[portfolios.fund]
weights = {{ A = 0.7, B = 0.4, "^GSPC" = -0.3 }}
value = 1_000_000
"""
_SAVED = dt.datetime(2020, 4, 1, tzinfo=dt.UTC).timestamp()  # a whole second, which an archive keeps exactly
_LEFT_OUT = ("reports", "storage")  # the report's pages and Dagster's captured output


def made_up_market():
    """The log returns of three correlated series, and the VIX.

    Volatility has a slow part, a quick part with leverage, and a part that follows the VIX. Without all three `gas_vix`
    is not identified, and its estimates depend on the processor's rounding.
    """
    dates = exchange_calendars.get_calendar("XNYS", start="2014-01-02", end="2020-03-06").sessions.rename("date")
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((len(dates), 4))
    errors = (0.6 * normals[:, :1] + 0.8 * normals[:, 1:]) * np.sqrt(5 / rng.chisquare(7, (len(dates), 3)))
    scores = 8 * errors**2 / (5 + errors**2)  # of the t distribution with 7 degrees of freedom
    slow = lfilter([0, 0.025], [1, -0.99], scores - 1, axis=0)
    quick = lfilter([0, 1], [1, -0.7], 0.08 * (scores - 1) - 0.03 * np.sign(errors) * scores, axis=0)
    log_vix = lfilter([0.05], [1, -0.97], rng.standard_normal(len(dates)))
    volatility = 0.01 * np.exp(slow + quick + 0.6 * np.r_[0, log_vix[:-1]][:, None])
    return pd.DataFrame(volatility * errors, dates, ["^GSPC", "A", "B"]), pd.Series(20 * np.exp(log_vix), dates)


def write_files(home, settings, tickers=("^GSPC", "A", "B")):
    """A has a breach of its VaR, and a negative close for the quarantine. B has enough equal closes for a warning."""
    returns, vix = made_up_market()
    returns.loc["2020-02-27", "A"] = -0.08
    returns.loc["2017-05-01":"2017-05-16", "B"] = 0.0
    closes = 100 * np.exp(returns.cumsum())
    closes.loc["2019-11-05", "A"] = -1.0
    for name, frame in (("prices.csv", closes[list(tickers)]), ("vix.csv", vix.rename("close"))):
        frame.round(4).to_csv(home / name)
        os.utime(home / name, (_SAVED, _SAVED))
    (home / "pipeline.toml").write_text(settings, encoding="utf-8")


def command(home, *words):
    """The exit code and the output of `sv-pipeline`."""
    with redirect_stdout(io.StringIO()) as output:
        try:
            main([*words, "--home", str(home)])
        except SystemExit as ending:
            return ending.code or 0, output.getvalue()
    return 0, output.getvalue()


def run(home):
    code, output = command(home, "run")
    assert code == 0, output


def definitions_of(home):
    """What Dagster loads from workspace.yaml."""
    with mock.patch.dict(os.environ, SV_PIPELINE_HOME=str(home)):
        found = runpy.run_module("sv_pipeline.definitions")["defs"]
        return found if isinstance(found, dg.Definitions) else found()


def _connect(home):
    return duckdb.connect(Path(home, "warehouse.duckdb"), read_only=True)


def columns_of(home):
    """The type of each column of each public table and view."""
    public = (
        "select table_name, column_name, data_type from duckdb_columns() where not internal and table_name[1] != '_'"
    )
    found = {}
    with _connect(home) as connection:
        for table, column, kind in connection.sql(public).fetchall():
            found.setdefault(table, {})[column] = kind
    return found


def rows_of(home):
    """Each public table and view but `metadata`, read without the pipeline's code."""
    names = columns_of(home).keys() - {"metadata"}
    with _connect(home) as connection:
        return {name: connection.sql(f"from {name}").df() for name in sorted(names)}


def format_of(home):
    with _connect(home) as connection:
        return int(connection.sql("select value from metadata where key = 'format_version'").fetchall()[0][0])


def unpack(archive, home):
    shutil.unpack_archive(archive, home, filter="data")
    return home


def _anonymous(entry):
    name = Path(entry.name).name
    if name.startswith(".") or name in _LEFT_OUT:
        return None
    return entry.replace(mtime=int(_SAVED), uid=0, gid=0, uname="", gname="", deep=False)


def store(archive):
    """Run a new home and pack it. `archive` may hold `{format}`. One that exists is never replaced."""
    with tempfile.TemporaryDirectory(prefix="home-") as folder:
        home = Path(folder)
        write_files(home, SETTINGS)
        run(home)
        with tarfile.open(str(archive).replace("{format}", str(format_of(home))), "x:xz") as packed:
            for path in sorted(home.iterdir()):
                packed.add(path, path.name, filter=_anonymous)


if __name__ == "__main__":
    store(HOMES / "format_{format}.tar.xz")

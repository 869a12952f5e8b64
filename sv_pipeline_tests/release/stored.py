"""Small homes of made-up prices, as each format stored them. Running this file adds one of today's format."""

import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

from sv_pipeline.warehouse.migrations import MIGRATIONS
from sv_pipeline_tests.updates.homes import make_home, market, set_settings, update

HOMES = Path(__file__).with_name("homes")
FILES = ("pipeline.toml", "prices.parquet", "vix.parquet", "warehouse.duckdb")
SETTINGS = {
    "start": "2020-02-24",
    "models": '["historical", "garch", "egarch_t", "sv_qml", "ensemble"]',
    "spectral": '["wang:0.5"]',
    "sections": "[portfolios.book]\nweights = { A = 0.7, '^GSPC' = -0.2 }\nvalue = 1000\n",
}
LAST_STORED = "2020-03-04"  # its files go on for a few days


def anonymous(entry):
    return entry.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)


def store(archive):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        closes, vix = market(("^GSPC", "A"), last="2020-03-09")
        closes.loc["2019-11-05", "A"] = -1.0
        home = make_home(folder, closes, vix)
        set_settings(home, **SETTINGS)
        update(home, LAST_STORED)
        with tarfile.open(archive, "x:xz") as packed:
            for name in FILES:
                packed.add(name, filter=anonymous)


if __name__ == "__main__":
    HOMES.mkdir(exist_ok=True)
    store(HOMES.resolve() / f"format_{len(MIGRATIONS)}.tar.xz")

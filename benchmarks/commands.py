"""What the benchmarks of the whole command share: scratch homes, and the cost of a run in one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.harness import market_data
from sv_pipeline.home import Home

CANTIN = 'start = 2021-01-04\nrefit = "yearly"\nwindow = 3000\nalphas = [0.01, 0.025, 0.05, 0.20]\n'
CANTIN_MODELS = 'models = ["historical", "garch", "sv_qml"]\n'
NIGHTS = pd.bdate_range("2021-12-17", "2021-12-23")  # without a refit
_COMMAND = ("-m", "sv_pipeline")


class Cost(NamedTuple):
    wall: float
    cpu: float
    gigabytes: float


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sv-pipeline-") as folder:
        yield Path(folder)


def closes(tickers: int | None = None, name: str = "us_1489.parquet") -> pd.DataFrame:
    """Of the first so many tickers."""
    rows = pd.read_parquet(market_data(name)).astype({"date": "M8[s]", "ticker": "category"})
    return rows[rows["ticker"].cat.codes < tickers] if tickers else rows


def make_home(folder: Path, settings: str, prices: pd.DataFrame, vix: pd.DataFrame | None = None) -> Home:
    home = Home.at(folder)
    implied = '[[implied]]\nunderlying = "^GSPC"\nsource = "files"\npath = "vix.parquet"\n' * (vix is not None)
    home.create(f'{settings}\n[prices]\nsource = "files"\npath = "prices"\n{implied}')
    (home.path / "prices").mkdir()
    prices.to_parquet(home.path / "prices" / "history.parquet", index=False)
    if vix is not None:
        vix.to_parquet(home.path / "vix.parquet", index=False)
    return home


def start(
    home: Home, *arguments: str, checkout: Path | None = None, program: Sequence[str] = _COMMAND
) -> subprocess.Popen[bytes]:
    """Start a command of this code, or of the code in another `checkout`. `program` is what Python is to run."""
    command = [sys.executable, *program, *arguments, "--home", str(home.path)]
    with (home.path / "output.txt").open("w") as output:
        return subprocess.Popen(command, stdout=output, stderr=output, cwd=checkout)


def run(home: Home, *arguments: str) -> Cost:
    return cost(home, "run", *arguments)


def cost(home: Home, *arguments: str, **options: Any) -> Cost:
    """Of a command as a process of its own, start-up included. The options are those of `start`."""
    began = time.perf_counter()
    process = start(home, *arguments, **options)
    peak = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        peak = max(peak, _peak_kilobytes(process.pid))
        time.sleep(0.02)
    _, process.returncode, used = ended
    if process.returncode:
        raise SystemExit((home.path / "output.txt").read_text())
    return Cost(time.perf_counter() - began, used.ru_utime + used.ru_stime, peak * 1024 / 1e9)


def backfilled(folder: Path, settings: str, prices: pd.DataFrame, vix: pd.DataFrame) -> tuple[Home, Cost]:
    """A home that is up to date on the eve of NIGHTS."""
    home = make_home(folder, settings, prices[prices["date"] < NIGHTS[0]], vix[vix["date"] < NIGHTS[0]])
    return home, run(home)


def nights(
    homes: Sequence[Home], prices: pd.DataFrame, vix: pd.DataFrame, days: pd.DatetimeIndex = NIGHTS
) -> list[Cost]:
    """Each home's cheapest night, with a new file of closes. They take turns, as a machine's speed drifts."""

    def night(home: Home, day: pd.Timestamp) -> Cost:
        deliver(home, prices, vix, day)
        return run(home)

    return list(map(min, zip(*([night(home, day) for home in homes] for day in days), strict=True)))


def deliver(home: Home, prices: pd.DataFrame, vix: pd.DataFrame, day: pd.Timestamp) -> None:
    """Save the files of a day's closes."""
    prices[prices["date"] == day].to_parquet(home.path / "prices" / f"{day.date()}.parquet", index=False)
    vix[vix["date"] <= day].to_parquet(home.path / "vix.parquet", index=False)


def _peak_kilobytes(pid: int) -> int:
    """From Linux's /proc, as `ru_maxrss` starts at the size of the parent."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0)


def compile_first(folder: Path, settings: str, vix: pd.DataFrame | None = None) -> None:
    run(make_home(folder / "warm-up", settings, closes(9), vix))

"""A file as rows of date, ticker and close."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.read_options import ReadOptions
from sv_pipeline.sources.files.finding import Paths, find_files


@dataclass(frozen=True)
class Reading:
    path: Path
    prices: pd.DataFrame
    rejected: pd.DataFrame
    inferred: dict[str, str]
    notes: tuple[str, ...] = ()
    named_by_file: bool = False


def read_file(path: Path, options: ReadOptions | None = None) -> Reading:
    options = options or ReadOptions()
    rows = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str, na_filter=False)
    rows.columns = rows.columns.str.lower()
    by_file = "ticker" not in rows
    rows["ticker"] = options.ticker or path.stem if by_file else rows["ticker"].astype(str)
    rows = rows.assign(date=pd.to_datetime(rows["date"]).astype("datetime64[us]"), value=rows["close"])
    rows = rows.assign(close=pd.to_numeric(rows["close"], errors="coerce").astype(float))
    rows = rows.drop_duplicates(["ticker", "date", "close"]).sort_values(["ticker", "date"], ignore_index=True)
    good = (rows["close"] > 0) & np.isfinite(rows["close"])
    twice = rows[good].duplicated(["ticker", "date"], keep=False).reindex(rows.index, fill_value=False)
    rejected = rows.loc[~good | twice, ["date", "ticker", "value"]].astype({"value": str})
    rejected["reason"] = np.where(twice[rejected.index], "two different prices for one day", "not positive")
    prices = rows.loc[good & ~twice, ["date", "ticker", "close"]].reset_index(drop=True)
    return Reading(path, prices, rejected, {}, named_by_file=by_file)


def read_implied(path: Path, options: ReadOptions | None = None) -> Reading:
    reading = read_file(path, options)
    scale = 100 if reading.prices["close"].median() < 2 else 1
    return replace(reading, prices=reading.prices.assign(close=reading.prices["close"] * scale))


def read_prices(paths: Paths, **options: Any) -> pd.DataFrame:
    return pd.concat([read_file(path, ReadOptions(**options)).prices for path in find_files(paths)], ignore_index=True)
